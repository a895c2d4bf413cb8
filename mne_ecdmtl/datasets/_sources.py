"""Source spaces in the template head."""

from numbers import Integral, Real
from pathlib import Path

import mne

from ._subject import SUBJECT

_SPACES = ("surface", "volume", "mixed")
_SURFACE_SPACINGS = ("all", "ico5", *(f"ico{grade}" for grade in range(5)))
_SURFACE_SPACINGS += tuple(f"oct{grade}" for grade in range(1, 7))
_GRID_STEP = 0.007
_FINEST_STEP, _COARSEST_STEP = 0.002, 0.05
# Centre (MRI frame) and radius of a ball around the two thalami.
_DEEP_BALL = (0.0, -0.018, 0.005, 0.02)


def check_spacing(space: str, spacing: str | float | None) -> str | float:
    """Return the spacing, or the default one, if it suits the kind of space."""
    if space not in _SPACES:
        raise ValueError(f"space must be one of {_SPACES}, got {space!r}.")
    if space == "volume":
        return _check_grid_step(_GRID_STEP if spacing is None else spacing)
    if spacing is None:
        return "oct6"
    if spacing in _SURFACE_SPACINGS or (isinstance(spacing, Integral) and spacing >= 2):
        return spacing
    raise ValueError(
        "On the template's cortex, spacing must be 'ico0' to 'ico5', 'oct1' to "
        f"'oct6', 'all' or an integer of at least 2, got {spacing!r}."
    )


def make_source_space(
    space: str, spacing: str | float, bem: mne.bem.ConductorModel, subjects_dir: Path
) -> mne.SourceSpaces:
    """Return the cortex, a grid in the skull, or the cortex and a deep grid."""
    if space == "volume":
        return _grid(float(spacing), subjects_dir, bem=bem)
    cortex = mne.setup_source_space(
        SUBJECT, spacing, subjects_dir=subjects_dir, add_dist=False
    )
    if space == "surface":
        return cortex
    return cortex + _grid(_GRID_STEP, subjects_dir, sphere=_DEEP_BALL, mindist=0.0)


def _check_grid_step(step: str | float) -> float:
    if not (isinstance(step, Real) and _FINEST_STEP <= float(step) <= _COARSEST_STEP):
        raise ValueError(
            f"In a volume, spacing is a grid step in metres, from {_FINEST_STEP} to "
            f"{_COARSEST_STEP} (0.007 for 7 mm), got {step!r}."
        )
    return float(step)


def _grid(step: float, subjects_dir: Path, **bounds: object) -> mne.SourceSpaces:
    return mne.setup_volume_source_space(
        SUBJECT, 1000 * step, subjects_dir=subjects_dir, **bounds
    )
