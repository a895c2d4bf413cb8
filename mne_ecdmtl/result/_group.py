"""The outcome of the method on a group, and what each person adds to its foci."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from .._types import Array
from ._foci import Focus, FocusEstimate
from ._result import ECDMTLResult


@dataclass(frozen=True, eq=False)
class GroupFocusEstimate(FocusEstimate):
    """A candidate source that people share."""

    evidence: Array
    amplitudes: Array
    moments: Array


@dataclass(frozen=True, kw_only=True)
class GroupFocus(Focus):
    """A source that at least ``min_people`` share: a row of a group's foci.

    It has all that a :class:`Focus` has. Its ``position`` is the centre around which
    the people's sources scatter, and its ``moment`` and ``goodness`` are the means of
    theirs. The arrays below follow the order of the result's ``people``.

    Attributes
    ----------
    evidence : ndarray, shape (n_people,)
        The natural logarithm of each person's Bayes factor for a source near here.
        Above 0 it speaks for one. It levels off at about 5, however strong the source.
    amplitudes : ndarray, shape (n_people,)
        The root mean square of each person's moment over the window, in A·m. It
        includes the noise, so it is above 0 even without a source.
    moments : ndarray, shape (n_people, 3, n_times)
        Each person's dipole moment, in A·m, in their own head frame. It is fitted at
        their own source if they have one within ``delta``, and else at ``position``.
    """

    evidence: Array = field(repr=False, compare=False)
    amplitudes: Array = field(repr=False, compare=False)
    moments: Array = field(repr=False, compare=False)


class ECDMTLGroupResult(ECDMTLResult):
    """Corrected p-values for the sources that the people of a group share.

    Get one from :func:`apply_ecdmtl_group` or :func:`read_ecdmtl`. It offers all that
    an :class:`ECDMTLResult` does, on the common source space, and each of its foci is
    a :class:`GroupFocus`. Its head frame is the first person's.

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

    _estimate_type = GroupFocusEstimate
    _focus_type = GroupFocus
    _file_kind = "group result"

    def __init__(self, *, people: Sequence[str], min_people: int, **parts: Any) -> None:
        super().__init__(**parts)
        self.people, self.min_people = list(people), min_people

    def _state(self) -> dict[str, Any]:
        return super()._state() | {"people": self.people, "min_people": self.min_people}

    def _facts(self) -> dict[str, str]:
        people = f"at least {self.min_people} of {len(self.people)}"
        return {"People": people} | super()._facts()
