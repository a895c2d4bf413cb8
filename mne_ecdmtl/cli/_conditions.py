"""Find the condition or the contrast that the user typed among those of a file."""

import html
import math
import re
import unicodedata
import warnings
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass

import mne

from .._prepare.trials import select_epochs
from .._types import Contrast

_ESCAPE = re.compile(r"&#\d+;")
# In the name that MNE gives an average of several events: "0.5 * a/x + 0.5 * a/y".
_SHARE = re.compile(r"(\d\.\d+) [*\N{MULTIPLICATION SIGN}] (.+)")
# What sets a weight, unlike the signs of a query.
_WEIGHT_SIGN = re.compile(r"(?<![<>=!])=(?!=)")


@dataclass(frozen=True)
class Selection:
    """What is to be tested: the arguments of ``apply_ecdmtl``, and their wording."""

    data: mne.Evoked | mne.BaseEpochs
    contrast: Contrast
    description: str


def from_averages(
    evokeds: list[mne.Evoked], condition: str | None, contrast: Sequence[str] | None
) -> Selection:
    """Choose an average, or add several up with weights."""
    averages = {
        str(index): evoked
        for index, evoked in enumerate(evokeds)
        # A file of standard errors only is refused later, with the reason.
        if evoked.kind == "average" or len(evokeds) == 1
    }
    for evoked in averages.values():
        evoked.comment = _as_typed(evoked.comment or "")
    names = {number: evoked.comment for number, evoked in averages.items()}
    if contrast is None:
        number = _find_average(names, condition)
        evoked = averages[number]
        facts = f"average number {number}, nave {evoked.nave:g}"
        evoked.comment = _short_name(names[number], condition)
        return Selection(evoked, None, f"{evoked.comment!r} ({facts})")
    terms = read_weights(contrast, names.values())
    weights = _distinct([(_find_average(names, name), x) for name, x in terms])
    evoked = mne.combine_evoked([averages[x] for x in weights], list(weights.values()))
    called = [
        _short_name(names[x], y) for x, (y, _) in zip(weights, terms, strict=True)
    ]
    evoked.comment = _formula(list(zip(called, weights.values(), strict=True)))
    facts = f"average numbers {', '.join(weights)}"
    return Selection(evoked, None, f"{evoked.comment} ({facts})")


def from_epochs(
    epochs: mne.BaseEpochs, condition: str | None, contrast: Sequence[str] | None
) -> Selection:
    """Choose the trials of a condition or a contrast; by default all of them."""
    epochs.event_id = {_as_typed(name): code for name, code in epochs.event_id.items()}
    if contrast is not None:
        terms = read_weights(contrast, epochs.event_id)
        counts = ", ".join(str(len(_find_trials(epochs, name))) for name, _ in terms)
        description = f"{_formula(terms)} (trials: {counts})"
        return Selection(epochs, _distinct(terms), description)
    if condition is not None:
        epochs = _find_trials(epochs, _as_typed(condition))
    names = ", ".join(map(repr, epochs.event_id))
    return Selection(epochs, None, f"{names} (trials: {len(epochs)})")


def _as_typed(name: str) -> str:
    """Restore what FIF's Latin-1 lacks, and compose accents."""
    # MNE writes such characters as "&#24038;", and other programs in UTF-8.
    with suppress(UnicodeError):
        name = name.encode("latin-1").decode("utf-8")
    return unicodedata.normalize(
        "NFC", _ESCAPE.sub(lambda x: html.unescape(x[0]), name)
    )


def _find_average(names: dict[str, str], condition: str | None) -> str:
    """Return the number of the average with this name, or else with this number."""
    condition = None if condition is None else _as_typed(condition)
    named = [number for number, name in names.items() if condition in (None, name)]
    if not named and condition is not None and condition not in names:
        named = _tagged(names, condition)
    if len(named) != 1 and condition not in names:
        problem = (
            "The file holds several responses"
            if condition is None
            else f"{len(named) or 'No'} responses are called {condition!r}"
        )
        choices = ", ".join(f"{number} {name!r}" for number, name in names.items())
        raise ValueError(f"{problem}. Give --condition a number or a name: {choices}.")
    chosen = named[0] if len(named) == 1 else str(condition)
    if condition in names and {condition, *named} != {chosen}:
        warnings.warn(
            f"{condition!r} is both a name and a number in this file. Using number "
            f"{chosen}, which is called {names[chosen]!r}; a name that one average "
            "alone has comes first.",
            RuntimeWarning,
            stacklevel=2,
        )
    return chosen


def _tagged(names: dict[str, str], tags: str) -> list[str]:
    """Return the averages that ``epochs[tags]`` can have given: the fullest ones."""
    events = {number: _events(name) for number, name in names.items()}
    fitting = {number: own for number, own in events.items() if _all_have(own, tags)}
    return [
        x for x, own in fitting.items() if not any(own < y for y in fitting.values())
    ]


def _events(comment: str) -> set[str]:
    """Return the events of an average, by its name; a difference has none."""
    terms = [_SHARE.fullmatch(each) for each in comment.split(" + ")]
    if " - " in comment or (len(terms) > 1 and not all(terms)):
        return set()
    return {each[2] for each in terms if each} or {comment}


def _all_have(events: set[str], tags: str) -> bool:
    wanted = set(tags.split("/"))
    return bool(events) and all(wanted <= set(each.split("/")) for each in events)


def _short_name(comment: str, asked: str | None) -> str:
    """Call a mixture by its tags, since its shares differ between people."""
    events = _events(comment)
    return asked if asked and len(events) > 1 and _all_have(events, asked) else comment


def _find_trials(epochs: mne.BaseEpochs, name: str) -> mne.BaseEpochs:
    known = mne.event.match_event_names(epochs.event_id, [name], on_missing="ignore")
    if (known or epochs.metadata is not None) and select_epochs(epochs, name).any():
        return epochs[name]
    present = [x for x, code in epochs.event_id.items() if code in epochs.events[:, 2]]
    raise ValueError(
        f"No trials are called {name!r}. Give one of these names, or a tag between "
        f"their slashes: {', '.join(map(repr, present))}."
    )


def read_weights(
    words: Sequence[str], names: Collection[str], option: str = "--contrast"
) -> list[tuple[str, float]]:
    """Read ``A B`` as A minus B, and ``A=1 B=-1`` as weights."""
    words = [_as_typed(word) for word in words]
    # A name may itself look like a weight, as "load=2" does.
    if len(words) == 2 and all(x in names or not _WEIGHT_SIGN.search(x) for x in words):
        return list(zip(words, (1.0, -1.0), strict=True))
    return [_weighted(word, option) for word in words]


def _weighted(word: str, option: str) -> tuple[str, float]:
    name, _, number = word.rpartition("=")
    try:
        weight = float(number)
    except ValueError:
        weight = math.nan
    if not (name and name[-1] not in "<>=!" and weight and math.isfinite(weight)):
        raise ValueError(
            f"{option} takes two names, for the first minus the second, or a weight "
            f"other than 0 for each name, as in faces=1 cars=-1; got {word!r}."
        )
    return name, weight


def _distinct(terms: list[tuple[str, float]]) -> dict[str, float]:
    if len(dict(terms)) < len(terms):
        raise ValueError("--contrast has the same condition twice. Name each once.")
    return dict(terms)


def _formula(terms: list[tuple[str, float]]) -> str:
    parts = []
    for name, weight in terms:
        factor = "" if abs(weight) == 1 else f"{abs(weight):g} * "
        parts.append(f"{'-' if weight < 0 else '+'} {factor}{name}")
    return " ".join(parts).removeprefix("+ ")
