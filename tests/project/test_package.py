"""The package's own names, which load on first use."""

import subprocess
import sys
from importlib.metadata import version

import pytest

import mne_ecdmtl


def test_names_load_on_first_use():
    script = """
import sys, mne_ecdmtl
assert "numpy" not in sys.modules
assert {"apply_ecdmtl", "viz"} <= set(dir(mne_ecdmtl))
"""
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


def test_every_name_is_found(monkeypatch):
    modules = "baselines datasets estimator inverse metrics result simulation viz"
    for name in [*mne_ecdmtl.__all__, *modules.split()]:
        # Importing a module binds it to the package, which would skip the lookup.
        monkeypatch.delitem(vars(mne_ecdmtl), name, raising=False)
        assert getattr(mne_ecdmtl, name).__name__.endswith(name)


def test_the_version_is_there_and_a_misspelt_name_is_not():
    assert mne_ecdmtl.__version__ == version("mne-ecdmtl")
    with pytest.raises(AttributeError, match="apply_ecdtml"):
        _ = mne_ecdmtl.apply_ecdtml
