"""False claims and power in real EEG noise, for each kind of noise that users pass.

It reads the folders ``eeglab-visual`` and ``n170`` beside MNE-sample-data. The head is
the template, under each recording's own electrodes.
"""

from ..harness.runner import Cell, run_benchmark
from ..simulated.recorded import EarlyContrasts, RandomEpochs
from ..simulated.sources import NO_PATCHES, Patches

_PLANTED = Patches(200, count=1)
_REFERENCE = "planted source: full covariance"


def _epochs(noise: str, patches: Patches) -> Cell:
    reference = (_REFERENCE, 0.9) if noise == "trials" and patches.count else None
    return Cell(RandomEpochs(noise, patches), n_runs=200, reference=reference)


CELLS = {
    **{
        f"{name}: {noise}": _epochs(noise, patches)
        for name, patches in {
            "no source": NO_PATCHES,
            "planted source": _PLANTED,
        }.items()
        for noise in ("full covariance", "trials", "no covariance", "ad hoc covariance")
    },
    "n170 contrasts: before 45 ms": Cell(EarlyContrasts(), n_runs=40),
}

if __name__ == "__main__":
    raise SystemExit(run_benchmark("real_noise", CELLS, __doc__))
