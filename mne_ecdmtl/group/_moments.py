"""Each person's moment at each of the group's foci, from their own forward."""

from collections.abc import Sequence
from typing import NamedTuple

import mne
import numpy as np
from scipy.spatial.distance import cdist

from .._inference.group.dipoles import fit_dipoles
from .._prepare.names import rows_of
from .._types import Array
from ._records import Evidence


class Target(NamedTuple):
    """The foci of one window."""

    window: int
    samples: slice
    positions: Array  # (n_foci, 3), on the common subject


def refit(
    forward: mne.Forward,
    positions: Array,
    evidence: Evidence,
    target: Target,
    delta: float,
) -> tuple[Array, Array]:
    """Return moments, (n_foci, 3, n_times), and their goodness of fit.

    ``positions`` are those of the forward's sources, on the common subject. The
    person's other sources are fitted too, lest they leak into the foci.
    """
    distances = cdist(target.positions, positions)
    spare, chosen = list(evidence.peaks[target.window]), []
    for focus, away in enumerate(distances):
        own = [
            x for x in spare if away[x] <= delta and distances[:, x].argmin() == focus
        ]
        chosen.append(min(own, key=away.__getitem__, default=int(away.argmin())))
        spare = [each for each in spare if each not in own]
    gain, directions = _columns(forward, evidence.facts["channels"], chosen + spare)
    coef, goodness = fit_dipoles(
        gain @ evidence.whitener.T, evidence.data[:, target.samples]
    )
    return (directions.mT @ coef)[: len(chosen)], goodness[: len(chosen)]


def _columns(
    forward: mne.Forward, names: list[str], sources: Sequence[int]
) -> tuple[Array, Array]:
    """Return a few sources' gain, and each column's direction in the head frame."""
    solution = forward["sol"]
    width = solution["data"].shape[1] // forward["nsource"]
    columns = width * np.array(sources)[:, None] + np.arange(width)
    gain = solution["data"].T[columns][..., rows_of(names, solution["row_names"])]
    directions = forward["source_nn"][columns]
    if forward["coord_frame"] == mne.io.constants.FIFF.FIFFV_COORD_MRI:
        directions = directions @ forward["mri_head_t"]["trans"][:3, :3].T
    return gain.astype(float), directions
