"""Epochs as trials with weights, whose sum is the response or the contrast."""

import copy
from collections.abc import Iterator, Mapping
from numbers import Real
from typing import NamedTuple

import mne
import numpy as np

from .._types import Array, Contrast
from .arguments import check_response


class Recording(NamedTuple):
    """A response, and the trials behind it if there are any."""

    evoked: mne.Evoked
    trials: Array | None = None  # (n_epochs, n_channels, n_times), not to be written to
    weights: Array | None = None  # 0 for epochs outside the contrast


def as_recording(data: mne.Evoked | mne.BaseEpochs, contrast: Contrast) -> Recording:
    """Average epochs under a contrast; an average stays as it is."""
    check_contrast(data, contrast)
    if isinstance(data, mne.Evoked):
        return Recording(data)
    # Reading drops bad epochs, which must not happen to the caller's.
    epochs = data if data.preload else data.copy().load_data()
    if not len(epochs):
        raise ValueError("No epoch is left. See epochs.drop_log, and reject fewer.")
    trials, weights = epochs.get_data(copy=False), _weights(epochs, contrast)
    used = weights != 0
    evoked = mne.EvokedArray(
        np.tensordot(weights, trials, 1)
        if used.all()
        else np.tensordot(weights[used], trials[used], 1),
        epochs.info,
        comment=_name(epochs, contrast),
        nave=max(round(1 / np.sum(weights**2)), 1),
        verbose="error",
    )
    return Recording(_timed_like(evoked, epochs), trials, weights)


def average(data: mne.Evoked | mne.BaseEpochs, contrast: Contrast = None) -> mne.Evoked:
    """Return the response that the method tests."""
    return as_recording(data, contrast).evoked


def single_trials(epochs: mne.BaseEpochs) -> Iterator[mne.Evoked]:
    """Yield each epoch as a response of its own."""
    # Iterating moves a cursor, which must not be the caller's.
    for evoked in copy.copy(epochs).iter_evoked(copy=True):
        yield _timed_like(evoked, epochs)


def check_contrast(data: mne.Evoked | mne.BaseEpochs, contrast: Contrast) -> None:
    """Refuse anything but an average, or epochs with weights for their conditions."""
    check_response("evoked", data)
    if contrast is None:
        return
    if isinstance(data, mne.Evoked):
        raise ValueError(
            "contrast needs epochs. For averages, pass their difference: "
            "mne.combine_evoked([first, second], weights=[1, -1])."
        )
    if not (
        isinstance(contrast, Mapping)
        and all(isinstance(name, str) for name in contrast)
        and all(
            isinstance(x, Real) and np.isfinite(float(x)) for x in contrast.values()
        )
        and any(contrast.values())
    ):
        raise ValueError(
            "contrast must give a weight to each condition by its name, and not all "
            f"0, such as {{'faces': 1, 'cars': -1}}; got {contrast!r}."
        )
    for name in contrast:
        if not _codes(data, name):
            raise ValueError(
                f"The epochs have no condition {name!r}. Choose from "
                f"{list(data.event_id)}."
            )


def _codes(epochs: mne.BaseEpochs, name: str) -> list[int]:
    """Match a name as MNE does, with tags between slashes."""
    names = mne.event.match_event_names(epochs.event_id, [name], on_missing="ignore")
    return [epochs.event_id[each] for each in names]


def _weights(epochs: mne.BaseEpochs, contrast: Contrast) -> Array:
    if contrast is None:
        return np.full(len(epochs), 1 / len(epochs))
    weights = np.zeros(len(epochs))
    for name, weight in contrast.items():
        members = np.isin(epochs.events[:, 2], _codes(epochs, name))
        if weight and not members.any():
            raise ValueError(
                f"No epoch of condition {name!r} is left. See epochs.drop_log, and "
                "reject fewer."
            )
        weights[members] += weight / max(members.sum(), 1)
    if not weights.any():
        raise ValueError(
            f"The conditions of {contrast!r} hold the same epochs, which cancel. Name "
            "conditions that differ."
        )
    return weights


def _name(epochs: mne.BaseEpochs, contrast: Contrast) -> str:
    if contrast is None:
        return ", ".join(epochs.event_id)
    terms = (
        f"{'+' if weight > 0 else '-'} {f'{abs(weight):g} ' * (abs(weight) != 1)}{name}"
        for name, weight in contrast.items()
        if weight
    )
    return " ".join(terms).removeprefix("+ ")


def _timed_like(evoked: mne.Evoked, epochs: mne.BaseEpochs) -> mne.Evoked:
    """Undo MNE's rounding to whole samples from 0, which decimated epochs are not."""
    evoked.shift_time(epochs.times[0], relative=False)
    evoked.baseline = epochs.baseline
    return evoked
