"""The paper's experiments, with its procedure beside the default.

Run ``python -m benchmarks.paper``. It resumes from ``benchmarks/runs``.
"""

import argparse
from collections.abc import Callable
from typing import Any

import mne
import numpy as np
from joblib import Parallel, delayed
from scipy import sparse
from scipy.special import ndtri_exp

from mne_ecdmtl import ECDMTLOperator, make_ecdmtl
from mne_ecdmtl._inference.inference import infer
from mne_ecdmtl._inference.settings import InferenceSettings
from mne_ecdmtl.baselines import apply_baseline_inverse
from mne_ecdmtl.metrics import peak_localization_error, spatial_dispersion

from .heads import load_head
from .recordings import analyse_recordings
from .scenarios import Scenario, Simulator
from .scoring import REPORTED_SEED, Cell, score_cells
from .store import generator, resume, save_results

_NODEWISE = {"scores": "nodewise"}
_D, _CD = _NODEWISE | {"n_clusters": None}, _NODEWISE | {"n_bootstraps": 1}
_N_LOCATIONS = 200

CELLS = {
    "d-MTLasso AR0": Cell(Scenario(), _D, "white"),
    "d-MTLasso AR1": Cell(Scenario(), _D, "ar1"),
    "cd-MTLasso": Cell(Scenario(), _CD, "ar1"),
    "ecd-MTLasso": Cell(Scenario(), _NODEWISE, "ar1"),
    "default": Cell(Scenario(), {"n_clusters": 1000}, with_sloreta=True),
    **{
        f"ecd-MTLasso, nave {nave}": Cell(Scenario(nave=nave), _NODEWISE, "ar1", 50)
        for nave in (1, 400)
    },
    **{
        f"ecd-MTLasso, {count} clusters": Cell(
            Scenario(), _NODEWISE | {"n_clusters": count}, "ar1", 30
        )
        for count in (2000, 4000)
    },
    "ecd-MTLasso, low-passed, no signal": Cell(
        Scenario(n_patches=0, noise="low-passed"), _NODEWISE, "ar1", 20
    ),
}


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
    unclustered = _operator(**_D)
    methods = {
        "d-Lasso, T = 1": (unclustered, 1, "ar1"),
        "cd-Lasso, T = 1": (_operator(**_CD), 1, "ar1"),
        "ecd-Lasso, T = 1": (_operator(**_NODEWISE, n_bootstraps=25), 1, "ar1"),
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


def correlations() -> dict[str, Any]:
    """Return histograms of the correlations between sources, and between clusters."""
    ensemble = _operator(n_bootstraps=1)._ensemble
    design, (clustering,) = ensemble.design, ensemble.clusterings
    levels = {
        "sources": (design.blocks[:, 0], design.graph),
        "clusters": (clustering.compress(design)[:, 0], clustering.neighbours),
    }
    results = {}
    for name, (columns, graph) in levels.items():
        matrix = np.abs(columns @ columns.T / design.n_rows)
        nearest = sparse.csr_array(graph > 0).multiply(matrix).max(axis=1).toarray()
        pairs = matrix[np.triu(np.ones(matrix.shape, bool), 1)]
        results[name] = {"mean": float(nearest.mean())} | {
            kind: np.histogram(values, 40, (0, 1), density=True)[0].tolist()
            for kind, values in {"neighbours": nearest, "pairs": pairs}.items()
        }
    return results


def _operator(**options: Any) -> ECDMTLOperator:
    head = load_head("grad")
    return make_ecdmtl(head.info, head.forward, head.noise_cov, **options)


def _run_and_save(name: str, experiment: Callable[[], dict[str, Any]]) -> None:
    mne.set_log_level("ERROR")
    save_results(name, experiment())


def main() -> None:
    """Run all the experiments."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--n-jobs", type=int, default=-1)
    n_jobs = parser.parse_args().n_jobs
    experiments = {
        "points": localize_points,
        "recordings": analyse_recordings,
        "correlations": correlations,
    }
    Parallel(n_jobs)(delayed(_run_and_save)(*each) for each in experiments.items())
    save_results("paper", score_cells(CELLS, REPORTED_SEED, n_jobs))


if __name__ == "__main__":
    main()
