"""The command with no forward and no covariance, and its choice of a condition."""

import io
import sys

import mne
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from painted import RIGHT, nearest
from scipy.io import savemat

from mne_ecdmtl import apply_ecdmtl, read_ecdmtl
from mne_ecdmtl._prepare.trials import average
from mne_ecdmtl.datasets import make_template_head

pytestmark = pytest.mark.slow

QUICK = "--tmin 0.01 --window none --n-bootstraps 2"


@pytest.fixture(scope="module")
def cap(template):
    return template("eeg32")


@pytest.fixture(scope="module")
def trials(cap):
    """Forty trials of touch, which has a source, and twenty of rest; no positions."""
    rng = np.random.default_rng(0)
    noise = np.linalg.cholesky(cap.noise_cov.data) @ rng.normal(size=(60, 32, 120))
    forward = mne.convert_forward_solution(cap.forward, force_fixed=True, use_cps=False)
    field = 6e-8 * forward["sol"]["data"][:, [nearest(cap, RIGHT)]]
    noise[:40, :, 105:] += field
    events = np.column_stack([range(60), [0] * 60, [1] * 40 + [2] * 20])
    info = mne.create_info(cap.info.ch_names, 250, "eeg")
    return mne.EpochsArray(noise, info, events, -0.4, {"touch/left": 1, "repos": 2})


@pytest.fixture
def chosen(command, monkeypatch):
    """Run a line up to the method, for the data and contrast that it would get."""

    def run(line):
        def stop(evoked, forward, noise_cov, contrast, **_):
            seen.extend([evoked, contrast])
            raise KeyboardInterrupt

        seen = []
        monkeypatch.setattr("mne_ecdmtl.cli._run.apply_ecdmtl", stop)
        status, _, err = command(line)
        assert status == 130, err
        return *seen, err

    return run


def write_averages(head, names):
    """Save averages whose values are their numbers in the file."""
    ones = np.ones((head.info["nchan"], 2))
    mne.write_evokeds(
        "b-ave.fif",
        [mne.EvokedArray(n * ones, head.info, comment=x) for n, x in enumerate(names)],
    )


def assert_found_the_source(out, cap):
    focus = read_ecdmtl("a-ecdmtl.h5").foci(subjects_dir=cap.subjects_dir)[0]
    assert np.linalg.norm(np.subtract(focus.mni, RIGHT)) < 30
    assert "Head: the template" in out
    assert "MNI (mm)" in out


def test_epochs_alone_give_what_the_library_gives(command, trials, cap, tmp_path):
    trials.save("b-epo.fif", fmt="double")
    status, out, err = command(
        f"run b-epo.fif --contrast touch repos {QUICK} "
        "--out a-ecdmtl.h5 --report a.html"
    )
    assert (status, "warning" in err) == (0, False), err
    assert "Condition: touch - repos (trials: 40, 20)\n" in out
    assert "Noise: trials\n" in out
    assert_found_the_source(out, cap)
    head = make_template_head(
        trials.info, spacing="ico3", subjects_dir=cap.subjects_dir
    )
    options = {"tmin": 0.01, "window": None, "n_bootstraps": 2}
    contrast = {"touch": 1, "repos": -1}
    expected = apply_ecdmtl(trials, head.forward, contrast=contrast, **options)
    assert_allclose(read_ecdmtl("a-ecdmtl.h5").pvalues.data, expected.data, rtol=1e-3)
    assert "sLORETA and dSPM are of" in (tmp_path / "a.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("option", "noise"), [("", "baseline"), ("--noise-cov b-cov.fif", "covariance")]
)
def test_an_average_needs_no_forward(command, trials, cap, option, noise):
    trials["touch"].average().save("b-ave.fif")
    cap.noise_cov.save("b-cov.fif")
    status, out, err = command(f"run b-ave.fif {option} {QUICK} --out a-ecdmtl.h5")
    assert (status, "warning" in err) == (0, False), err
    assert f"Noise: {noise}" in out
    assert_found_the_source(out, cap)


