"""Epochs as trials with weights, whose sum is the response or the contrast."""

import copy
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import compress
from typing import Any, TypeAlias

import mne
import numpy as np

from .._inference.linear_model import Contrast, LinearModel
from .._types import DesignTable, Weights
from .._wording import listed
from .arguments import check_response
from .averages import combine_averages
from .columns import Rows
from .events import event_names, select_epochs
from .identity import rows_for_epochs, take_rows
from .recording import Conditions, Recording, mix
from .regression import make_regressions
from .weights import are_weights, comparisons, formula, mixture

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
    contrast: Weights | Sequence[Weights],
    design: DesignTable = None,
    loaded: mne.BaseEpochs | None = None,
    of_population: bool = False,
) -> Recording:
    """Weigh epochs or averages by a contrast or a design; one average stays as it is.

    A caller who has ``loaded`` the epochs already passes those too. Only a population
    can test a list of contrasts.
    """
    if isinstance(contrast, list | tuple) and not of_population:
        raise ValueError(
            "contrast must be one dict of weights here, such as {'faces': 1, 'cars': "
            "-1}. Only apply_ecdmtl_population tests a list of them."
        )
    contrasts = comparisons(contrast, "contrast")
    if not isinstance(data, list | tuple):
        check_response("evoked", data)
    if design is not None and not isinstance(data, mne.BaseEpochs):
        raise ValueError(
            "design has a row for each trial, so it needs epochs, and not their "
            "average. For a design over people, use apply_ecdmtl_population."
        )
    if isinstance(data, list | tuple):
        return combine_averages(data, contrasts)
    for each in contrasts if design is None else ():
        _check_contrast(data, each)
    if isinstance(data, mne.Evoked):
        return Recording(data)
    epochs = load(data) if loaded is None else loaded
    if not len(epochs):
        raise ValueError("No epoch is left. See epochs.drop_log, and reject fewer.")
    if design is None:
        modelled, conditions = _of_conditions(epochs, contrasts)
    else:
        modelled, conditions = _of_design(data, epochs, contrast, design)
    trials = epochs.get_data(copy=False)
    weights = modelled.scale * modelled.model.weights
    evoked = mne.EvokedArray(
        mix(weights, trials, modelled.order),
        epochs.info,
        comment="; ".join(conditions.contrast_names),
        nave=max(round(1 / np.sum(weights**2)), 1),
        verbose="error",
    )
    return Recording(
        _timed_like(evoked, epochs), trials, modelled, conditions=conditions
    )


def with_regressors(
    data: PersonData, contrast: Weights | Sequence[Weights], regressors: Sequence[str]
) -> Recording:
    """Fit some columns of the epochs' metadata, which the contrast weighs."""
    if not isinstance(data, mne.BaseEpochs) or data.metadata is None:
        raise ValueError(
            "regressors are columns of epochs.metadata, so they need epochs that have "
            "metadata. For columns that describe people, use design."
        )
    if missing := [name for name in regressors if name not in data.metadata]:
        raise ValueError(
            f"epochs.metadata has no column {missing[0]!r}. Choose regressors from "
            f"{listed(map(repr, data.metadata), 20)}."
        )
    return as_recording(data, contrast, data.metadata[list(regressors)], None, True)


def load(epochs: mne.BaseEpochs) -> mne.BaseEpochs:
    """Read the data. That drops bad epochs, which must not happen to the caller's."""
    return epochs if epochs.preload else epochs.copy().load_data()


def _of_design(
    given: mne.BaseEpochs, loaded: mne.BaseEpochs, effects: Any, design: DesignTable
) -> tuple[Contrast, Conditions]:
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
    every = make_regressions(design, effects, rows)
    contrast, tested = every[0].take(in_time), [x.model.effect for x in every]
    size = np.sqrt(len(in_time) * np.sum(contrast.model.weights**2))
    # The columns are centred, so the first is the mean of all trials.
    mean, names = np.eye(len(tested[0]))[0], [formula(x.effect) for x in every]
    parts = np.array([mean, *tested]), names, np.array(tested), mean
    conditions = Conditions(["mean", *names], *parts, event_names(loaded))
    return replace(contrast, scale=float(1 / size)), conditions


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


def _of_conditions(
    epochs: mne.BaseEpochs, contrasts: list[Any]
) -> tuple[Contrast, Conditions]:
    """Model the epochs that count, with a mean for each condition.

    Names can overlap, so a condition is the set of names that an epoch answers to.
    """
    if is_mean := contrasts == [None]:
        contrasts = [{", ".join(epochs.event_id): 1}]
    contrast = mixture(contrasts)
    terms = {name: weight for name, weight in contrast.items() if weight}
    members = {
        name: np.ones(len(epochs), bool) if is_mean else select_epochs(epochs, name)
        for name in terms
    }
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
            f"The conditions of {contrasts[0]!r} hold the same epochs, which cancel. "
            "Name conditions that differ."
        )
    in_time = np.argsort(epochs.events[:, 0], kind="stable")
    used = in_time[weights[in_time] != 0]
    # Each is called after its first epoch, so that no result depends on a name.
    _, first, which = np.unique(
        parts.T[used] != 0, return_index=True, return_inverse=True, axis=0
    )
    names = np.char.mod("%09d", first[which.ravel()])
    effect = {name: weights[used][names == name].sum() for name in np.unique(names)}
    model = LinearModel.of_conditions(names, effect)

    masks = np.array(list(members.values()))
    shares = masks[:, used] @ model.design / masks.sum(axis=1, keepdims=True)
    tested = np.array([[own.get(name, 0) for name in terms] for own in contrasts])
    means = shares / shares.sum(axis=1, keepdims=True).clip(1e-300)
    called = np.array([" & ".join(compress(terms, own)) for own in masks.T])
    called = event_names(epochs) if is_mean else called
    effects = [*map(formula, contrasts)], tested @ shares, model.design.mean(axis=0)
    return Contrast(model, used), Conditions([*terms], means, *effects, called)


def _timed_like(evoked: mne.Evoked, epochs: mne.BaseEpochs) -> mne.Evoked:
    """Undo MNE's rounding to whole samples from 0, which decimated epochs are not."""
    evoked.shift_time(epochs.times[0], relative=False)
    evoked.baseline = epochs.baseline
    return evoked


def name_grand_average(evoked: mne.Evoked) -> list[str]:
    """Return a message for an average of people, by the names that MNE gives."""
    found = re.search(r"grand[ _-]?av", evoked.comment or "", re.IGNORECASE)
    return [_GRAND_AVERAGE] if found else []
