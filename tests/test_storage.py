"""Results and operators come back whole from disk, or not at all."""

import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
from helpers import assert_found, plant, run
from mne.utils import object_diff
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from mne_ecdmtl import ECDMTLOperator, ECDMTLResult, make_ecdmtl, read_ecdmtl
from mne_ecdmtl._storage import reading, write_state

DATA = Path(__file__).parent / "data"


@pytest.fixture(scope="module")
def result(small_head):
    return run(plant(small_head), small_head.forward, small_head.noise_cov, picks="mag")


@pytest.fixture
def saved(result, tmp_path):
    result.save(tmp_path / "a-ecdmtl.h5")
    return tmp_path / "a-ecdmtl.h5"


def through_disk(original, path):
    original.save(path)
    return read_ecdmtl(path)


def assert_equal_results(result, expected):
    for name in ("pvalues", "neg_log10", "amplitudes"):
        ours, theirs = getattr(result, name), getattr(expected, name)
        assert (type(ours), ours.subject) == (type(theirs), theirs.subject)
        assert_array_equal(ours.data, theirs.data)
        assert_array_equal(ours.times, theirs.times)
        assert object_diff(ours.vertices, theirs.vertices) == ""
    assert_array_equal(result.windows, expected.windows)
    assert result.delta == expected.delta
    np.testing.assert_equal(result.diagnostics, expected.diagnostics)


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        ("surface", {"rng": np.random.default_rng(0)}),
        ("surface", {"scores": "nodewise", "rng": 2**100 + 1}),
        ("surface", {"n_clusters": None}),
        ("one hemisphere", {"loose": {"surface": 1}}),
        ("two volumes", {"scores": "nodewise"}),
        ("grid without MRI", {}),
        ("mixed", {}),
    ],
)
def test_round_trips(small_head, forwards, tmp_path, kind, options):
    evoked = plant(small_head, forwards(kind)).pick("mag")
    options = {"n_clusters": 60, "n_bootstraps": 2} | options
    operator = make_ecdmtl(evoked.info, forwards(kind), small_head.noise_cov, **options)
    result = operator.apply(evoked)
    assert_equal_results(through_disk(result, tmp_path / "result.h5"), result)
    read = through_disk(operator, tmp_path / "operator.h5")
    assert repr(read) == repr(operator)
    assert_equal_results(read.apply(evoked), result)


@pytest.mark.parametrize("comment", [None, "", "aud/left - 0.5 \u00d7 \u53f3"])
def test_any_comment_and_an_empty_window_survive(small_head, tmp_path, comment):
    evoked = plant(small_head, n_times=60).pick("mag")
    evoked.comment, evoked.data[:, :30] = comment, 0
    result = run(evoked, small_head.forward, small_head.noise_cov)
    read = through_disk(result, tmp_path / "a.h5")
    assert_equal_results(read, result)
    assert read.comment == (comment or "")


def test_tiny_p_values_survive_where_stc_files_lose_them(small_head, tmp_path):
    evoked = plant(small_head, nave=10**4, n_times=30)
    model = small_head.forward, small_head.noise_cov
    result = run(evoked, *model, n_clusters=None, n_bootstraps=1, scores="nodewise")
    assert result.neg_log10.data.max() > 46
    assert np.isfinite(result.neg_log10.data.astype(np.float32)).all()
    assert result.neg_log10.data.argmax() == result.pvalues.data.argmin()
    assert_equal_results(through_disk(result, tmp_path / "a.h5"), result)


def test_existing_file_is_replaced_only_when_asked(result, saved):
    saved.write_text("precious")
    with pytest.raises(FileExistsError, match="overwrite=True"):
        result.save(saved)
    assert saved.read_text() == "precious"
    result.save(str(saved), overwrite=True)
    assert_equal_results(read_ecdmtl(str(saved)), result)


@pytest.mark.parametrize("failure", [OSError, KeyboardInterrupt])
def test_interrupted_save_leaves_the_old_file(result, saved, monkeypatch, failure):
    def write_half(*args, **kwargs):
        raise failure

    before = saved.read_bytes()
    monkeypatch.setattr(h5py.Group, "create_dataset", write_half)
    with pytest.raises(failure):
        result.save(saved, overwrite=True)
    assert saved.read_bytes() == before
    assert list(saved.parent.iterdir()) == [saved]


def test_missing_folder_is_named(result, tmp_path):
    with pytest.raises(FileNotFoundError, match=r"no folder.*absent"):
        result.save(tmp_path / "absent" / "a.h5")


def test_folder_is_not_overwritten(result, tmp_path):
    with pytest.raises(IsADirectoryError, match="name of a file"):
        result.save(tmp_path, overwrite=True)


def test_a_link_to_a_recording_is_not_written_through(result, tmp_path):
    (recording := tmp_path / "a-ave.fif").write_bytes(b"data")
    (link := tmp_path / "a.h5").symlink_to(recording)
    with pytest.raises(ValueError, match="is a link"):
        result.save(link, overwrite=True)
    assert recording.read_bytes() == b"data"


def test_missing_file_is_named(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"no file.*absent"):
        read_ecdmtl(tmp_path / "absent.h5")


@pytest.mark.parametrize("share", [0, 0.01, 0.5, 0.999])
def test_truncated_file_is_refused(saved, share):
    content = saved.read_bytes()
    saved.write_bytes(content[: int(share * len(content))])
    with pytest.raises(ValueError, match="truncated"):
        read_ecdmtl(saved)