def test_a_montage_places_numbered_electrodes(command, trials, cap):
    numbers = {name: f"E{n}" for n, name in enumerate(trials.ch_names)}
    evoked = trials["touch"].average().rename_channels(numbers)
    evoked.rename_channels({"E0": "VEOG"}).save("b-ave.fif")
    labels = ["FidT9", "FidNz", "FidT10", *numbers.values()]
    points = [point["r"] for point in cap.info["dig"]]
    np.savetxt("cap.sfp", np.column_stack([labels, points]), "%s")
    assert "--montage in the command" in command("run b-ave.fif")[2]
    assert "lacks 32 of the 32" in command("run b-ave.fif --montage biosemi32")[2]
    line = f"run b-ave.fif --montage cap.sfp {QUICK} --out a-ecdmtl.h5"
    status, out, err = command(line)
    assert (status, "lacks VEOG, which are left out" in err) == (0, True), err
    assert_found_the_source(out, cap)


@pytest.mark.parametrize("name", ["standard_1020", "Colin27_1020"])
def test_a_montage_has_either_name_and_any_case(chosen, trials, name):
    trials.average().rename_channels(str.upper).save("b-ave.fif")
    evoked, _, err = chosen(f"run b-ave.fif a-fwd.fif --montage {name}")
    heights = [channel["loc"][2] for channel in evoked.info["chs"]]
    assert evoked.ch_names[np.argmax(heights)] == "CZ"
    assert "warning" not in err


def test_only_picked_scalp_channels_need_a_position(chosen, trials):
    evoked = trials.average().rename_channels({"Fp1": "HEOG", "Fp2": "X"})
    evoked.save("b-ave.fif")
    picks = " ".join(name for name in evoked.ch_names if name != "X")
    evoked, _, err = chosen(f"run b-ave.fif --picks {picks}")
    assert (evoked.info["bads"], "Leaving out HEOG" in err) == (["HEOG"], True)


@pytest.mark.parametrize(("typed", "number"), [("0", 0), ("1", 0), ("3", 2), ("4", 3)])
def test_a_name_comes_before_a_number(chosen, head, typed, number):
    write_averages(head, "1234")
    assert_allclose(
        chosen(f"run b-ave.fif a-fwd.fif --condition {typed}")[0].data, number
    )


def test_a_contrast_does_not_mix_names_and_numbers(command, head):
    write_averages(head, "135")
    assert "Give names only" in command("run b-ave.fif a-fwd.fif --contrast 1 2")[2]


@pytest.mark.parametrize("name", ["左耳", "left  ear", "Töne", "load=2"])
def test_a_name_is_listed_and_chosen_as_typed(command, chosen, head, name):
    write_averages(head, ["load=1", name, "left ear"])
    assert f"1 '{name}'" in command("run b-ave.fif")[2]
    evoked, *_ = chosen(f"run b-ave.fif a-fwd.fif --condition '{name}'")
    assert (evoked.comment, evoked.data.mean()) == (name, pytest.approx(1))
    evoked = average(*chosen(f"run b-ave.fif a-fwd.fif --contrast load=1 '{name}'")[:2])
    assert_allclose(evoked.data, -1)


def test_averages_are_added_with_their_weights(chosen, head):
    write_averages(head, "abc")
    evoked = average(*chosen("run b-ave.fif a-fwd.fif --contrast c=2 b=-0.5")[:2])
    assert_allclose(evoked.data, 2 * 2 - 0.5 * 1)
    assert evoked.comment == "2 c - 0.5 b"


def test_trials_are_chosen_by_name_or_tag(command, chosen, trials):
    trials.save("trials.fif", fmt="double", verbose="error")
    for option, rows in ("", slice(None)), ("--condition left", slice(40)):
        epochs, contrast, _ = chosen(f"run trials.fif a-fwd.fif {option}")
        assert_array_equal(epochs.get_data(), trials.get_data()[rows])
        assert contrast is None
    assert "'touch/left', 'repos'" in command("run trials.fif --condition 1")[2]


def test_epochs_that_mne_cannot_read_back_get_the_cause(command, trials):
    epochs = trials["repos"]
    epochs.event_id = {"安静": 2}
    epochs.save("b-epo.fif")
    try:
        mne.read_epochs("b-epo.fif")
    except ValueError:
        assert "outside Latin-1" in command("run b-epo.fif")[2]
    else:
        assert "'安静'" in command("run b-epo.fif --condition x")[2]


