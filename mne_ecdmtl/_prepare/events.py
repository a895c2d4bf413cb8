"""Which epochs a condition's name stands for."""

from functools import lru_cache
from pathlib import Path

import mne
import numpy as np

from .._types import Array
from .._wording import listed

_N_CHOICES = 20


def select_epochs(epochs: mne.BaseEpochs, name: str) -> Array:
    """Mark the epochs of ``epochs[name]``: by name, by tags, or by their metadata."""
    names = event_names(epochs)
    if (chosen := _tagged(names, name)).any():
        _check_own_events({*names[chosen]}, name)
        return chosen
    as_read = _names_as_read(epochs)
    if "/" in name and name in as_read:
        return np.asarray(as_read == name)
    # Such a condition has lost all its epochs.
    unused = np.array([x for x in epochs.event_id if x not in as_read], str)
    if _tagged(unused, name).any():
        return chosen
    unknown = (
        f"The epochs have no condition {name!r}. Choose from "
        f"{listed(map(repr, dict.fromkeys(names.tolist())), _N_CHOICES)}"
    )
    if epochs.metadata is None:
        raise ValueError(f"{unknown}. A query would need metadata.")
    try:
        answers = epochs.metadata.eval(name)
        if answers.shape != (len(epochs.events),) or answers.dtype.kind != "b":
            raise TypeError("it is not true or false of each epoch")
    # pandas fails in many ways on text that is no query.
    except Exception as error:
        raise ValueError(
            f"{unknown}, or query the metadata's columns {list(epochs.metadata)}, as "
            f"in 'rt < 0.5'. As a query it fails: {error}."
        ) from error
    return np.asarray(answers.fillna(False), bool)


def event_names(epochs: mne.BaseEpochs) -> Array:
    """Return the name of each epoch's own event.

    EEGLAB lists every event that falls inside an epoch, and MNE names the epoch after
    them all. Its file still shows which one is at time 0.
    """
    names, path = _names_as_read(epochs), Path(str(epochs.filename))
    if path.suffix.lower() != ".set" or not any("/" in name for name in names):
        return names
    as_read, at_zero = _read_eeglab_names(path, path.stat().st_mtime_ns)
    # The user may have named the events anew.
    rows = epochs.selection
    if rows.max() >= len(as_read) or (as_read[rows] != names).any():
        return names
    if not all(at_zero[rows]):
        row = rows[(at_zero[rows] == "").argmax()]
        raise ValueError(
            f"Epoch {row} of {path.name} holds the events {str(as_read[row])!r}, and "
            "none is at time 0 to say which is its own. Pass events and event_id to "
            "mne.read_epochs_eeglab, or cut the epochs at their events."
        )
    return np.asarray(at_zero[rows])


def _names_as_read(epochs: mne.BaseEpochs) -> Array:
    """Join the names of a code that has several, as tags."""
    by_code: dict[int, list[str]] = {}
    for name, code in epochs.event_id.items():
        by_code.setdefault(code, []).append(name)
    return np.array(["/".join(by_code.get(x, ())) for x in epochs.events[:, 2]], str)


@lru_cache(1)
def _read_eeglab_names(path: Path, _modified: int) -> tuple[Array, Array]:
    """Return each epoch's name as MNE gives it, and that of its events at time 0."""
    with mne.use_log_level("error"):
        epochs, events = mne.read_epochs_eeglab(path), mne.read_annotations(path)
    sfreq, n_times = epochs.info["sfreq"], len(epochs.times)
    owners, samples = np.divmod(np.rint(sfreq * events.onset).astype(int), n_times)
    # Resampling rounds an event's latency.
    at_zero = np.abs(epochs.times[samples]) < 1.5 / sfreq
    names = [
        "/".join(events.description[(owners == k) & at_zero].tolist())
        or (name if np.count_nonzero(owners == k) < 2 else "")
        for k, name in enumerate(_names_as_read(epochs).tolist())
    ]
    return _names_as_read(epochs), np.array(names)


def _tagged(names: Array, tags: str) -> Array:
    wanted = set(tags.split("/"))
    return np.array([wanted <= set(name.split("/")) for name in names], bool)


def _check_own_events(names: set[str], tags: str) -> None:
    """Refuse EEGLAB's lists of events, once they are saved without their times.

    Unlike true tags, they have one event both in the first place and further on.
    """
    lists = sorted(name.split("/") for name in map(str, names) if "/" in name)
    tag = tags.partition("/")[0]
    if any(x[0] == tag for x in lists) and any(x.count(tag) > 1 for x in lists):
        raise ValueError(
            f"Epochs such as {'/'.join(max(lists, key=lambda x: x.count(tag)))!r} are "
            "named after all the events inside them, as EEGLAB does, so "
            f"{tags!r} would take other conditions' trials too. Pass the epochs as "
            "read from the .set file, or name each after its own event."
        )
