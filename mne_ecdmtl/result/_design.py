"""The result of a design over trials or people, whose sources each have an effect."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from .._prepare.regression import formula
from .._types import Array
from ._foci import Focus, FocusTable, Track, TrackTable
from ._maps import FocusEstimate, TrackEstimate
from ._result import ECDMTLResult
from ._tables import Table

_FIELDS = "direction", "effect", "effect_error", "effect_time"
_SIZE = "nA*m (SE)"


@dataclass(frozen=True, eq=False)
class _EffectEstimate:
    effect: float
    effect_error: float
    effect_time: float
    direction: str
    values: Array
    adjusted: Array


@dataclass(frozen=True, eq=False)
class EffectFocusEstimate(_EffectEstimate, FocusEstimate):
    """A candidate source of an effect, in one window."""

    orientation: Array


@dataclass(frozen=True, eq=False)
class EffectTrackEstimate(_EffectEstimate, TrackEstimate):
    """A candidate source of an effect, over all samples."""

    courses: Array


@dataclass(frozen=True, kw_only=True)
class EffectFocus(Focus):
    """A source whose moment has the effect under test: a row of a design's foci.

    It has all that a :class:`Focus` has, and its ``moment`` is that of the effect.
    Arrays follow the order of the epochs, or of the result's ``people``.

    Attributes
    ----------
    direction : str
        ``"stronger"`` or ``"weaker"``, if the effect adds to or takes from a mean
        response that is clear there. Else the way that its current flows: ``"outward"``
        or ``"inward"`` from the middle of the brain, or else ``"rightward"``,
        ``"leftward"``, ``"forward"``, ``"backward"``, ``"upward"`` or ``"downward"``.
        The first word of each pair goes with a positive ``effect``.
    effect : float
        Its signed size at ``effect_time``, in A·m for a unit of the column.
    effect_error : float
        The standard error of that. It holds the spread of ``values``, and the doubt
        about the source's place and the head, which scales them all alike. So
        ``effect / effect_error`` is no test: ``pvalue`` is.
    effect_time : float
        When the effect is largest in the window, in seconds.
    orientation : ndarray, shape (3,)
        The axis of the moment, in the head frame, along which values are positive.
    values : ndarray, shape (n_rows,)
        Each trial's or person's moment at that time, in A·m, with the effect's other
        sources cancelled.
    adjusted : ndarray, shape (n_rows,)
        The same, less what the columns that are not under test explain.
    """

    direction: str
    effect: float
    effect_error: float
    effect_time: float
    orientation: Array = field(repr=False, compare=False)
    values: Array = field(repr=False, compare=False)
    adjusted: Array = field(repr=False, compare=False)


@dataclass(frozen=True, kw_only=True)
class EffectTrack(Track, EffectFocus):
    """A source of the effect over the whole response: a row of a design's tracks.

    It has all that a :class:`Track` and an :class:`EffectFocus` have. Its ``amplitude``
    is the effect at every sample, with the sign of ``effect``, and ``effect_time`` lies
    in the windows in which it is shown to exist.

    Attributes
    ----------
    courses : ndarray, shape (n_rows, n_times)
        Each trial's or person's moment along ``orientation``, in A·m.
    """

    courses: Array = field(repr=False, compare=False)


class _EffectTable(Table[Any]):
    """Adds the effect to a table of sources, and the people's values to its export."""

    def __init__(self, term: str, people: Sequence[str], *parts: Any) -> None:
        super().__init__(*parts)
        self._term, self._people = term, people

    def _fields(self) -> list[str]:
        return [*super()._fields(), *_FIELDS]

    def _columns(self) -> list[str]:
        values = (f"value_{name}" for name in self._people)
        return [*super()._columns(), "effect_unit", "term", *values]

    def _record(self, row: EffectFocus) -> list[Any]:
        values = row.values.tolist() if self._people else []
        return [*super()._record(row), "A*m", self._term, *values]

    def _own_cells(self, row: Any) -> dict[str, str]:
        cells = super()._own_cells(row)
        cells.pop(_SIZE, None)
        return cells | {
            "Peak": f"{round(1000 * row.effect_time)} ms",
            "Direction": row.direction,
            _SIZE: format_effect(row),
        }


class _EffectFocusTable(_EffectTable, FocusTable):
    pass


