"""Lists that keep a message short, however large the study."""

from collections.abc import Iterable


def listed(names: Iterable[str], most: int = 5) -> str:
    """Name a few, and count the rest."""
    names = list(names)
    rest = len(names) - most
    return ", ".join(names[:most]) + f" and {rest} more" * (rest > 0)
