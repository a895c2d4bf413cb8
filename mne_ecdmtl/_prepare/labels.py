"""MNE's labels, as rows of a source space."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import mne
import numpy as np

from .._types import Array
from .heads import TEMPLATE_SUBJECT, is_fsaverage

_HEMIS = "lh", "rh"


class NamedRows(NamedTuple):
    """Each label's name, and its sources."""

    names: Sequence[str] = ()
    rows: Sequence[Array] = ()

    def among(self, has_gain: Array) -> list[Array]:
        """Return each label's sources, as rows of those that the sensors can see."""
        seen = [(np.cumsum(has_gain) - 1)[x[has_gain[x]]] for x in self.rows]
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
    labels: Sequence[mne.Label | mne.BiHemiLabel],
    kind: str,
    subject: str | None,
    vertices: Sequence[Array],
) -> NamedRows:
    """Find each label's sources, in a space of this kind and with these vertices."""
    if labels and kind not in ("surface", "mixed"):
        raise ValueError(
            f"The labels are outside the source space: they lie on the cortex, and it "
            f"is a {kind} one. Use a surface or mixed source space."
        )
    names = [str(x.name or f"label {index}") for index, x in enumerate(labels)]
    rows = []
    for name, label in zip(names, labels, strict=True):
        _check_subject(name, label.subject, subject)
        rows.append(rows_in(label, vertices))
        if not len(rows[-1]):
            raise ValueError(
                f"The label {name!r} is outside the source space: none of its "
                f"{len(label)} vertices is a source. Leave it out, or use a larger "
                "label or a finer source space."
            )
    return NamedRows(names, rows)


def labels_of_forward(labels: Any, forward: mne.Forward, scores: str) -> NamedRows:
    """Check labels against a forward, before any work is done on it."""
    src = forward["src"]
    space = src.kind, src[0].get("subject_his_id"), [each["vertno"] for each in src]
    return locate_labels(as_labels(labels, scores), *space)


def rows_in(label: mne.Label | mne.BiHemiLabel, vertices: Sequence[Array]) -> Array:
    """Return a label's sources, given the vertices in use on each hemisphere."""
    halves = [label.lh, label.rh] if isinstance(label, mne.BiHemiLabel) else [label]
    inside = [
        np.isin(used, [v for x in halves if x.hemi == hemi for v in x.vertices])
        for hemi, used in zip(_HEMIS, vertices, strict=False)
    ]
    return np.flatnonzero(np.concatenate(inside))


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
