"""What the default test is told of a head's sources, besides their gain."""

from .._inference.gain import Layout, Outside
from .._types import Array
from .cortex import medial_wall, midline
from .sources import Sources


def head_layout(
    sources: Sources,
    directions: Array,
    outside: Outside | None,
    oriented: Array | None = None,
) -> Layout:
    """Take the moments that the gain's columns stand for, in the head frame."""
    if sources.mri_to_head is not None:
        directions = directions @ sources.mri_to_head[:3, :3]
    anatomy = midline(sources), medial_wall(sources)
    return Layout(sources.positions, True, oriented, outside, directions, *anatomy)
