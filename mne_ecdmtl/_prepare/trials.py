"""Epochs as trials with weights, whose sum is the response or the contrast."""

import copy
import re
from collections.abc import Iterator

import mne
import numpy as np

from .._inference.linear_model import LinearModel, Regression
from .._types import Array, Contrast, DesignTable
from .arguments import check_response
from .recording import Recording, mix
from .regression import (
    Rows,
    are_weights,
    formula,
    make_regression,
    table_items,
    take_rows,
)

# Weights that cancel but for this share of their size do cancel.
_ROUNDING = 1e-12
# Conditions lie apart if they make this few stretches, with this many trials in each.
# A random order gives about as many stretches as the rarer condition has trials.
_FEW_STRETCHES, _TRIALS_A_STRETCH = 8, 5

_GRAND_AVERAGE = (
    "This is a grand average, which hides how the people differ and blurs their "
    "sources. Its p-values take it for one person's, and it can be empty where the "
    "people respond. Pass each person's response to apply_ecdmtl_population or "
    "apply_ecdmtl_group, or their files to 'mne-ecdmtl population' or 'mne-ecdmtl "
    "group'."
)


def as_recording(
    data: mne.Evoked | mne.BaseEpochs,
    contrast: Contrast,
    design: DesignTable = None,
    loaded: mne.BaseEpochs | None = None,
) -> Recording:
    """Average epochs under a contrast or a design; an average stays as it is.

    A caller who has ``loaded`` them already passes those too.
    """
    check_response("evoked", data)
    if design is None:
        _check_contrast(data, contrast)
    elif isinstance(data, mne.Evoked):
        raise ValueError(
            "design has a row for each trial, so it needs epochs, and not their "
            "average. For a design over people, use apply_ecdmtl_population."
        )
    if isinstance(data, mne.Evoked):
        return Recording(data)
    epochs = load(data) if loaded is None else loaded
    if not len(epochs):
        raise ValueError("No epoch is left. See epochs.drop_log, and reject fewer.")
    trials, regression, scale = epochs.get_data(copy=False), None, 1.0
    if design is None:
        used, model = _model(epochs, contrast)
        name = formula(contrast) if contrast else ", ".join(epochs.event_id)
    else:
        regression = _regression(data, epochs, contrast, design)
        used, model, name = (
            regression.order,
            regression.model,
            formula(regression.effect),
        )
        scale = float(1 / np.sqrt(len(used) * np.sum(model.weights**2)))
    evoked = mne.EvokedArray(
        mix(scale * model.weights, trials, used),
        epochs.info,
        comment=name,
        nave=max(round(1 / np.sum((scale * model.weights) ** 2)), 1),
        verbose="error",
    )
    evoked = _timed_like(evoked, epochs)
    return Recording(evoked, trials, used, model, regression, scale)


def load(epochs: mne.BaseEpochs) -> mne.BaseEpochs:
    """Read the data. That drops bad epochs, which must not happen to the caller's."""
    return epochs if epochs.preload else epochs.copy().load_data()


def _regression(
    given: mne.BaseEpochs,
    loaded: mne.BaseEpochs,
    contrast: Contrast,
    design: DesignTable,
) -> Regression:
    """Model the epochs in the order of time, less those that loading has rejected."""
    kept = np.flatnonzero(np.isin(given.selection, loaded.selection))
    design = take_rows(table_items(design), kept, len(given.events))
    rows = Rows([f"epoch {index}" for index in kept], "epochs", "contrast")
    in_time = np.argsort(loaded.events[:, 0], kind="stable")
    return make_regression(design, contrast, rows).sorted(in_time)


def average(data: mne.Evoked | mne.BaseEpochs, contrast: Contrast = None) -> mne.Evoked:
    """Return the response that the method tests."""
    return as_recording(data, contrast).evoked


def single_trials(epochs: mne.BaseEpochs) -> Iterator[mne.Evoked]:
    """Yield each epoch as a response of its own."""
    # Iterating moves a cursor, which must not be the caller's.
    for evoked in copy.copy(epochs).iter_evoked(copy=True):
        yield _timed_like(evoked, epochs)


def _check_contrast(data: mne.Evoked | mne.BaseEpochs, contrast: Contrast) -> None:
    """Refuse anything but an average, or epochs with weights for their conditions."""
    if contrast is None:
        return
    if isinstance(data, mne.Evoked):
        raise ValueError(
            "contrast needs epochs. For averages, pass their difference: "
            "mne.combine_evoked([first, second], weights=[1, -1])."
        )
    if not are_weights(contrast):
        raise ValueError(
            "contrast must give a weight to each condition by its name, and not all "
            f"0, such as {{'faces': 1, 'cars': -1}}; got {contrast!r}."
        )
    for name in contrast:
        select_epochs(data, name)


def select_epochs(epochs: mne.BaseEpochs, name: str) -> Array:
    """Mark the epochs of ``epochs[name]``: by name, by tags, or by their metadata."""
    names = mne.event.match_event_names(epochs.event_id, [name], on_missing="ignore")
    if names:
        return np.isin(epochs.events[:, 2], [epochs.event_id[each] for each in names])
    unknown = (
        f"The epochs have no condition {name!r}. Choose from {list(epochs.event_id)}"
    )
    # Without pandas, MNE reads metadata as a list.
    if not hasattr(epochs.metadata, "eval"):
        raise ValueError(f"{unknown}. A query would need metadata, and pandas.")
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


def _model(epochs: mne.BaseEpochs, contrast: Contrast) -> tuple[Array, LinearModel]:
    """Return the epochs that count, and a model with a mean for each condition.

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
    return used, LinearModel.of_conditions(names, effect)


def _timed_like(evoked: mne.Evoked, epochs: mne.BaseEpochs) -> mne.Evoked:
    """Undo MNE's rounding to whole samples from 0, which decimated epochs are not."""
    evoked.shift_time(epochs.times[0], relative=False)
    evoked.baseline = epochs.baseline
    return evoked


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
