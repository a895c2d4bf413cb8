"""Find the condition or the contrast that the user typed among those of a file."""

import html
import math
import re
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import mne
import numpy as np

from .._prepare.averages import events_of, tagged
from .._prepare.columns import plain
from .._prepare.events import event_names, select_epochs
from .._types import Weights
from .._wording import listed

_ESCAPE = re.compile(r"&#\d+;")
# What programs add to an average's name, and what they write where it has none.
_COUNT = re.compile(r"\(?\bn(ave)? ?= ?\d+\)?", re.IGNORECASE)
_UNNAMED = {"", "nocomment", "unknown", "none"}
# What sets a weight, unlike the signs of a query.
_WEIGHT_SIGN = re.compile(r"(?<![<>=!])=(?!=)")


@dataclass(frozen=True)
class Selection:
    """What is to be tested: the arguments of ``apply_ecdmtl``, and their wording."""

    data: mne.Evoked | mne.BaseEpochs | list[mne.Evoked]
    contrast: Weights
    description: str
    # What the averages that were chosen by their numbers are called.
    numbered: dict[str, str] = field(default_factory=dict)

    @property
    def parts(self) -> list[Any]:
        """The averages, or else the one response."""
        return self.data if isinstance(self.data, list) else [self.data]

    @property
    def info(self) -> mne.Info:
        """The header, of which a file has one."""
        return self.parts[0].info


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
    terms = (
        [(condition, 1.0)]
        if contrast is None
        else read_weights(contrast, names.values())
    )
    chosen = [_find_average(names, word) for word, _ in terms]
    numbered = {
        x: names[x]
        for x, (y, _) in zip(chosen, terms, strict=True)
        if x == y != names[x]
    }
    called = [_short_name(names[x], y) for x, (y, _) in zip(chosen, terms, strict=True)]
    if contrast is None:
        evoked = averages[chosen[0]]
        evoked.comment, facts = (
            called[0],
            f"average number {chosen[0]}, nave {evoked.nave:g}",
        )
        return Selection(evoked, None, f"{evoked.comment!r} ({facts})", numbered)
    if numbered and any(str(x).isdecimal() and x not in numbered for x, _ in terms):
        raise ValueError(
            "--contrast would take one number as an average's name, and another as its "
            f"place in the file. Give names only: "
            f"{listed(map(repr, names.values()), 20)}."
        )
    weights = _distinct([(x, y) for x, (_, y) in zip(chosen, terms, strict=True)])
    for number, name in zip(chosen, called, strict=True):
        averages[number].comment = (
            name if name and called.count(name) == 1 else f"{name} #{number}"
        )
    by_name = {averages[number].comment: weight for number, weight in weights.items()}
    description = (
        f"{_formula([*by_name.items()])} (average numbers {', '.join(chosen)})"
    )
    return Selection([averages[x] for x in chosen], by_name, description, numbered)


def check_numbers_agree(numbered: Mapping[str, Mapping[str, str]]) -> None:
    """Refuse a number that stands for other conditions in different people's files."""
    firsts: dict[str, tuple[set[str], str, str]] = {}
    for person, own in numbered.items():
        for number, name in own.items():
            events = {
                plain(_COUNT.sub("", x.replace(person, "")))
                for x in events_of(name) or [name]
            }
            if events <= _UNNAMED:
                continue
            theirs, other, called = firsts.setdefault(number, (events, person, name))
            if theirs != events:
                raise ValueError(
                    f"Average number {number} is {called!r} for {other}, and {name!r} "
                    f"for {person}. Give the conditions' names, and spell them alike "
                    "in all files."
                )


def from_epochs(
    epochs: mne.BaseEpochs, condition: str | None, contrast: Sequence[str] | None
) -> Selection:
    """Choose the trials of a condition or a contrast; by default all of them."""
    own, codes = np.unique(event_names(epochs), return_inverse=True)
    if not {*own} <= {*epochs.event_id}:
        epochs.events[:, 2] = codes
        epochs.event_id = {name: code for code, name in enumerate(own.tolist())}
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
        named = [
            x
            for x, y in zip(names, tagged([*names.values()], condition), strict=True)
            if y
        ]
    if len(named) != 1 and condition not in names:
        problem = (
            "The file holds several responses"
            if condition is None
            else f"{len(named) or 'No'} responses are called {condition!r}"
        )
        choices = ", ".join(f"{number} {name!r}" for number, name in names.items())
        raise ValueError(f"{problem}. Give --condition a number or a name: {choices}.")
    return named[0] if len(named) == 1 else str(condition)


def _short_name(comment: str, asked: str | None) -> str:
    """Call a mixture by its tags, since its shares differ between people."""
    is_mixture = len(events_of(comment)) > 1
    return asked if asked and is_mixture and tagged([comment], asked)[0] else comment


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
    if len(words) == 2 and all(x in names or not has_weight(x) for x in words):
        return list(zip(words, (1.0, -1.0), strict=True))
    return [_weighted(word, option) for word in words]


def has_weight(word: str) -> bool:
    """Say whether a word sets a weight, and is no query."""
    return bool(_WEIGHT_SIGN.search(word))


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
