"""The result of a test of band power, whose sources each have a change in dB."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._types import Array
from ._foci import Focus, FocusTable
from ._levels import format_span
from ._maps import FocusEstimate
from ._result import ECDMTLResult, format_spans


@dataclass(frozen=True, eq=False)
class PowerFocusEstimate(FocusEstimate):
    """A candidate source of a change of power, in one window."""

    change: float
    change_error: float
    frequencies: Array
    densities: Array  # (n_spectra, n_frequencies)
    spectrum_names: list[str]

    @property
    def spectra(self) -> dict[str, Array]:
        """A copy of each density, by its name."""
        return dict(zip(self.spectrum_names, self.densities.copy(), strict=True))


@dataclass(frozen=True, kw_only=True)
class PowerFocus(Focus):
    """A source whose band power changes: a row of the foci of a test of power.

    It has all that a :class:`Focus` has. A rhythm has no time course that trials share,
    so ``moment`` and ``goodness`` are the same at all ``times``. The moment lies along
    the rhythm's axis, and its square is the size of the change in mean square.

    Attributes
    ----------
    change : float
        The change of power in dB, positive for more; under a design, for a unit of the
        column. It is measured through a spatial filter that cancels the other changes.
        What else passes that filter draws it toward 0.
    change_error : float
        The standard error of that, from the trials' spread.
    frequencies : ndarray, shape (n_frequencies,)
        Those of ``spectra``, in Hz.
    spectra : dict of ndarray
        The mean power density through that filter, in (A·m)²/Hz, for each of the
        result's ``conditions``, and for their baselines.
    """

    change: float
    change_error: float
    frequencies: Array = field(repr=False, compare=False)
    spectra: dict[str, Array] = field(repr=False, compare=False)


class _PowerFocusTable(FocusTable):
    _own_fields = (*FocusTable._own_fields, "change", "change_error")

    def _columns(self) -> list[str]:
        return [*super()._columns(), "change_unit"]

    def _record(self, row: Any) -> list[Any]:
        return [*super()._record(row), "dB"]

    def _own_cells(self, row: Any) -> dict[str, str]:
        return super()._own_cells(row) | {"dB (SE)": format_change(row)}


def format_change(focus: PowerFocus) -> str:
    """Write a change in dB, with its standard error in brackets."""
    # A covariate's unit can make both tiny, so the error's first digit sets the places.
    digit = np.floor(np.log10(max(focus.change_error, abs(focus.change) / 100, 1e-12)))
    places = max(-int(digit), 1)
    return f"{focus.change:+.{places}f} ({focus.change_error:.{places}f})"


class ECDMTLPowerResult(ECDMTLResult):
    """Corrected p-values for the sources whose power in a band changes.

    Get one from :func:`~mne_ecdmtl.apply_ecdmtl_power`. It offers all that an
    :class:`~mne_ecdmtl.ECDMTLResult` does but tracks, and its claims are about sources
    whose power changes. Each of its foci is a :class:`PowerFocus`.

    Attributes
    ----------
    band : tuple of float
        ``fmin`` and ``fmax``, in Hz.
    baseline : tuple of float | None
        The span that each trial's power was compared with, in seconds.
    conditions : dict of ndarray
        Which epochs each of the foci's spectra is of, as a mask. They are the
        contrast's conditions, or under a design the categories that are tested, or the
        lower and upper half of a covariate.
    weights : ndarray, shape (n_epochs,)
        What sums the epochs' log powers to the change.
    design : dict
        The table's columns, if there was one.
    diagnostics : dict
        ``rank``, ``channels``, ``dropped_channels``, ``cluster_sizes``, ``warnings``,
        ``settings``, ``noise`` and ``band`` as for an evoked response; and for each
        window ``gain`` (the change of the whole signal's power, in dB), ``eyes`` and
        ``muscles`` (whether theirs changed, and was cancelled).
    """

    _estimate_type = PowerFocusEstimate
    _focus_type = PowerFocus
    _file_kind = "power result"
    _no_tracks = (
        "A change of power has no tracks, since its trials share no time course. Use "
        "result.foci(), which has a row for each source in each window."
    )

    def __init__(
        self,
        *,
        baseline: Sequence[float] | None,
        condition_names: Sequence[str],
        condition_masks: Array,
        weights: Array,
        design: Mapping[str, Sequence[Any]],
        **parts: Any,
    ) -> None:
        super().__init__(**parts)
        self.band = tuple(self.diagnostics["band"])
        self.baseline = None if baseline is None else (baseline[0], baseline[1])
        self.conditions = dict(zip(condition_names, condition_masks, strict=True))
        self.weights = weights
        self.design = {name: list(values) for name, values in design.items()}

    def _state(self) -> dict[str, Any]:
        return super()._state() | {
            "baseline": self.baseline,
            "condition_names": list(self.conditions),
            "condition_masks": np.array(list(self.conditions.values())),
            "weights": self.weights,
            "design": self.design,
        }

    def _focus_table(self, *parts: Any) -> FocusTable:
        return _PowerFocusTable(*parts)

    def _facts(self) -> dict[str, str]:
        return super()._facts() | power_facts(self)


def power_facts(result: ECDMTLResult) -> dict[str, str]:
    """Word the baseline and the changes that are no source's, if it is of power."""
    if not isinstance(result, ECDMTLPowerResult):
        return {}
    gains, muscles = result.diagnostics["gain"], result.diagnostics["muscles"]
    facts = {"Baseline": format_span(*result.baseline)} if result.baseline else {}
    ends = dict.fromkeys(f"{x:+.2g}" for x in (gains.min(), gains.max()))
    facts["Whole signal"] = f"{' to '.join(ends)} dB"
    if muscles.any():
        facts["Muscles"] = f"cancelled at {format_spans(result.windows, muscles)}"
    return facts
