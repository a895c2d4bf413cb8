"""The published procedure beside the default, on the paper's simulation.

Three patches have 10 nA·m in every dipole, the forward is exact, and the noise is
AR(1) over six samples. The published procedure gets 25 clusterings, as it is slow. Its
tolerance is along the cortex and errors here are in a straight line, which favours it.
"""

from dataclasses import replace

from .calibration import PAPER_NOISE, PAPER_PATCHES
from .runner import Cell, run_benchmark
from .scenarios import Scenario, Setup

_DEFAULT = Scenario(Setup(), PAPER_PATCHES, with_sloreta=True, **PAPER_NOISE)
_PUBLISHED = replace(
    _DEFAULT,
    setup=Setup(options=(("scores", "nodewise"), ("n_bootstraps", 25))),
    options=(("noise_model", "ar1"),),
)
CELLS = {
    f"{nave} trial{'s' * (nave > 1)}: {name}": Cell(
        replace(method, nave=nave), n_runs=30, judged=False
    )
    for nave in (1, 55, 400)
    for name, method in {"published": _PUBLISHED, "default": _DEFAULT}.items()
}

if __name__ == "__main__":
    raise SystemExit(run_benchmark("paper", CELLS, __doc__))
