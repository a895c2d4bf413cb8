"""One result held against the truth. All distances are in a straight line."""

import mne
import numpy as np
from mne.transforms import apply_trans
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from mne_ecdmtl import ECDMTLResult
from mne_ecdmtl.metrics import average_precision

from ..simulated.heads import Head
from ..simulated.sources import Truth
from .store import Record

LEVEL = 0.05
_NEAR, _FAR = 0.02, 0.04


class Scorer:
    """Scores the results that come from one forward."""

    def __init__(self, forward: mne.Forward) -> None:
        self._positions, self._to_head = forward["source_rr"], forward["mri_head_t"]
        self._grid = KDTree(self._positions)

    def score(
        self, result: ECDMTLResult, truth: Truth, span: tuple[float, float]
    ) -> Record:
        """Return the smallest p of each kind of claim, and the fate of each focus.

        The sources are active in the windows that overlap ``span``. In the others,
        every detection, focus and window p-value is false.
        """
        starts, stops = result.windows.T
        active = (starts <= span[1]) & (stops >= span[0]) & bool(len(truth.centers))
        pvalues = result.pvalues.data
        during = pvalues[:, active].min(axis=1, initial=1)
        outside = pvalues[:, ~active].min(initial=1)
        # Only detections can be errors or finds, and they are few.
        detected = np.flatnonzero(during <= LEVEL)
        places, detected_p = self._positions[detected], during[detected]
        away = cdist(places, truth.active).min(axis=1, initial=np.inf)
        tolerances = {"delta": result.delta, "20 mm": _NEAR, "40 mm": _FAR}
        record = {
            f"p beyond {name}": float(detected_p[away > limit].min(initial=outside))
            for name, limit in tolerances.items()
        }
        if not active.all():
            record["p of empty windows"] = float(result.window_pvalues[~active].min())
        if active.any():
            record["p of active windows"] = float(result.window_pvalues[active].min())
        return record | {
            "found": (cdist(truth.centers, places) <= _NEAR).any(axis=1).tolist(),
            "focus found": self._has_focus(result, truth, active),
            "foci": self._score_foci(result, truth, active),
            "delta": result.delta,
            "warned": bool(result.diagnostics["warnings"]),
        }

    def precisions(self, maps: dict[str, np.ndarray], truth: Truth) -> Record:
        """Return each map's average precision, with a tolerance of 20 mm."""
        distances = cdist(truth.active, self._positions).min(axis=0)
        distances[self._on_grid(truth)] = 0
        return {
            name: average_precision(scores, distances, delta=_NEAR)
            for name, scores in maps.items()
        }

    def _has_focus(
        self, result: ECDMTLResult, truth: Truth, active: np.ndarray
    ) -> list[bool]:
        """Say of each patch whether a focus lies within 20 mm of its centre."""
        if not result.has_foci:
            return []
        places = [x.position for x in result.foci(LEVEL) if active[x.window]]
        places = apply_trans(self._to_head, np.reshape(places, (-1, 3)))
        return (cdist(truth.centers, places) <= _NEAR).any(axis=1).tolist()

    def _score_foci(
        self, result: ECDMTLResult, truth: Truth, active: np.ndarray
    ) -> list[Record]:
        """Call a focus spurious if no source is within 20 mm of its ball."""
        if not result.has_foci:
            return []
        records: list[Record] = []
        for focus in result.foci(LEVEL):
            if not active[focus.window]:
                records.append({"spurious": True})
                continue
            position = apply_trans(self._to_head, focus.position)
            away = np.linalg.norm(truth.active - position, axis=1).min()
            to_centers = np.linalg.norm(truth.centers - position, axis=1)
            # Positions are stored in single precision.
            radius = float(focus.radius) + 1e-6
            records.append(
                {
                    "spurious": bool(away > radius + _NEAR),
                    "patch": int(to_centers.argmin()),
                    "radius": radius,
                    "ball": bool(away <= radius),
                    "ball, centre": bool(to_centers.min() <= radius),
                    "region": bool(np.isin(self._on_grid(truth), focus.sources).any()),
                }
            )
        return records

    def _on_grid(self, truth: Truth) -> np.ndarray:
        """Return the forward's nearest source to each active one."""
        return self._grid.query(truth.active)[1]


def sloreta_kernel(head: Head) -> np.ndarray:
    """Return the matrix of MNE's sLORETA, for sources normal to the cortex."""
    inverse = mne.minimum_norm.make_inverse_operator(
        head.info, head.forward, head.noise_cov, loose=0
    )
    impulses = mne.EvokedArray(np.eye(head.info["nchan"]), head.info)
    return mne.minimum_norm.apply_inverse(impulses, inverse, 1 / 9, "sLORETA").data
