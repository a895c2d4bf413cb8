"""How well each method locates one dipole."""

from collections.abc import Callable
from typing import Any

import mne
import numpy as np
from scipy.special import ndtri_exp

from mne_ecdmtl import ECDMTLOperator, make_ecdmtl
from mne_ecdmtl._inference.inference import infer
from mne_ecdmtl._inference.settings import InferenceSettings
from mne_ecdmtl.baselines import apply_baseline_inverse
from mne_ecdmtl.metrics import peak_localization_error, spatial_dispersion

from .heads import load_head
from .scenarios import Scenario, Simulator
from .scoring import REPORTED_SEED
from .store import generator, resume

NODEWISE = {"scores": "nodewise"}
UNCLUSTERED, CLUSTERED_ONCE = (
    NODEWISE | {"n_clusters": None},
    NODEWISE | {"n_bootstraps": 1},
)
_N_LOCATIONS = 200


def localize_points() -> dict[str, Any]:
    """Return each method's quartiles of error and dispersion on one 50 nA·m dipole."""
    runs = resume("points", _N_LOCATIONS, _prepare_points)
    results = {}
    for method in runs[0]:
        errors, dispersions = np.transpose([run[method] for run in runs])
        results[method] = {
            "PLE": np.quantile(errors, [0.25, 0.5, 0.75], method="lower").tolist(),
            "PLE over 40 mm": float(np.mean(errors > 0.04)),
            "SD": np.nanquantile(dispersions, [0.25, 0.5, 0.75]).tolist(),
        }
    return results


def _prepare_points() -> Callable[[int], dict[str, Any]]:
    scenario = Scenario(n_patches=1, radius=0, first_patch_factor=5)
    simulator = Simulator(scenario, generator(REPORTED_SEED))
    unclustered = _operator(**UNCLUSTERED)
    methods = {
        "d-Lasso, T = 1": (unclustered, 1, "ar1"),
        "cd-Lasso, T = 1": (_operator(**CLUSTERED_ONCE), 1, "ar1"),
        "ecd-Lasso, T = 1": (_operator(**NODEWISE, n_bootstraps=25), 1, "ar1"),
        "d-MTLasso, T = 6": (unclustered, 6, "ar1"),
        "default, T = 1": (_operator(n_bootstraps=25), 1, "auto"),
    }

    def run_once(index: int) -> dict[str, Any]:
        run, head = (
            simulator.draw(generator(REPORTED_SEED, "point", index)),
            simulator.head,
        )
        sloreta = apply_baseline_inverse(
            run.evoked, head.forward, head.noise_cov, tmax=0
        )
        maps = {"sLORETA, T = 1": sloreta.data[:, 0]}
        maps |= {
            name: _zscores(run.evoked, *method) for name, method in methods.items()
        }
        # No path along the cortex leads to the other hemisphere.
        same_side = np.isfinite(run.distances)
        return {
            name: [
                peak_localization_error(scores, run.distances),
                spatial_dispersion(scores[same_side], run.distances[same_side]),
            ]
            for name, scores in maps.items()
        }

    return run_once


def _zscores(
    evoked: mne.Evoked, operator: ECDMTLOperator, n_times: int, noise_model: str
) -> np.ndarray:
    """Return z-scores before Bonferroni, which would tie most sources at zero."""
    window = operator._sensors.whiten(evoked)[:, :n_times]
    settings = InferenceSettings(noise_model, 0.25)
    (result,) = infer(operator._ensemble, [window], settings, None, False)
    return np.abs(ndtri_exp(result.uncorrected_log_p - np.log(2)))


def _operator(**options: Any) -> ECDMTLOperator:
    head = load_head("grad")
    return make_ecdmtl(head.info, head.forward, head.noise_cov, **options)
