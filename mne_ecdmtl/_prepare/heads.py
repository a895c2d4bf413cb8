"""Whose head a forward has, and how well its place among the sensors is known."""

import os
import re
from pathlib import Path

import mne
import numpy as np
from mne.io.constants import FIFF

# Not "fsaverage", of which MNE assumes the full mesh, nor "fsaverage5", which
# FreeSurfer puts in its users' subjects directories.
TEMPLATE_SUBJECT = "fsaverage5_ecdmtl"
# fsaverage's, in metres in its MRI frame. Laboratories agree on it, unlike on the ears.
TEMPLATE_NASION = np.array([0.0015, 0.085, -0.035])
# With FreeSurfer's averages come the MNI's, and the infants' that MNE can fetch.
_TEMPLATES = re.compile(r"fsaverage|ants\d|.*(mni|icbm)_?152|.*colin27", re.IGNORECASE)
# In metres along each axis. A coregistration that is off by 5 mm and 2 degrees gives
# the first, and the benchmark's heads under the template the second.
_OWN_ERROR, _TEMPLATE_ERROR = 0.0035, 0.008
# The same for those heads, if only the shape of an array on the scalp places them.
_ARRAY_ERROR = 0.012
# How far off all of a gain is, under a person's own MRI and under a template. EEG's
# follows the skull's conductivity and thickness, and MEG's the depth of the cortex.
_EEG_SCALE_ERRORS, _MEG_SCALE_ERRORS = (0.2, 0.35), (0, 0.12)
# Such a forward says so where others name the file of their coregistration.
FITTED_ARRAY = "none: the MEG array was fitted to the template's scalp"


def names_a_template(subject: str | None) -> bool:
    """Say whether a subject is called as the average heads are."""
    return bool(_TEMPLATES.match(subject or ""))


def is_fsaverage(subject: str | None) -> bool:
    """Say whether a subject is a mesh of fsaverage, whose frame is the MNI's."""
    return subject == TEMPLATE_SUBJECT or bool(
        re.fullmatch(r"fsaverage\d?", subject or "")
    )


def template_cache() -> Path:
    """Return the subjects directory that holds the template unless told otherwise."""
    root = Path(os.environ.get("XDG_CACHE_HOME", ""))
    # The XDG specification has empty and relative values ignored.
    if not root.is_absolute():
        root = Path.home() / ".cache"
    return root / "mne-ecdmtl" / "subjects"


def is_fitted_array(forward: mne.Forward) -> bool:
    """Say whether a forward's head was placed by the shape of its MEG array alone."""
    return bool(forward["info"].get("mri_file") == FITTED_ARRAY)


def digitised_nasion(info: mne.Info) -> np.ndarray | None:
    """Return the nasion in the head frame, if it was measured."""
    marked = FIFF.FIFFV_POINT_CARDINAL, FIFF.FIFFV_POINT_NASION
    points = (x["r"] for x in info["dig"] or () if (x["kind"], x["ident"]) == marked)
    return next((x for x in points if np.isfinite(x).all() and x.any()), None)


def sphere_center(points: np.ndarray) -> np.ndarray:
    """Return the centre of the sphere that fits best."""
    terms = np.c_[2 * points, np.ones(len(points))]
    return np.asarray(np.linalg.lstsq(terms, np.sum(points**2, axis=1))[0][:3])


def usual_head_error(template: bool, fitted_array: bool = False) -> float:
    """Return the automatic ``head_error`` under a template, or a person's own MRI."""
    if fitted_array:
        return _ARRAY_ERROR
    return _TEMPLATE_ERROR if template else _OWN_ERROR


def gain_scale_error(eeg_alone: bool, head_error: float) -> float:
    """Return how far off all of a gain may be, as a share; 0 for an exact head."""
    errors = _EEG_SCALE_ERRORS if eeg_alone else _MEG_SCALE_ERRORS
    return float(np.interp(head_error, (0, _OWN_ERROR, _TEMPLATE_ERROR), (0, *errors)))
