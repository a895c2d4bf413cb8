"""The people's forwards, as one inverse in channels that are common to them.

Moments are vectors in the common subject's frame, since folds differ between people.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, Self

import mne
import numpy as np
from scipy.spatial import KDTree

from ..._inference import constants
from ..._inference.adaptive.ensemble import make_ensemble
from ..._inference.gain import Gain, Outside, subsample
from ..._inference.linear_model import LinearModel
from ..._inference.noise.inputs import Channels
from ..._inference.population import Projectors, View, make_projectors
from ..._inference.settings import MIN_RANK, Settings
from ..._prepare.cerebellum import missing_cerebellum
from ..._prepare.channels import channel_types, picks_of
from ..._prepare.layout import head_layout
from ..._prepare.orientation import ForwardGain, vector_gain
from ..._prepare.sources import Sources
from ..._types import Array
from ..inverse import Inverse, settings_used
from .anatomy import Anatomy
from .people import Evidence, Study, naming


class Match(NamedTuple):
    """How a person's sources stand for the common ones."""

    nearest: Array  # theirs, for each common source
    covered: Array  # whether that one is near enough
    from_common: Array  # the motion from the common MRI frame to their head frame

    @classmethod
    def of_forward(cls, forward: mne.Forward, morphed: Array, common: Array) -> Self:
        """Take where the forward's sources lie on the common subject, and its own."""
        away, nearest = KDTree(morphed).query(common)
        own = Anatomy.from_forward(forward).positions
        # Heads lie at any angle in a scanner.
        product = (own - own.mean(axis=0)).T @ (morphed - morphed.mean(axis=0))
        # Sources in a plane or a line leave a rotation open, which is then none.
        ridge = constants.ROUNDING * np.linalg.norm(product) + 1e-300
        left, _, right = np.linalg.svd(product + ridge * np.eye(3))
        motion = np.eye(4)
        motion[:3, :3] = left @ right
        motion[:3, 3] = own.mean(axis=0) - motion[:3, :3] @ morphed.mean(axis=0)
        covered = away <= 2 * constants.ANATOMICAL_SCATTER
        return cls(nearest, covered, forward["mri_head_t"]["trans"] @ motion)

    def gain(self, forward: mne.Forward, matrix: Array, some: slice) -> Array:
        """Return some common sources' fields, (n, 3, rank), through a matrix."""
        fields = vector_gain(forward, self.nearest[some], matrix)
        turn = self.from_common[:3, :3].T.astype(fields.dtype)
        return np.asarray(turn @ fields * self.covered[some, None, None])


def project_people(
    study: Study, models: Sequence[LinearModel], settings: Settings
) -> tuple[Projectors, Inverse]:
    """Find the common channels, reading each forward twice more, and cluster.

    The projectors take each person's ``Evidence.data``.
    """
    people, evidence, sources = study.people, study.evidence, study.sources
    owners: dict[str, list[int]] = {}
    for index, each in enumerate(study.checked):
        owners.setdefault(each.head, []).append(index)
    common = sources.positions
    sites = subsample(len(common))
    matches, views, picks = {}, dict[int, View](), {}
    for head, members in owners.items():
        with naming(people[members[0]].name):
            forward = people[members[0]].forward()
        matches[head] = Match.of_forward(forward, study.positions[head], common)
        names = forward["sol"]["row_names"]
        at_sites = matches[head].gain(forward, np.eye(len(names)), sites)
        at_sites = at_sites.reshape(-1, len(names)).T
        for index in members:
            picks[index] = picks_of(evidence[index].diagnostics["channels"], names)
            views[index] = _view(forward, at_sites[picks[index]], evidence[index])
    projectors = make_projectors([views[index] for index in range(len(people))], models)
    _check_shared(len(projectors.matrices[0]), projectors.n_confounded)
    matrices = projectors.matrices

    # Each forward's channels, as the mean of its people carries them.
    gain, pooled = np.zeros((len(common), 3, len(matrices[0]))), _PooledChannels()
    for head, members in owners.items():
        with naming(people[members[0]].name):
            forward = people[members[0]].forward()
        names = forward["sol"]["row_names"]
        matrix = np.zeros((gain.shape[2], len(names)))
        for index in members:
            own = matrices[index] @ evidence[index].whitener
            matrix[:, picks[index]] += projectors.shares[index] * own
        gain += matches[head].gain(forward, matrix, slice(None))
        at_sites = matches[head].gain(forward, np.eye(len(names)), sites)
        pooled.add(forward, matrix, at_sites, projectors.shares[members].sum())
    eyes = _eyes(matrices, evidence, projectors.shares)
    channels = pooled.seen_in(gain[sites], eyes)

    # The person whose channels say most of the common ones lends their sensors' places.
    index = max(views, key=lambda k: views[k].shares.sum())
    lender = matches[study.checked[index].head], matrices[index], evidence[index]
    outside = _cerebellum(people[index].forward(), *lender, sources, gain)
    inverse = _cluster(sources, gain, outside, settings)
    return projectors._replace(channels=channels), inverse


