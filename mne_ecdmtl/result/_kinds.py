"""The classes that name a result's claim, and describe what it then holds.

They have no behaviour of their own.
"""

from typing import Any, ClassVar

from .._prepare.sources import Sources
from ._findings import Findings
from ._result import ECDMTLResult
from ._rows import (
    EffectFocus,
    EffectTrack,
    Focus,
    GroupFocus,
    GroupTrack,
    PopulationFocus,
    PopulationTrack,
    PowerFocus,
    PowerTrack,
    Track,
)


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

    _row_types: ClassVar[tuple[type[Focus], type[Track]]] = EffectFocus, EffectTrack


class ECDMTLPopulationResult(ECDMTLDesignResult):
    """Corrected p-values for the sources of an effect in a population.

    Get one from :func:`apply_ecdmtl_population` or :func:`read_ecdmtl`. It offers all
    that an :class:`~mne_ecdmtl.result.ECDMTLDesignResult` does, on the common source
    space. Each of its foci is a :class:`PopulationFocus`, and each track a
    :class:`PopulationTrack`. Its head frame is the first person's. Exported tables gain
    ``shown_by``, and a column ``value_NAME`` for each person.

    Attributes
    ----------
    people : list of str
        The people's names, in the order of each focus's ``values``.
    comparisons : list of str
        If a list of contrasts or of effects was given, the comparisons that shared the
        level. The result's ``effect`` and ``weights`` are then those of the first.
    diagnostics : dict
        As for one person, of the effect in the channels that are common to all:
        ``rank`` is their number, and ``n_confounded`` that of channels left out because
        the sensors differ with the design. ``tests`` names the tests that shared the
        level: ``"mean field"``, and ``"strength"`` if conditions or people were
        compared. ``people`` has each person's ``rank``, ``channels``,
        ``dropped_channels`` and ``warnings``.
    """

    _row_types = PopulationFocus, PopulationTrack


class ECDMTLGroupResult(ECDMTLResult):
    """Corrected p-values for the sources that the people of a group share.

    Get one from :func:`apply_ecdmtl_group` or :func:`read_ecdmtl`. It offers all that
    an :class:`ECDMTLResult` does, on the common source space. Each of its foci is a
    :class:`GroupFocus`, and each track a :class:`GroupTrack`. Its head frame is the
    first person's.

    Attributes
    ----------
    people : list of str
        The people's names.
    min_people : int
        A detection says that at least this many have a source within ``delta``, and a
        small p-value for a window that this many respond in it.
    diagnostics : dict
        ``people`` has each person's ``rank``, ``channels``, ``dropped_channels``,
        ``noise``, ``eyes``, ``explained_variance`` and ``misfit``. For the group, the
        same keys hold the least rank, the channels that all use, those that any drops,
        the noise models, the windows in which anyone's eyes moved and the medians.
        Each of ``warnings`` starts with the names of the people whom it concerns.
    """

    _row_types = GroupFocus, GroupTrack


class ECDMTLPowerResult(ECDMTLResult):
    """Corrected p-values for the sources whose power in a band changes.

    Get one from :func:`~mne_ecdmtl.apply_ecdmtl_power`. It offers all that an
    :class:`~mne_ecdmtl.ECDMTLResult` does, and its claims are about sources whose power
    changes. Each of its foci is a :class:`PowerFocus`, and each track a
    :class:`PowerTrack`.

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

    _row_types = PowerFocus, PowerTrack


def make_result(findings: Findings, **held: Any) -> ECDMTLResult:
    """Return a result with these attributes, of the class that names its claim."""
    kind: type[ECDMTLResult] = ECDMTLResult
    if held.get("band"):
        kind = ECDMTLPowerResult
    elif held.get("min_people"):
        kind = ECDMTLGroupResult
    elif held.get("effect"):
        kind = ECDMTLPopulationResult if held.get("people") else ECDMTLDesignResult
    return kind(findings=findings, **held)


def read_result(state: dict[str, Any]) -> ECDMTLResult:
    """Rebuild a result from what its ``save`` wrote."""
    held: dict[str, Any] = state | {"geometry": Sources(**state["geometry"])}
    return make_result(Findings.from_state(held.pop("findings")), **held)
