"""Kernels give the same bits fresh or cached, and need no writable folder."""

import errno
import importlib
import os
import pkgutil
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import pytest
from numba.extending import is_jitted

import mne_ecdmtl
from mne_ecdmtl import _solvers
from mne_ecdmtl._solvers.compiled import outer_kernel

FIRST_CALL = """
import gc, sys
import numba, numpy as np
from mne_ecdmtl import ECDMTLasso

rng = np.random.default_rng(0)
gain = rng.standard_normal((40, 60))
data = 5 * gain[:, [20]] + rng.standard_normal((40, 4))
fit = ECDMTLasso(np.eye(60, k=1), n_clusters=59).fit(gain, data)
kernels = filter(numba.extending.is_jitted, gc.get_objects())
compiled = [k.__name__ for k in kernels if k.signatures and "ecdmtl" in k.__module__]
print(np.abs(fit.coef_).sum(axis=0).argmax(), "celer" in sys.modules, *compiled)
"""


def test_kernels_that_others_call_keep_their_order_of_sums():
    called = []
    for found in pkgutil.iter_modules(_solvers.__path__):
        names = vars(importlib.import_module(f"{_solvers.__name__}.{found.name}"))
        for caller in filter(callable, names.values()):
            code = getattr(getattr(caller, "__wrapped__", None), "__code__", None)
            called += filter(is_jitted, map(names.get, code.co_names if code else ()))
    assert len(called) > 20
    assert [each for each in called if each.targetoptions.get("fastmath")] == []


@pytest.mark.slow
def test_default_needs_no_writable_folder_no_celer_and_few_kernels(tmp_path):
    package = tmp_path / "mne_ecdmtl"
    ignore = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(mne_ecdmtl.__file__).parent, package, ignore=ignore)
    # A file in each cache's place stops root too, whom permissions do not.
    blocked = package / "_solvers" / "__pycache__"
    blocked.touch()
    homes = ("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR", "LOCALAPPDATA")
    output = subprocess.check_output(
        [sys.executable, "-c", FIRST_CALL],
        cwd=tmp_path,
        env=os.environ | dict.fromkeys(homes, str(blocked)),
        text=True,
    )
    found, with_celer, *compiled = output.splitlines()[-1].split()
    assert (found, with_celer) == ("20", "False")
    ward, scan = {"_agglomerate", "_set_cost"}, {"_fill_determinants"}
    assert set(compiled) == ward | scan | {"_iterate", "_sweep"}
    assert not list(tmp_path.rglob("*.nbi"))


def doubled(value):
    return 2 * value


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("size", [0, 20])
def test_a_cache_that_was_cut_short_is_made_again(tmp_path, monkeypatch, suffix, size):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    assert outer_kernel(doubled)(3) == 6
    (file,) = tmp_path.rglob(f"*.{suffix}")
    file.write_bytes(file.read_bytes()[:size])
    assert [outer_kernel(doubled)(4) for _ in range(2)] == [8, 8]
    assert file.stat().st_size > size


def test_a_full_disk_does_not_stop_a_kernel(tmp_path, monkeypatch):
    def no_room(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(os, "replace", no_room)
    assert outer_kernel(doubled)(3) == 6
