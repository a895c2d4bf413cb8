"""What a response's past says against taking it as one person's, at one time."""

import re

import numpy as np

from .._types import Array
from .trials import Recording

# Conditions lie apart if they make this few stretches, with this many trials in each.
# A random order gives about as many stretches as the rarer condition has trials.
_FEW_STRETCHES, _TRIALS_A_STRETCH = 8, 5

_GRAND_AVERAGE = (
    "This is a grand average, which hides how the people differ and blurs their "
    "sources. Its p-values take it for one person's, and it can be empty where the "
    "people respond. Pass each person's response to apply_ecdmtl_group, or their "
    "files to 'mne-ecdmtl group'."
)


def find_history_problems(recording: Recording, types: Array) -> list[str]:
    """Return a message for a grand average, and for MEG conditions recorded apart."""
    # As mne.grand_average and MNE-BIDS-Pipeline name theirs.
    if re.search(r"grand[ _-]?av", recording.evoked.comment or "", re.IGNORECASE):
        return [_GRAND_AVERAGE]
    if recording.model is None or (types == "eeg").all():
        return []
    added = recording.model.weights > 0
    count, rarer = 1 + np.count_nonzero(np.diff(added)), min(sum(added), sum(~added))
    if count > min(_FEW_STRETCHES, 2 * rarer / _TRIALS_A_STRETCH):
        return []
    return [
        f"The conditions lie in {count} separate stretches of a MEG recording. If the "
        "head moved between them, even by 3 mm, a response that they share passes for "
        "a difference. Bring the runs to one head position first, with "
        "maxwell_filter's head_pos and destination, or contrast conditions that "
        "alternate within a run."
    ]
