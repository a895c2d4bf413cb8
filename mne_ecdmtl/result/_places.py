"""What regions and foci have in common: a window, a best source and a p-value."""

from dataclasses import dataclass, field

from .._types import Array

CORTEX = "cortex"
Point = tuple[float, float, float]


@dataclass(frozen=True, kw_only=True)
class Place:
    """The fields that :class:`Region` and :class:`Focus` share and describe."""

    window: int
    tmin: float
    tmax: float
    space: str
    hemi: str
    name: str
    vertex: int
    position: Point
    mni: Point | None
    pvalue: float
    neg_log10: float
    peak: int
    sources: Array = field(repr=False, compare=False)
