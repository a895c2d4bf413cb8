"""The sources of the changes' fields: which change shows each, and its own filter."""

from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from ..._types import Array
from .. import constants
from ..adaptive.detections import Detection
from ..adaptive.ensemble import Ensemble
from .changes import Change
from .segments import Segments


class Fields(NamedTuple):
    """The brain's changes, and all that blurs them, in the whitened channels."""

    changes: list[Change]
    artefacts: Array  # (rank, n), the fields of the eyes' and the muscles' changes
    errors: Array  # the covariance of the fields' own
    whitener: Array  # from the ensemble's basis to these

    @property
    def columns(self) -> Array:
        """The changes' fields, (rank, n_changes)."""
        return np.transpose([each.field for each in self.changes])


class Generator(NamedTuple):
    """A source whose power changes."""

    found: Detection
    orientation: Array  # over its fields
    weights: Array  # from the ensemble's basis to its coefficient
    parts: Array  # its share of what each change adds to the earlier ones
    change: Change  # the one that shows it
    alone_log_p: float  # all that is asked of it, but that this change is shown


def credit(
    sources: list[Detection],
    fields: Fields,
    fitted: Array,
    ensemble: Ensemble,
    segments: Segments,
) -> list[Generator]:
    """Give each source the p-value of a change of which it is a leading part.

    One that is a small part of every change only mends a wrong forward. The sources
    were fitted to the ensemble's basis times ``fitted``.
    """
    if not sources:
        return []
    axes, sizes, right = np.linalg.svd([each.unmixing for each in sources], False)
    peaks = ensemble.space.fields[[each.location.peak for each in sources]]
    patterns = np.einsum("sf,sfr->sr", axes[..., 0], peaks)
    columns = np.linalg.pinv(fields.whitener) @ fields.columns
    loads = sizes[:, :1] * right[:, 0] @ columns
    added, mixing = np.linalg.qr(fitted @ columns)
    parts = (patterns @ fitted.T @ added * (loads @ np.linalg.pinv(mixing))).clip(0, 1)
    leading = constants.MINOR_PART * parts > parts.max(axis=0)
    leading &= parts > constants.LEAST_PART
    # Where a change is little of what a source explains, it may be the best of a poor
    # lot, so the source's own power must survive a search of all clusters.
    minor = constants.MINOR_PART * parts < parts.max(axis=1, keepdims=True)
    costs = minor * np.log(len(ensemble.clusterings[0].prior))
    white, generators = fields.whitener @ patterns.T, []
    for index in np.flatnonzero(leading.any(axis=1)).tolist():
        weights, own = _own_filter(index, white, loads, fields, segments)
        found = sources[index]
        alone = np.where(leading[index], (own + costs[index]).clip(found.log_p, 0), 1)
        log_p = np.maximum(alone, [each.log_p for each in fields.changes])
        best = int(log_p.argmin())
        measures = axes[index, :, 0], weights, parts[index]
        shown = fields.changes[best], alone[best]
        generators.append(
            Generator(found._replace(log_p=log_p[best]), *measures, *shown)
        )
    return generators


def _own_filter(
    index: int, patterns: Array, loads: Array, fields: Fields, segments: Segments
) -> tuple[Array, float]:
    """Return a source's filter with the others cancelled, and the log p of its change.

    Allowing for all of the fields' errors lets much noise through, and allowing for
    none cancels the source itself. So the best of a few steps between is taken.
    """
    sizes = np.linalg.norm(loads, axis=1)
    others = np.c_[np.delete(patterns * sizes, index, axis=1), fields.artefacts]
    noise = np.eye(len(others)) + others @ others.T
    filters = [
        np.linalg.solve(noise + share * fields.errors, patterns[:, index])
        for share in constants.POWER_STEP ** (-2.0 * np.arange(3))
    ]
    scores = [
        abs(segments.score(segments.powers(x @ fields.whitener))) for x in filters
    ]
    best = filters[np.argmax(scores)]
    # Its gain is set by the field that the source has, and not by the forward's.
    gain = np.linalg.norm(best @ fields.columns) / sizes[index]
    log_p = np.log(2 * len(filters)) + log_ndtr(-max(scores))
    return best @ fields.whitener / gain, float(log_p)
