"""Kernels give the same bits fresh or cached, and need no writable folder."""

import importlib
import os
import pkgutil
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from numba.extending import is_jitted

import mne_ecdmtl
from mne_ecdmtl import _solvers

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
        for caller in filter(is_jitted, names.values()):
            called += filter(is_jitted, map(names.get, caller.__code__.co_names))
    assert len(called) > 20
    assert [each for each in called if each.targetoptions["fastmath"]] == []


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
    assert set(compiled) == ward | scan | {"_iterate", "descend"}
    assert not list(tmp_path.rglob("*.nbi"))
