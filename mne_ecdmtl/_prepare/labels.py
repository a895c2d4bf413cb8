"""MNE's labels, as indices into a source space."""

import re
from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import mne
import numpy as np
from scipy.spatial import KDTree

from .._types import Array
from .heads import TEMPLATE_SUBJECT, is_fsaverage
from .sources import space_name

_HEMIS = "lh", "rh"
# So few can be evenly spaced by chance.
_FEW_POINTS = 8


class Places(NamedTuple):
    """The vertices in use in each part of a source space."""

    subject: str | None
    names: list[str]  # "lh", "rh", then each volume's name
    vertices: list[Array]

    @classmethod
    def of(cls, src: mne.SourceSpaces) -> "Places":
        """Read them from MNE's."""
        names = [space_name(space, index) for index, space in enumerate(src)]
        return cls(src[0].get("subject_his_id"), names, [x["vertno"] for x in src])


class NamedSources(NamedTuple):
    """Each label's name, and its sources."""

    names: Sequence[str] = ()
    indices: Sequence[Array] = ()

    def among(self, has_gain: Array) -> list[Array]:
        """Return each label's sources, as indices of those that the sensors can see."""
        seen = [(np.cumsum(has_gain) - 1)[x[has_gain[x]]] for x in self.indices]
        for name, own in zip(self.names, seen, strict=True):
            if not len(own):
                raise ValueError(
                    f"The label {name!r} is outside the source space that the sensors "
                    "can see: the gain of all its sources is zero. Leave it out."
                )
        return seen


def as_labels(labels: Any, scores: str) -> list[mne.Label | mne.BiHemiLabel]:
    """Return a list of labels, and refuse anything else."""
    if labels is None:
        return []
    kinds = mne.Label | mne.BiHemiLabel
    listed = list(labels) if isinstance(labels, list | tuple) else [labels]
    for each in listed:
        if not isinstance(each, kinds):
            raise TypeError(
                f"labels must be a list of mne.Label, got {type(each).__name__}. Read "
                "them with mne.read_labels_from_annot or mne.read_label."
            )
    if listed and scores == "nodewise":
        raise ValueError(
            "Nodewise scores cannot test labels. Leave out labels, or use "
            "scores='adaptive'."
        )
    return listed


def locate_labels(
    labels: Sequence[mne.Label | mne.BiHemiLabel], space: Places
) -> NamedSources:
    """Find each label's sources: on the cortex, or in the volume that it names."""
    names = [str(x.name or f"label {index}") for index, x in enumerate(labels)]
    indices = []
    for name, label in zip(names, labels, strict=True):
        _check_subject(name, label.subject, space.subject)
        indices.append(sources_in(label, space))
        if not len(indices[-1]):
            raise ValueError(
                f"The label {name!r} is outside the source space: none of its "
                f"{len(label)} vertices is a source. Leave it out, or use a larger "
                "label or a finer source space."
            )
    return NamedSources(names, indices)


def labels_of_forward(labels: Any, forward: mne.Forward, scores: str) -> NamedSources:
    """Check labels against a forward, before any work is done on it."""
    src, listed = forward["src"], as_labels(labels, scores)
    located = locate_labels(listed, space := Places.of(src))
    for half in (x for label in listed for x in _halves(label)):
        if _structure(half) is None and not is_fsaverage(space.subject):
            size = src[half.hemi == "rh"]["np"]
            if half.vertices.max(initial=0) >= size:
                raise ValueError(
                    f"The label {half.name!r} has vertex {half.vertices.max()}, and "
                    f"the forward's mesh has only {size} vertices. Read the labels of "
                    f"{space.subject!r}, or carry these over with mne.morph_labels."
                )
    return located


def sources_in(label: mne.Label | mne.BiHemiLabel, space: Places) -> Array:
    """Return a label's sources."""
    inside = [np.zeros(len(used), bool) for used in space.vertices]
    for half in _halves(label):
        if (own := _structure(half) or half.hemi) not in space.names:
            where = "on the cortex" if own in _HEMIS else f"in the volume {own!r}"
            raise ValueError(
                f"The label {half.name!r} is outside the source space: it lies "
                f"{where}, where the forward has no sources. Leave it out, or use a "
                "mixed source space that has it."
            )
        index = space.names.index(own)
        inside[index] |= np.isin(space.vertices[index], half.vertices)
    return np.flatnonzero(np.concatenate(inside))


def _halves(label: mne.Label | mne.BiHemiLabel) -> list[mne.Label]:
    return [label.lh, label.rh] if isinstance(label, mne.BiHemiLabel) else [label]


def _structure(label: mne.Label) -> str | None:
    """Return the volume of which ``mne.get_volume_labels_from_src`` made a label.

    Its vertices number a grid. Its positions lie on one too, unlike a surface's.
    """
    name = re.sub(r"-[lr]h$", "", str(label.name))
    side = {"lh": "Left-", "rh": "Right-"}.get(label.hemi, "")
    if side + name in _segments() and (not side or _is_grid(label.pos)):
        return side + name
    if not side or (len(label) > _FEW_POINTS and _is_grid(label.pos)):
        raise ValueError(
            f"The label {label.name!r} is of a volume, and its name does not say "
            "which. Pass each as mne.get_volume_labels_from_src names it, not renamed "
            "or added."
        )
    return None


def _is_grid(points: Array) -> bool:
    """Say whether most points are exactly as far from their nearest as others are."""
    if len(points) <= _FEW_POINTS or not points.any():
        return bool(points.any())
    gaps = KDTree(points).query(points, [2])[0]
    return bool(np.mean(np.abs(gaps / np.median(gaps).clip(1e-9) - 1) < 1e-3) > 0.5)


@cache
def _segments() -> set[str]:
    return set(mne.read_freesurfer_lut()[0])


def _check_subject(name: str, theirs: str | None, ours: str | None) -> None:
    # The vertices of a coarser fsaverage are the first of a finer one.
    if (
        None in (theirs, ours)
        or theirs == ours
        or all(map(is_fsaverage, (theirs, ours)))
    ):
        return
    target = "fsaverage" if ours == TEMPLATE_SUBJECT else ours
    raise ValueError(
        f"The label {name!r} is outside the source space: it is of the subject "
        f"{theirs!r}, and the sources are of {ours!r}. Read the labels of {target!r}, "
        "or carry these over with mne.morph_labels."
    )
