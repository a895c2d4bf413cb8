"""What either method hands over, for a result to be made of."""

from typing import Any, NamedTuple


class Parts(NamedTuple):
    """The result's own arguments, its diagnostics, and doubts about its validity."""

    arguments: dict[str, Any]
    diagnostics: dict[str, Any]
    problems: list[str]
