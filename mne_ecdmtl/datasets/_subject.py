"""The template as a FreeSurfer-style subject, and its source spaces."""

import atexit
import shutil
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from numbers import Integral, Real
from pathlib import Path

import mne
import nibabel as nib
import numpy as np
from nibabel.freesurfer.io import write_geometry, write_morph_data
from nilearn.datasets import load_fsaverage, load_fsaverage_data, load_mni152_template
from nilearn.image import resample_img

from .._prepare.heads import TEMPLATE_SUBJECT, template_cache
from .._types import PathLike
from ._scalp import FSAVERAGE

_HEMISPHERES = {"lh": "left", "rh": "right"}
_MESHES = {
    "white": "white_matter",
    "pial": "pial",
    "inflated": "inflated",
    "sphere": "sphere",
    "sphere.reg": "sphere",
}
_MRI = "mri/T1.mgz"
_TALAIRACH = "mri/transforms/talairach.xfm"
_SCALP = f"bem/{TEMPLATE_SUBJECT}-head.fif"
_FILES = (
    *(f"surf/{hemi}.{name}" for hemi in _HEMISPHERES for name in (*_MESHES, "curv")),
    _MRI,
    _TALAIRACH,
    _SCALP,
)
_VOXEL_MM = 2.0
_MRI_SHAPE = (96, 96, 120)
_IDENTITY_XFM = """MNI Transform File

Transform_Type = Linear;
Linear_Transform =
1 0 0 0
0 1 0 0
0 0 1 0;
"""
_SPACES = ("surface", "volume", "mixed")
_SURFACE_SPACINGS = ("all", "ico5", *(f"ico{grade}" for grade in range(5)))
_SURFACE_SPACINGS += tuple(f"oct{grade}" for grade in range(1, 7))
_GRID_STEP = 0.007
_FINEST_STEP, _COARSEST_STEP = 0.002, 0.05
# Centre (MRI frame) and radius of a ball around the two thalami.
_DEEP_BALL = (0.0, -0.018, 0.005, 0.02)


def prepare_subjects_dir(subjects_dir: PathLike | None) -> Path:
    """Return a folder with the subject: this one, the cache, or a temporary one."""
    if subjects_dir is not None:
        folder = Path(subjects_dir).expanduser().absolute()
        ensure_subject(folder)
        return folder
    try:
        return _with_fsaverage(prepare_subjects_dir(template_cache()))
    except FileExistsError:
        raise
    # A RuntimeError says that the user has no home folder.
    except (OSError, RuntimeError):
        return _with_fsaverage(prepare_subjects_dir(_temporary_folder()))


def _with_fsaverage(own_dir: Path) -> Path:
    """Let MNE morph to fsaverage here: its ico-5 vertices are the template's.

    Never in a user's directory, where this would stand in the way of the real one.
    """
    if not (own_dir / "fsaverage").exists():
        # A read-only cache costs that morph, and nothing else.
        with suppress(OSError):
            _publish(
                own_dir / "fsaverage",
                partial(_copy_anatomy, own_dir / TEMPLATE_SUBJECT),
            )
    return own_dir


@cache
def _temporary_folder() -> str:
    """Return a folder that lasts as long as the process."""
    folder = tempfile.mkdtemp(prefix="mne-ecdmtl-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


def ensure_subject(subjects_dir: Path) -> None:
    """Write the subject unless it is there; an existing folder is never changed."""
    folder = subjects_dir / TEMPLATE_SUBJECT
    if not folder.exists():
        try:
            _publish(folder, _write_subject)
        except OSError as error:
            raise OSError(
                f"Cannot write the template subject in {subjects_dir} ({error}). "
                "Pass a writable folder as subjects_dir."
            ) from error
    missing = [name for name in _FILES if not (folder / name).is_file()]
    if missing:
        raise FileExistsError(
            f"{folder} exists but is not the template subject: it lacks "
            f"{missing[0]}. Move it away, or pass another subjects_dir."
        )


def _publish(folder: Path, write: Callable[[Path], None]) -> None:
    """Write beside the folder and rename, so that nobody sees half a subject."""
    folder.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".", dir=folder.parent) as scratch:
        draft = Path(scratch) / folder.name
        write(draft)
        try:
            draft.rename(folder)
        except OSError:
            # Losing a race is fine: the winner wrote the same files.
            if not folder.is_dir():
                raise


def _copy_anatomy(source: Path, target: Path) -> None:
    for part in "surf", "mri":
        shutil.copytree(source / part, target / part)


def _write_subject(folder: Path) -> None:
    for name in _FILES:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
    _write_surfaces(folder / "surf")
    nib.save(_template_mri(), folder / _MRI)
    # fsaverage's coordinates are MNI coordinates.
    (folder / _TALAIRACH).write_text(_IDENTITY_XFM)
    (folder / _SCALP).write_bytes((FSAVERAGE / "fsaverage-head.fif").read_bytes())


def _write_surfaces(folder: Path) -> None:
    meshes = load_fsaverage("fsaverage5")
    curvature = load_fsaverage_data("fsaverage5", data_type="curvature").data
    for hemi, side in _HEMISPHERES.items():
        write_morph_data(folder / f"{hemi}.curv", curvature.parts[side])  # type: ignore[no-untyped-call]
        for name, key in _MESHES.items():
            mesh = meshes[key].parts[side]
            write_geometry(  # type: ignore[no-untyped-call]
                folder / f"{hemi}.{name}",
                mesh.coordinates,
                mesh.faces,
                TEMPLATE_SUBJECT,
            )


def _template_mri() -> nib.MGHImage:
    """Put the MNI152 brain on a centred grid, where surface and scanner RAS agree."""
    left_inferior_anterior = np.array([[-1, 0, 0], [0, 0, 1], [0, -1, 0]])
    axes = _VOXEL_MM * left_inferior_anterior
    affine = nib.affines.from_matvec(axes, -axes @ _MRI_SHAPE / 2)  # type: ignore[no-untyped-call]
    image = resample_img(
        load_mni152_template(), affine, _MRI_SHAPE, interpolation="nearest"
    )
    data = image.get_fdata()
    grey = np.round(255 * data / data.max()).astype(np.uint8)
    return nib.MGHImage(grey, affine)  # type: ignore[no-untyped-call]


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
        TEMPLATE_SUBJECT, spacing, subjects_dir=subjects_dir, add_dist=False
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
        TEMPLATE_SUBJECT, 1000 * step, subjects_dir=subjects_dir, **bounds
    )
