"""Whose head a forward has, and how well its place among the sensors is known."""

import re

# Not "fsaverage", of which MNE assumes the full mesh, nor "fsaverage5", which
# FreeSurfer puts in its users' subjects directories.
TEMPLATE_SUBJECT = "fsaverage5_ecdmtl"
# With FreeSurfer's averages come the MNI's, and the infants' that MNE can fetch.
_TEMPLATES = re.compile(r"fsaverage|ants\d|.*(mni|icbm)_?152|.*colin27", re.IGNORECASE)
# In metres along each axis. A coregistration that is off by 5 mm and 2 degrees gives
# the first, and the benchmark's heads under the template the second.
_OWN_ERROR, _TEMPLATE_ERROR = 0.0035, 0.008


def is_template(subject: str | None) -> bool:
    """Say whether a subject is an average head, and not the person's own."""
    return bool(_TEMPLATES.match(subject or ""))


def usual_head_error(subject: str | None) -> float:
    """Return the automatic ``head_error`` of a forward on this subject."""
    return _TEMPLATE_ERROR if is_template(subject) else _OWN_ERROR