def test_file_with_a_part_missing_is_refused(saved):
    with h5py.File(saved, "a") as file:
        del file["mne_ecdmtl/state/findings/log_p"]
    with pytest.raises(ValueError, match="damaged"):
        read_ecdmtl(saved)


def state_of(path):
    with reading(path) as (_, _, state):
        return state


def test_every_kind_of_value_comes_back_as_it_was(tmp_path):
    state = {
        "plain": [None, True, 2**100 + 1, 0.1, -np.inf, "\u53f3/a", (1, [2]), {}],
        "dict": {"array": [1, 2, 3]},
        "small": np.float32([[0.1, np.nan]]),
        "empty": np.zeros((0, 3), int),
        "text": np.array(["MEG 0111"] * 300),
        "large": [{"values": np.arange(600.0).reshape(20, 30).T}, np.ones(300, bool)],
        "graph": sparse.eye_array(300, format="csr"),
    }
    write_state(tmp_path / "a.h5", "result", state, False)
    read = state_of(tmp_path / "a.h5")
    assert type(read["graph"]) is sparse.csr_array
    assert_array_equal(read.pop("graph").toarray(), state.pop("graph").toarray())
    assert repr(read) == repr(state)


@pytest.mark.parametrize("size", [64, 4096, 32768])
def test_no_zeroed_block_changes_a_value_unnoticed(tmp_path, size):
    # Random, so that they fill several blocks even when compressed.
    path, values = tmp_path / "a.h5", np.random.default_rng(0).random(size // 4 + 300)
    state = {"log_p": values, "names": ["Fp1", "Cz"], "delta": 0.02}
    write_state(path, "result", state, False)
    content, causes = path.read_bytes(), []
    for start in range(0, len(content), size // 2):
        damaged = np.frombuffer(content, np.uint8).copy()
        damaged[start : start + size] = 0
        path.write_bytes(damaged)
        try:
            read = state_of(path)
        except ValueError as error:
            causes.append(str(error))
        else:  # The block was padding.
            np.testing.assert_equal(read, state)
    assert [cause for cause in causes if "damaged" not in cause] == []
    assert any("does not match its checksum" in cause for cause in causes)


def test_locked_file_is_not_called_damaged(result, saved):
    code = "import h5py, sys; f = h5py.File(sys.argv[1], 'a'); print(); input()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-uc", code, saved], **pipes) as holder:
        holder.stdout.readline()
        with pytest.raises(BlockingIOError, match="locked by another process"):
            read_ecdmtl(saved)
        holder.communicate(b"\n")
    assert_equal_results(read_ecdmtl(saved), result)


@pytest.mark.parametrize("ftype", ["h5", "stc"])
def test_foreign_file_is_refused(result, tmp_path, ftype):
    result.neg_log10.save(tmp_path / "map", ftype=ftype)
    with pytest.raises(ValueError, match="not an mne-ecdmtl file"):
        read_ecdmtl(next(tmp_path.iterdir()))


def test_newer_file_is_refused(saved):
    with h5py.File(saved, "a") as file:
        file.attrs["mne_ecdmtl_format"] += 1
    with pytest.raises(ValueError, match=r"newer.*Upgrade"):
        read_ecdmtl(saved)


def test_format_1_result_opens_whole():
    result = read_ecdmtl(DATA / "format1-result-ecdmtl.h5")
    assert isinstance(result, ECDMTLResult)
    assert result.pvalues.subject == "fsaverage5_ecdmtl"
    assert result.pvalues.shape == result.zscores.shape == (84, 2)
    assert result.amplitudes.shape == (84, 60)
    assert_allclose(result.windows * 600, [[0, 29], [30, 59]])
    assert result.neg_log10.data.max() > 3
    assert result.delta >= 0.04
    assert result.diagnostics["rank"] == len(result.diagnostics["channels"]) == 51
    assert result.diagnostics["settings"]["n_bootstraps"] == 2
    assert len(result.diagnostics["residuals"]) == 2
    assert len(result.regions()) > 0


@pytest.mark.parametrize("scores", ["adaptive", "nodewise"])
def test_format_1_operator_applies(template, scores):
    head = template(spacing="ico1")
    operator = read_ecdmtl(DATA / f"format1-{scores}-operator-ecdmtl.h5")
    assert isinstance(operator, ECDMTLOperator)
    result = operator.apply(plant(head, n_times=30))
    assert result.diagnostics["settings"]["scores"] == scores
    assert_found(result, head.forward)


NO_ROOM = """
import resource, sys
from mne_ecdmtl import read_ecdmtl
result = read_ecdmtl(sys.argv[1])
saves = result.save, result.foci().save
resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))
for save in saves:
    try:
        save(sys.argv[1], overwrite=True)
    except OSError as error:
        print(error)
"""


@pytest.mark.skipif(sys.platform == "win32", reason="has no limit on a file's size")
@pytest.mark.slow
def test_a_full_disk_gives_one_error_and_leaves_the_old_file(saved):
    before, line = saved.read_bytes(), [sys.executable, "-c", NO_ROOM, saved]
    done = subprocess.run(line, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert done.stdout.count(f"There is no room for {saved}") == 2
    assert (list(saved.parent.iterdir()), saved.read_bytes()) == ([saved], before)
