"""Forward solutions on the kinds of source space that MNE can make."""

import mne
import numpy as np
from helpers import LEFT, RIGHT, distances

ORIGIN = (0.0, 0.0, 0.04)


def make_forward(kind, coarse, fine):
    """Return a forward for the sensors of two heads that differ only in spacing."""
    if kind == "surface":
        return coarse.forward
    if kind in RESTRICTIONS:
        return restrict(fine.forward, RESTRICTIONS[kind](fine.forward))
    sphere = mne.make_sphere_model(ORIGIN, None)
    if kind == "sphere model":
        return mne.make_forward_solution(
            fine.info, fine.trans, fine.forward["src"], sphere
        )
    if kind == "grid without MRI":
        src = mne.setup_volume_source_space(pos=20.0, sphere=(*ORIGIN, 0.085))
        return mne.make_forward_solution(fine.info, None, src, sphere)
    src = fine.forward["src"] if kind == "dropped vertices" else SPACES[kind](coarse)
    mindist = 12.0 if kind == "dropped vertices" else 0.0
    return mne.make_forward_solution(
        fine.info, fine.trans, src, fine.bem, mindist=mindist
    )


def restrict(forward, keep):
    left, right = (space["vertno"] for space in forward["src"])
    labels = [
        mne.Label(left[keep[: len(left)]], hemi="lh"),
        mne.Label(right[keep[len(left) :]], hemi="rh"),
    ]
    return mne.forward.restrict_forward_to_label(forward, labels)


def cortex(head, spacing, add_dist=False):
    return mne.setup_source_space(
        head.subject, spacing, subjects_dir=head.subjects_dir, add_dist=add_dist
    )


def grid(head, step, **bounds):
    return mne.setup_volume_source_space(
        head.subject,
        step,
        subjects_dir=head.subjects_dir,
        add_interpolator=False,
        **bounds,
    )


def ball(head, x, radius):
    return grid(head, 12.0, sphere=(x, -0.02, 0.02, radius), mindist=0.0)


def scattered(head):
    """Return the cortex's sources as bare points with normals."""
    src = cortex(head, "ico2")
    points = {
        key: np.concatenate([space[key][space["vertno"]] for space in src])
        for key in ("rr", "nn")
    }
    return mne.setup_volume_source_space(pos=points)


RESTRICTIONS = {
    "no medial wall": lambda forward: distances(forward, (0, 0.015, 0.045)) > 0.03,
    "one hemisphere": lambda forward: np.arange(forward["nsource"]) < 642,
    "two labels": lambda forward: (
        np.minimum(distances(forward, LEFT), distances(forward, RIGHT)) < 0.03
    ),
}
SPACES = {
    "integer spacing": lambda head: cortex(head, 5),
    "patch statistics": lambda head: cortex(head, "ico2", add_dist="patch"),
    "volume": lambda head: grid(head, 18.0, bem=head.bem),
    "two volumes": lambda head: ball(head, -0.036, 0.034) + ball(head, 0.036, 0.034),
    "discrete": scattered,
    "finer mixed": lambda head: cortex(head, "ico3") + ball(head, 0.0, 0.02),
    "mixed": lambda head: cortex(head, "ico2") + ball(head, 0.0, 0.02),
}
