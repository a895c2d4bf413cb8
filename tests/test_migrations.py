"""Files of every released format open whole, and a saved operator gives its map."""

from pathlib import Path

import h5io
import mne
import numpy as np
import pytest
from helpers import QUICK, assert_found, assert_same, burst, nearest, noise_trials
from numpy.testing import assert_allclose, assert_array_equal

from mne_ecdmtl import make_ecdmtl, read_ecdmtl

DATA = Path(__file__).parent / "data"


@pytest.fixture(scope="module")
def tiny_head(template):
    return template(spacing="ico1")


def test_format_1_result_keeps_every_stored_value():
    fname = DATA / "format1-result-ecdmtl.h5"
    stored = h5io.read_hdf5(fname, title="mne_ecdmtl")["state"]
    result = read_ecdmtl(fname)
    assert_allclose(result.pvalues.data, np.exp(stored["log_p"]), rtol=1e-12)
    assert_array_equal(result.amplitudes.data, stored["moments"])
    assert_array_equal(result.windows, stored["windows"])
    assert (result.delta, result.delta_along) == (stored["delta"], "cortex")
    assert result.head_error is None
    np.testing.assert_equal(result.diagnostics, stored["diagnostics"])


@pytest.mark.parametrize(
    "name", ["format1-adaptive", "format2", "format3", "format4", "format5"]
)
def test_released_operator_applies_and_saves_again(tiny_head, tmp_path, name):
    operator = read_ecdmtl(DATA / f"{name}-operator-ecdmtl.h5")
    evoked = burst(tiny_head, nave=200)
    # The source lies in the template itself.
    options = {"tmin": 0, "head_error": 0.0035}
    result = operator.apply(evoked, **options)
    assert_found(result, tiny_head.forward)
    assert [focus.peak for focus in result.foci()] == [nearest(tiny_head.forward)]
    operator.save(tmp_path / "a-ecdmtl.h5")
    assert_same(
        read_ecdmtl(tmp_path / "a-ecdmtl.h5").apply(evoked, **options), result, 1e-12
    )


@pytest.mark.parametrize(
    ("version", "head_error"), [(2, None), (3, 0.008), (4, 0.008), (5, 0.008)]
)
def test_later_result_opens_whole(tiny_head, version, head_error):
    result = read_ecdmtl(DATA / f"format{version}-result-ecdmtl.h5")
    row = nearest(tiny_head.forward)
    assert result.head_error == head_error
    assert ("eyes" in result.diagnostics) == (head_error is not None)
    assert_found(result, tiny_head.forward)
    assert_allclose(result.windows * 600, [[0, 29], [30, 59]], atol=1e-9)
    assert (result.window_pvalues <= 0.05).tolist() == [False, True]
    assert (result.delta_along, result.diagnostics["noise"]) == ("line", "baseline")
    assert result.diagnostics["rank"] == len(result.diagnostics["channels"]) == 34
    assert result.amplitudes.data[row].max() == pytest.approx(5e-8, rel=0.2)
    (focus,), (dipole,) = result.foci(), result.foci().to_dipoles()
    assert (focus.window, focus.peak) == (1, row)
    assert_allclose(dipole.pos[0], tiny_head.forward["source_rr"][row], atol=1e-6)
    assert result.has_tracks == bool(result.label_names) == (version >= 5)
    if result.has_tracks:
        (track,) = result.tracks()
        assert track.amplitude.max() == pytest.approx(5e-8, rel=0.2)
        assert 0.05 <= track.onset < track.peak_time < 0.085
        assert (result.label_pvalues <= 0.05).tolist() == [[False, True]]
    else:
        assert result.label_pvalues.shape == (0, 2)
        with pytest.raises(ValueError, match="files of formats 1 to 4 do not hold"):
            result.tracks()


@pytest.mark.parametrize(
    ("kind", "design", "effect"),
    [
        ("design", {"x": [0, 1, 2, 3, 4] * 8}, 1e-7),
        # Its orientations are free, and the magnetometers see 78 % of this dipole.
        ("population", {"group": ["control", "patient"] * 6}, 0.78 * 5e-8),
    ],
)
def test_format_6_keeps_a_design_and_its_effects(tiny_head, kind, design, effect):
    result = read_ecdmtl(DATA / f"format6-{kind}-ecdmtl.h5")
    assert (result.design, result.tested) == (design, list(design))
    for (source,) in result.foci(), result.tracks():
        assert (source.peak, source.direction) == (
            nearest(tiny_head.forward),
            "stronger",
        )
        assert source.effect == pytest.approx(effect, rel=0.2)
        assert source.effect == pytest.approx(result.weights @ source.values)
    if kind == "population":
        assert "".join(result.people) == "abcdefghijkl"
        assert result.label_pvalues.min() < 0.05


def test_format_7_keeps_a_change_of_power_and_its_spectra(tiny_head):
    result = read_ecdmtl(DATA / "format7-power-ecdmtl.h5")
    assert (result.band, result.baseline) == ((8, 13), (-1, 0))
    assert_allclose(result.weights, np.full(20, 1 / 20))
    (focus,) = result.foci()
    assert focus.peak == nearest(tiny_head.forward)
    assert focus.change == pytest.approx(10 * np.log10(4), abs=2 * focus.change_error)
    after, before = (
        focus.spectra[name].sum() * np.diff(focus.frequencies).mean()
        for name in ("all trials", "all trials, baseline")
    )
    assert after / before == pytest.approx(4, rel=0.3)
    assert result.label_pvalues.max() < 0.05