def _cluster(
    sources: Sources, gain: Array, outside: Outside | None, settings: Settings
) -> Inverse:
    """Take a gain, (n_sources, 3, rank), along the common MRI frame's axes."""
    assert sources.mri_to_head is not None
    axes = np.broadcast_to(sources.mri_to_head[:3, :3].T, (len(gain), 3, 3))
    scaled = Gain.from_blocks(gain.astype(np.float32), sources.graph, np.zeros(1, int))
    layout = head_layout(sources, axes, outside)
    ensemble = make_ensemble(scaled, layout, settings, (1, False))
    used = replace(settings_used(settings, ensemble), loose=1.0)
    return Inverse(sources, axes, True, used, ensemble)


def _view(forward: mne.Forward, gain: Array, evidence: Evidence) -> View:
    types = channel_types(forward["info"], evidence.diagnostics["channels"])
    return View.from_gain(gain, evidence.whitener, _units(gain, types))


def _units(gain: Array, types: Array) -> Array:
    """Return for each channel the usual size of its type's gain."""
    numbers = np.unique(types, return_inverse=True)[1]
    powers = np.bincount(numbers, np.mean(gain**2, axis=1)) / np.bincount(numbers)
    return np.asarray(np.sqrt(powers).clip(1e-300)[numbers])


def _check_shared(rank: int, n_confounded: int) -> None:
    if n_confounded and rank < MIN_RANK:
        raise ValueError(
            "The people's sensors differ with the design, and see so little alike that "
            "a response which all share would pass for the effect. Use picks to keep "
            "the channels that all have, or test each kind of sensors on its own."
        )


class _PooledChannels:
    """Everyone's channels, of which those with one name and type count as one."""

    def __init__(self) -> None:
        self._sums: dict[tuple[str, str], list[Array]] = {}

    def add(
        self, forward: mne.Forward, matrix: Array, gain: Array, share: float
    ) -> None:
        """Take a forward's part of the common channels, and its fields at the sites."""
        names = forward["sol"]["row_names"]
        used = np.flatnonzero(matrix.any(axis=0))
        types = channel_types(forward["info"], [names[k] for k in used])
        for k, kind in zip(used, types, strict=True):
            parts = matrix[:, k], share * gain[..., k].ravel(), np.array(share)
            sums = self._sums.get(key := (str(kind), names[k]), [0 * x for x in parts])
            self._sums[key] = list(map(np.add, sums, parts))

    def seen_in(self, gain: Array, eyes: Array | None) -> Channels:
        """Relate them to the common channels, whose fields at the sites are given."""
        keys = sorted(self._sums)
        to_common, fields, shares = map(
            np.array, zip(*map(self._sums.get, keys), strict=True)
        )
        columns = gain.reshape(-1, gain.shape[2])
        from_common = np.linalg.lstsq(columns, fields.T / shares)[0].T
        types = np.array([kind for kind, _ in keys])
        numbers = np.unique(types, return_inverse=True)[1]
        return Channels(to_common.T, from_common, numbers, types == "eeg", eyes)


def _eyes(
    matrices: list[Array], evidence: Sequence[Evidence], shares: Array
) -> Array | None:
    """Return columns whose covariance is that of the people's eyes, on average."""
    fields = [
        np.sqrt(share) * (own := matrix @ each.eyes) / np.linalg.norm(own)
        for matrix, each, share in zip(matrices, evidence, shares, strict=True)
        if each.eyes is not None
    ]
    if not fields:
        return None
    axes, sizes, _ = np.linalg.svd(np.hstack(fields), full_matrices=False)
    count = min(max(each.shape[1] for each in fields), len(axes) // 2)
    return np.asarray(axes[:, :count] * sizes[:count] / sizes[0])


def _cerebellum(
    forward: mne.Forward,
    match: Match,
    matrix: Array,
    evidence: Evidence,
    sources: Sources,
    gain: Array,
) -> Outside | None:
    moved = mne.Forward(
        forward, mri_head_t=mne.Transform("mri", "head", match.from_common)
    )
    axes = np.broadcast_to(match.from_common[:3, :3].T, (len(gain), 3, 3))
    names, whitener = evidence.diagnostics["channels"], matrix @ evidence.whitener
    return missing_cerebellum(moved, names, whitener, sources, ForwardGain(gain, axes))