class _EffectTrackTable(_EffectTable, TrackTable):
    pass


def format_effect(source: EffectFocus) -> str:
    """Write an effect's size in nA·m, with its standard error in brackets."""
    return f"{1e9 * source.effect:+.3g} ({1e9 * source.effect_error:.2g})"


class ECDMTLDesignResult(ECDMTLResult):
    """Corrected p-values for the sources of an effect in a linear model.

    Get one from :func:`~mne_ecdmtl.apply_ecdmtl` with a ``design``. It offers all that
    an :class:`~mne_ecdmtl.ECDMTLResult` does, and its claims are about sources whose
    moment has the effect. Each of its foci is an :class:`EffectFocus`, and each track
    an :class:`EffectTrack`. Moments are for a unit of the column. Exported tables gain
    the effect's fields, and its formula as ``term``.

    Attributes
    ----------
    design : dict
        The table's columns, each a list of numbers or of text.
    effect : dict
        The weights that were tested, with all levels of a category named.
    tested : list of str
        The columns that those weights are about.
    weights : ndarray, shape (n_rows,)
        What sums the trials or people to the effect: ``weights @ focus.values`` is
        ``focus.effect``. An outlier's is lowered.
    """

    _estimate_type = EffectFocusEstimate
    _focus_type = EffectFocus
    _track_estimate_type = EffectTrackEstimate
    _track_type = EffectTrack
    _file_kind = "design result"

    def __init__(
        self,
        *,
        design: Mapping[str, Sequence[Any]],
        effect: Mapping[str, float],
        tested: Sequence[str],
        weights: Array,
        **parts: Any,
    ) -> None:
        super().__init__(**parts)
        self.design = {name: list(values) for name, values in design.items()}
        self.effect, self.tested = dict(effect), list(tested)
        self.weights = weights

    def _state(self) -> dict[str, Any]:
        own = {"design": self.design, "effect": self.effect, "tested": self.tested}
        return super()._state() | own | {"weights": self.weights}

    def _focus_table(self, *parts: Any) -> FocusTable:
        people = getattr(self, "people", ())
        return _EffectFocusTable(formula(self.effect), people, *parts)

    def _track_table(self, *parts: Any) -> TrackTable:
        people = getattr(self, "people", ())
        return _EffectTrackTable(formula(self.effect), people, *parts)

    def _facts(self) -> dict[str, str]:
        return design_facts(self) | super()._facts()


class ECDMTLPopulationResult(ECDMTLDesignResult):
    """Corrected p-values for the sources of an effect in a population.

    Get one from :func:`apply_ecdmtl_population` or :func:`read_ecdmtl`. It offers all
    that an :class:`~mne_ecdmtl.result.ECDMTLDesignResult` does, on the common source
    space. Its head frame is the first person's. Exported tables gain a column
    ``value_NAME`` for each person.

    Attributes
    ----------
    people : list of str
        The people's names, in the order of each focus's ``values``.
    diagnostics : dict
        As for one person, of the effect in the rows that are common to all: ``rank`` is
        their number, and ``n_confounded`` that of rows left out because the sensors
        differ with the design. ``people``, ``channels`` and ``dropped_channels`` are as
        in an :class:`ECDMTLGroupResult`.
    """

    _file_kind = "population result"

    def __init__(self, *, people: Sequence[str], **parts: Any) -> None:
        super().__init__(**parts)
        self.people = list(people)

    def _state(self) -> dict[str, Any]:
        return super()._state() | {"people": self.people}

    def _facts(self) -> dict[str, str]:
        return {"People": str(len(self.people))} | super()._facts()


def design_facts(result: ECDMTLResult) -> dict[str, str]:
    """Word the effect and what it is adjusted for, if a result has a design."""
    if not isinstance(result, ECDMTLDesignResult):
        return {}
    facts = {"Effect": formula(result.effect) if result.tested else "the mean"}
    if others := [name for name in result.design if name not in result.tested]:
        facts["Adjusted for"] = ", ".join(word_column(result, x) for x in others)
    return facts


def word_column(result: ECDMTLDesignResult, name: str) -> str:
    """Name a column and how it was read, since codes of categories pass for numbers."""
    values = result.design[name]
    if isinstance(values[0], str):
        return f"{name} ({len(set(values))} categories)"
    return f"{name} (from {min(values):g} to {max(values):g})"