def test_format_8_keeps_the_published_procedure_without_a_covariance(tiny_head):
    result, operator = (
        read_ecdmtl(DATA / f"format8-{kind}-ecdmtl.h5")
        for kind in ("result", "operator")
    )
    assert result.method == "ecd-MTLasso (published)"
    assert (result.delta_along, result.diagnostics["noise"]) == ("line", "trials")
    assert result.diagnostics["band"] == (0, 50)
    trials, info = noise_trials(tiny_head, 60, 120)
    trials += burst(tiny_head, first=-0.1, noise=None).pick("mag").data
    for each in (
        result,
        operator.apply(mne.EpochsArray(trials, info, tmin=-0.1), tmin=0),
    ):
        assert_found(each, tiny_head.forward)
        assert (each.window_pvalues <= 0.05).tolist() == [False, True]


@pytest.mark.parametrize(
    ("kind", "peak"),
    [
        ("result", 4e-8),
        ("group", 4e-8),
        ("population", 4e-8),
        ("design", 8e-8),
        ("power", 6),
    ],
)
def test_format_9_keeps_one_record_of_each_source(tiny_head, kind, peak):
    result = read_ecdmtl(DATA / f"format9-{kind}-ecdmtl.h5")
    (track,), (focus,) = result.tracks(), result.foci()
    assert (track.peak, focus.peak) == (nearest(tiny_head.forward),) * 2
    assert focus.track == 0
    # The magnetometers see 78 % of the dipole, and a rhythm that doubles gains 6 dB.
    assert np.nanmax(track.amplitude) == pytest.approx(peak, rel=0.25)
    assert result.label_pvalues[0, -1] < 0.05


@pytest.mark.parametrize("kind", ["result", "group", "population"])
def test_format_9_has_no_measures_and_says_so(kind):
    result = read_ecdmtl(DATA / f"format9-{kind}-ecdmtl.h5")
    with pytest.raises(ValueError, match="files up to format 9 do not hold them"):
        result.measure()
    (track,) = result.tracks()
    assert np.isnan(getattr(track, "prevalence", np.nan))
    assert getattr(track, "shown_by", ("mean field",)) == ("mean field",)


@pytest.mark.parametrize(
    ("kind", "moments"),
    [("result", [100, 50]), ("group", [50] * 5), ("population", [100, 50, 50] * 12)],
)
def test_format_10_keeps_each_responses_measures(kind, moments):
    result = read_ecdmtl(DATA / f"format10-{kind}-ecdmtl.h5")
    table = result.measure(0.07, 0.07, sources="tracks")
    assert_allclose(1e9 * table.amplitude, 0.78 * np.array(moments), rtol=0.2)
    if kind == "population":
        (track,) = result.tracks()
        assert result.comparisons == ["x - y", "x - z", "y - z"]
        assert (track.shown_by, track.term) == (("strength",), "x - y")
        assert 0.5 < track.prevalence < 1
        assert len(result.measure(sources="labels")) == 36


def test_format_9_operator_gives_its_saved_result(tiny_head):
    operator, saved = (
        read_ecdmtl(DATA / f"format9-{kind}-ecdmtl.h5")
        for kind in ("operator", "result")
    )
    evoked = burst(tiny_head, nave=200).pick(saved.diagnostics["channels"])
    result = operator.apply(evoked.resample(200), tmin=0)
    assert [each.peak for each in result.tracks()] == [saved.tracks()[0].peak]
    assert_array_equal(result.windows, saved.windows)


@pytest.mark.parametrize("name", ["5-result", "5-group", "6-design", "6-population"])
def test_an_old_focus_is_given_to_its_track(name):
    result = read_ecdmtl(DATA / f"format{name}-ecdmtl.h5")
    (track,), (focus,) = result.tracks(), result.foci()
    assert (focus.track, focus.peak) == (0, track.peak)


@pytest.mark.parametrize("covariance", ["none", "ad hoc", "full"])
def test_saved_operator_gives_the_same_map(small_head, tmp_path, covariance):
    trials, info = noise_trials(small_head, 30, 120)
    trials += burst(small_head, first=-0.1, noise=None).pick("mag").data
    epochs = mne.EpochsArray(trials, info, tmin=-0.1)
    known = {"ad hoc": mne.make_ad_hoc_cov(info), "full": small_head.noise_cov}
    operator = make_ecdmtl(info, small_head.forward, known.get(covariance), **QUICK)
    operator.save(tmp_path / "a-ecdmtl.h5")
    for data in epochs, epochs.average():
        expected = operator.apply(data, tmin=0.05)
        result = read_ecdmtl(tmp_path / "a-ecdmtl.h5").apply(data, tmin=0.05)
        assert_same(result, expected, rtol=1e-12)
        assert result.delta == expected.delta
        np.testing.assert_equal(result.diagnostics, expected.diagnostics)
