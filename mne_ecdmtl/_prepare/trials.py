"""Epochs as trials with weights, whose sum is the response or the contrast."""

import copy
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TypeAlias

import mne
import numpy as np

from .._inference.linear_model import Contrast, LinearModel
from .._types import DesignTable, Weights
from .arguments import check_response
from .averages import combine_averages
from .columns import Rows
from .events import select_epochs
from .identity import rows_for_epochs, take_rows
from .recording import Recording, mix
from .regression import are_weights, formula, make_regression

# Weights that cancel but for this share of their size do cancel.
_ROUNDING = 1e-12

# An average, epochs, or the averages of several conditions.
PersonData: TypeAlias = mne.Evoked | mne.BaseEpochs | Sequence[mne.Evoked]

_GRAND_AVERAGE = (
    "This is a grand average, so its p-values are about these people's mean, and not "
    "about their population, and it can be empty where they respond. Pass each "
    "person's response to apply_ecdmtl_population or apply_ecdmtl_group, or their "
    "files to 'mne-ecdmtl population' or 'mne-ecdmtl group'."
)


def as_recording(
    data: PersonData,
    contrast: Weights,
    design: DesignTable = None,
    loaded: mne.BaseEpochs | None = None,
) -> Recording:
    """Weigh epochs or averages by a contrast or a design; one average stays as it is.

    A caller who has ``loaded`` the epochs already passes those too.
    """
    if not isinstance(data, list | tuple):
        check_response("evoked", data)
    if design is not None and not isinstance(data, mne.BaseEpochs):
        raise ValueError(
            "design has a row for each trial, so it needs epochs, and not their "
            "average. For a design over people, use apply_ecdmtl_population."
        )
    if isinstance(data, list | tuple):
        return combine_averages(data, contrast)
    if design is None:
        _check_contrast(data, contrast)
    if isinstance(data, mne.Evoked):
        return Recording(data)
    epochs = load(data) if loaded is None else loaded
    if not len(epochs):
        raise ValueError("No epoch is left. See epochs.drop_log, and reject fewer.")
    if design is None:
        modelled = _of_conditions(epochs, contrast)
        name = formula(contrast) if contrast else ", ".join(epochs.event_id)
    else:
        modelled = _of_design(data, epochs, contrast, design)
        name = formula(modelled.effect)
    trials = epochs.get_data(copy=False)
    weights = modelled.scale * modelled.model.weights
    evoked = mne.EvokedArray(
        mix(weights, trials, modelled.order),
        epochs.info,
        comment=name,
        nave=max(round(1 / np.sum(weights**2)), 1),
        verbose="error",
    )
    return Recording(_timed_like(evoked, epochs), trials, modelled)


def load(epochs: mne.BaseEpochs) -> mne.BaseEpochs:
    """Read the data. That drops bad epochs, which must not happen to the caller's."""
    return epochs if epochs.preload else epochs.copy().load_data()


def _of_design(
    given: mne.BaseEpochs, loaded: mne.BaseEpochs, effect: Weights, design: DesignTable
) -> Contrast:
    """Model the epochs in the order of time, less those that loading has rejected."""
    kept = np.flatnonzero(np.isin(given.selection, loaded.selection))
    design = {
        name: take_rows(column, kept)
        if np.shape(column) == given.selection.shape
        else column
        for name, column in rows_for_epochs(design, given).items()
    }
    rows = Rows([f"epoch {index}" for index in kept], "epochs", "contrast")
    in_time = np.argsort(loaded.events[:, 0], kind="stable")
    contrast = make_regression(design, effect, rows).take(in_time)
    size = np.sqrt(len(in_time) * np.sum(contrast.model.weights**2))
    return replace(contrast, scale=float(1 / size))


def average(data: PersonData, contrast: Weights = None) -> mne.Evoked:
    """Return the response that the method tests."""
    return as_recording(data, contrast).evoked


def single_trials(epochs: mne.BaseEpochs) -> Iterator[mne.Evoked]:
    """Yield each epoch as a response of its own."""
    # Iterating moves a cursor, which must not be the caller's.
    for evoked in copy.copy(epochs).iter_evoked(copy=True):
        yield _timed_like(evoked, epochs)


def _check_contrast(data: mne.Evoked | mne.BaseEpochs, contrast: Weights) -> None:
    """Refuse anything but an average, or epochs with weights for their conditions."""
    if contrast is None:
        return
    if isinstance(data, mne.Evoked):
        raise ValueError(
            "contrast needs epochs, or a list with an average for each condition. Pass "
            "[first, second], each with its name as its comment."
        )
    if not are_weights(contrast):
        raise ValueError(
            "contrast must give a weight to each condition by its name, and not all "
            f"0, such as {{'faces': 1, 'cars': -1}}; got {contrast!r}."
        )
    for name in contrast:
        select_epochs(data, name)


def _of_conditions(epochs: mne.BaseEpochs, contrast: Weights) -> Contrast:
    """Model the epochs that count, with a mean for each condition.

    Names can overlap, so a condition is the set of names that an epoch answers to.
    """
    terms = {name: weight for name, weight in (contrast or {}).items() if weight}
    members = {name: select_epochs(epochs, name) for name in terms}
    if contrast is None:
        terms, members = {"all": 1}, {"all": np.ones(len(epochs), bool)}
    for name, own in members.items():
        if not own.any():
            raise ValueError(
                f"No epoch of condition {name!r} is left. See epochs.drop_log, and "
                "reject fewer."
            )
        if own.sum() == 1 and len(members) > 1:
            raise ValueError(
                f"The condition {name!r} has one trial, whose own noise would pass for "
                "the effect. Pass at least 2, or leave it out of the contrast."
            )
    parts = np.array([terms[x] / own.sum() * own for x, own in members.items()])
    weights = parts.sum(axis=0)
    weights[np.abs(weights) < _ROUNDING * np.abs(parts).sum(axis=0)] = 0
    if not weights.any():
        raise ValueError(
            f"The conditions of {contrast!r} hold the same epochs, which cancel. Name "
            "conditions that differ."
        )
    in_time = np.argsort(epochs.events[:, 0], kind="stable")
    used = in_time[weights[in_time] != 0]
    # Each is called after its first epoch, so that no result depends on a name.
    _, first, which = np.unique(
        parts.T[used] != 0, return_index=True, return_inverse=True, axis=0
    )
    names = np.char.mod("%09d", first[which.ravel()])
    effect = {name: weights[used][names == name].sum() for name in np.unique(names)}
    return Contrast(LinearModel.of_conditions(names, effect), used)


def _timed_like(evoked: mne.Evoked, epochs: mne.BaseEpochs) -> mne.Evoked:
    """Undo MNE's rounding to whole samples from 0, which decimated epochs are not."""
    evoked.shift_time(epochs.times[0], relative=False)
    evoked.baseline = epochs.baseline
    return evoked


def name_grand_average(evoked: mne.Evoked) -> list[str]:
    """Return a message for an average of people, by the names that MNE gives."""
    found = re.search(r"grand[ _-]?av", evoked.comment or "", re.IGNORECASE)
    return [_GRAND_AVERAGE] if found else []
