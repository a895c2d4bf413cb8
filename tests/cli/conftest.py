import shlex

import mne
import pytest
from painted import RIGHT, nearest

from mne_ecdmtl.cli import main
from mne_ecdmtl.datasets import make_template_head
from mne_ecdmtl.simulation import simulate_evoked


@pytest.fixture(scope="session")
def files(head, tmp_path_factory):
    folder = tmp_path_factory.mktemp("inputs")
    inputs = head.forward, head.info, head.noise_cov
    options = {"time_courses": [0] * 31 + [1] * 30, "tmin": -0.05, "nave": 200}
    evokeds = [
        simulate_evoked(*inputs, centers=centers, amplitude=3e-8, **options).evoked
        for centers in ([], [nearest(head, RIGHT)])
    ]
    evokeds[0].comment, evokeds[1].comment = "rest", "touch"
    mne.write_evokeds(folder / "a-ave.fif", evokeds)
    mne.write_forward_solution(folder / "a-fwd.fif", head.forward)
    head.noise_cov.save(folder / "a-cov.fif")
    (folder / "cut.fif").write_bytes((folder / "a-fwd.fif").read_bytes()[:3000])
    (folder / "empty.fif").touch()
    return folder


@pytest.fixture
def command(files, head, tmp_path, monkeypatch, capsys):
    """Run a line in a fresh folder of inputs, for its status, output and messages."""
    for path in files.iterdir():
        (tmp_path / path.name).hardlink_to(path)
    monkeypatch.chdir(tmp_path)

    def coarse(info, subjects_dir, **options):
        folder = subjects_dir or head.subjects_dir
        return make_template_head(info, spacing="ico3", subjects_dir=folder, **options)

    monkeypatch.setattr("mne_ecdmtl.cli._inputs.make_template_head", coarse)

    def run(line):
        try:
            status = main(shlex.split(line))
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run