def test_eeglabs_epochs_are_read(chosen, trials):
    data, types = trials.get_data()[38:42], ["touch", "touch", "rest", "rest"]
    events = [(x, 101.0 + 120 * n, n + 1.0) for n, x in enumerate(types)]
    content = {
        "data": 1e6 * data.transpose(1, 2, 0),
        "chanlocs": np.rec.fromarrays([trials.ch_names], names="labels"),
        "event": np.rec.fromrecords(events, names="type,latency,epoch"),
        "epoch": np.rec.fromarrays([types], names="eventtype"),
    }
    sizes = {"nbchan": 32, "pnts": 120, "trials": 4, "srate": 250.0}
    savemat("b.set", {"EEG": content | sizes | {"xmin": -0.4, "xmax": 0.076}})
    epochs, *_ = chosen("run b.set a-fwd.fif --condition rest")
    assert_allclose(epochs.get_data(), data[2:], rtol=1e-6)


def test_a_continuous_recording_is_refused(command, trials):
    mne.io.RawArray(trials.get_data()[0], trials.info).save("b_raw.fif")
    assert "cut it into epochs first" in command("run b_raw.fif")[2]


def test_a_terminal_without_the_characters_loses_no_output(
    command, trials, monkeypatch
):
    evoked = trials["repos"].average()
    evoked.comment = "安静"
    evoked.save("b-ave.fif")
    terminal = io.TextIOWrapper(io.BytesIO(), "ascii")
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", terminal)
        assert command(f"run b-ave.fif {QUICK}")[0] == 0
    assert rb"Condition: '\u5b89\u9759'" in terminal.buffer.getvalue()


MIXTURES = [
    "0.54 \N{MULTIPLICATION SIGN} faces/a + 0.46 \N{MULTIPLICATION SIGN} faces/b",
    "faces/a",
    "0.50 * cars/a + 0.50 * cars/b",
    "faces/a - cars/a",
    "houses/a",
]


@pytest.mark.parametrize(
    ("asked", "number"), [("faces", 0), ("a/faces", 1), ("cars", 2), ("houses", 4)]
)
def test_a_tag_finds_the_average_of_its_events(chosen, head, asked, number):
    write_averages(head, MIXTURES)
    evoked, *_ = chosen(f"run b-ave.fif a-fwd.fif --condition {asked}")
    assert_allclose(evoked.data, number, rtol=1e-6)


@pytest.mark.parametrize("asked", ["cars/a", "a", "b"])
def test_a_tag_that_no_one_average_has_is_refused(command, head, asked):
    write_averages(head, MIXTURES)
    status, _, err = command(f"run b-ave.fif a-fwd.fif --condition {asked}")
    assert (status, f"responses are called '{asked}'" in err) == (1, True)


# MNE's reader of metadata uses what pandas deprecates.
@pytest.mark.filterwarnings("ignore:The inplace keyword")
@pytest.mark.parametrize(
    ("words", "weights"),
    [("'rt < 10' 'rt >= 10'", [1, -1]), ("'rt < 10=2' 'rt >= 10=-0.5'", [2, -0.5])],
)
def test_a_contrast_of_queries(chosen, trials, words, weights):
    epochs = trials.copy()
    epochs.metadata = pd.DataFrame({"rt": np.arange(60)})
    epochs.save("b-epo.fif")
    _, contrast, _ = chosen(f"run b-epo.fif a-fwd.fif --contrast {words}")
    assert contrast == dict(zip(["rt < 10", "rt >= 10"], weights, strict=True))


def test_a_montage_fits_names_with_their_reference(chosen, trials):
    trials.average().rename_channels("EEG {}-A1".format).save("b-ave.fif")
    evoked, *_ = chosen("run b-ave.fif a-fwd.fif --montage biosemi32")
    heights = [channel["loc"][2] for channel in evoked.info["chs"]]
    assert evoked.ch_names[np.argmax(heights)] == "EEG Cz-A1"
