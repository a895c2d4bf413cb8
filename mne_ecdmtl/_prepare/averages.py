"""One person's conditions as a list of averages, each with its own header."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import mne
import numpy as np

from .._types import Array
from .._wording import listed
from .arguments import check_type
from .filters import as_text, filters_differ, passband
from .recording import Averages, Conditions, Recording
from .weights import are_weights, formula, mixture

# In the name that MNE gives an average of several events: "0.5 * a/x + 0.5 * a/y".
_SHARE = re.compile(r"(\d\.\d+) [*\N{MULTIPLICATION SIGN}] (.+)")


def combine_averages(evokeds: Sequence[mne.Evoked], contrasts: list[Any]) -> Recording:
    """Weigh the averages by their comments, on the channels that all have.

    The response of several contrasts is a mixture of them, which serves the checks.
    """
    for each in evokeds:
        check_type("each item of the list", each, mne.Evoked)
    evokeds = [each for each in evokeds if each.kind != "standard_error"]
    names = [str(each.comment) for each in evokeds]
    if not (evokeds and are_weights(contrasts[0])):
        raise TypeError(
            f"A list of averages needs a contrast that weighs their comments "
            f"({listed(map(repr, names))}), such as {{'faces': 1, 'cars': -1}}; got "
            f"{contrasts[0]!r}. For one of them, pass evokeds[0]; for people, use "
            "apply_ecdmtl_population."
        )
    weights = _weights(evokeds, names, contrast := mixture(contrasts))
    # No result may depend on the order of the list.
    picks = sorted(np.flatnonzero(weights), key=lambda k: (names[k], weights[k]))
    parts, weights = _on_shared_channels([evokeds[k] for k in picks]), weights[picks]
    good = {
        frozenset({*evokeds[k].ch_names} - {*evokeds[k].info["bads"]}) for k in picks
    }
    _check_alike(parts)
    evoked = parts[0].copy()
    evoked.data = np.tensordot(weights, [each.data for each in parts], 1)
    evoked.nave = 1 / np.sum(weights**2 / [each.nave for each in parts])
    evoked.comment = "; ".join(formulas := [*map(formula, contrasts)])
    if any(each.baseline is None for each in parts):
        evoked.baseline = None
    # What one average has lost, all must lose.
    for each in parts[1:]:
        evoked.add_proj([x.copy() for x in each.info["projs"]], verbose="error")
    named = [name for name, weight in contrast.items() if weight]
    means = np.array([_weights(evokeds, names, {x: 1})[picks] for x in named])
    effects = np.array([_weights(evokeds, names, x)[picks] for x in contrasts])
    counts = np.array([each.nave for each in parts], float)
    means /= means.sum(axis=1, keepdims=True).clip(1e-300)
    conditions = Conditions(named, means, formulas, effects, counts / counts.sum())
    averages = Averages(parts, weights, len(good) > 1)
    return Recording(evoked, averages=averages, conditions=conditions)


def _weights(
    evokeds: Sequence[mne.Evoked], names: list[str], contrast: Mapping[str, float]
) -> Array:
    """Pool the averages that answer to one name, as their trials would be."""
    counts = np.array([each.nave for each in evokeds], float)
    weights, exact = np.zeros(len(names)), np.array(names)
    for name, weight in contrast.items():
        own = exact == name
        if not own.any():
            own = tagged(names, name)
        if not own.any():
            raise ValueError(
                f"No average has the comment {name!r}. Choose from "
                f"{listed(map(repr, names), 20)}, or set each one's comment."
            )
        if weight and counts[own].sum() < 2 <= counts.max():
            raise ValueError(
                f"The condition {name!r} has one trial, whose own noise would pass for "
                "the effect. Pass an average of at least 2, or mend its nave."
            )
        weights += weight * own * counts / counts[own].sum()
    if np.abs(weights).max() < 1e-12 * max(map(abs, contrast.values())):
        raise ValueError(
            f"The conditions of {contrast!r} hold the same averages, which cancel. "
            "Name conditions that differ."
        )
    return weights


def tagged(comments: Sequence[str], tags: str) -> Array:
    """Mark the averages that ``epochs[tags]`` can have given: the fullest ones."""
    wanted = set(tags.split("/"))
    fitting = [
        own if all(wanted <= set(x.split("/")) for x in own) else set()
        for own in map(events_of, comments)
    ]
    return np.array([bool(x) and not any(x < y for y in fitting) for x in fitting])


def events_of(comment: str) -> set[str]:
    """Return the events of an average, by its name; a difference has none."""
    terms = [_SHARE.fullmatch(each) for each in comment.split(" + ")]
    if " - " in comment or (len(terms) > 1 and not all(terms)):
        return set()
    return {each[2] for each in terms if each} or {comment}


def _on_shared_channels(evokeds: list[mne.Evoked]) -> list[mne.Evoked]:
    """Return copies with the same channels, bad in all if they are bad in any."""
    names = [x for x in evokeds[0].ch_names if all(x in y.ch_names for y in evokeds)]
    if not names:
        raise ValueError(
            "The averages share no channel. Pass conditions of one person and system."
        )
    bads = [x for x in names if any(x in each.info["bads"] for each in evokeds)]
    parts = [each.copy() for each in evokeds]
    for each in parts:
        if each.ch_names != names:
            each.pick(names, verbose="error")
        each.info["bads"] = bads
    return parts


def _check_alike(parts: list[mne.Evoked]) -> None:
    """Refuse processing that would turn a shared response into a difference."""
    first = parts[0]
    for each in parts[1:]:
        pair, step = f"{first.comment!r} and {each.comment!r}", 1 / first.info["sfreq"]
        if each.times.shape != first.times.shape or not np.allclose(
            each.times, first.times, 0, step / 100
        ):
            raise ValueError(
                f"The averages {pair} have different times. Crop and resample them "
                "alike."
            )
        ours, theirs = (passband(x.info, x.data[None]) for x in (first, each))
        stated = [[x.info["highpass"], x.info["lowpass"]] for x in (first, each)]
        if stated[0] != stated[1] and filters_differ(np.array([ours, theirs])).any():
            raise ValueError(
                f"The averages {pair} are filtered differently ({as_text(ours)} and "
                f"{as_text(theirs)}), so a response that they share would pass for a "
                "difference. Filter both recordings alike."
            )
        spans = [np.array(x.baseline, float) for x in (first, each) if x.baseline]
        if len(spans) == 2 and (np.abs(spans[0] - spans[1]) > step).any():
            raise ValueError(
                f"The averages {pair} have different baselines. Call apply_baseline on "
                "both, with one span."
            )
