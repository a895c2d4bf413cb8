"""A template head to try the method on, with nothing to download."""

import os
from dataclasses import dataclass
from pathlib import Path

import mne

from ._template.conductor import head_to_mri, make_conductor
from ._template.noise import make_noise_cov
from ._template.sensors import SENSOR_ARRAYS
from ._template.sources import check_spacing, make_source_space
from ._template.subject import SUBJECT, default_subjects_dir, ensure_subject

__all__ = ["TemplateHead", "make_template_head"]


@dataclass(frozen=True, eq=False, repr=False)
class TemplateHead:
    """The fsaverage head in a sensor array; see :func:`make_template_head`.

    Attributes
    ----------
    info : mne.Info
        The sensors, sampled at 600 Hz.
    forward : mne.Forward
        The forward solution, with free orientation.
    noise_cov : mne.Covariance
        The noise covariance of a single trial.
    trans : mne.transforms.Transform
        The transform from the head frame to the MRI frame.
    bem : mne.bem.ConductorModel
        The boundary-element model: one layer for MEG, three for EEG.
    subject : str
        The name of the FreeSurfer-style subject.
    subjects_dir : pathlib.Path
        The folder that holds the subject.
    """

    info: mne.Info
    forward: mne.Forward
    noise_cov: mne.Covariance
    trans: mne.Transform
    bem: mne.bem.ConductorModel
    subject: str
    subjects_dir: Path

    def __repr__(self) -> str:
        return (
            f"<TemplateHead | {self.info['nchan']} channels, "
            f"{self.forward['nsource']} {self.forward['src'].kind} sources>"
        )


@mne.verbose
def make_template_head(
    sensors: str = "vectorview",
    *,
    space: str = "surface",
    spacing: str | float | None = None,
    subjects_dir: str | os.PathLike[str] | None = None,
    verbose: bool | str | int | None = None,
) -> TemplateHead:
    """Build a head, sensors, forward solution and noise covariance, offline.

    Parameters
    ----------
    sensors : str
        ``"vectorview"`` (204 gradiometers and 102 magnetometers), ``"ctf"`` (274
        axial gradiometers), ``"opm"`` (128 point magnetometers 6 mm off the
        scalp), or ``"eeg32"`` or ``"eeg128"`` (with an average-reference projector).
    space : str
        ``"surface"`` (the white-matter surface, medial wall included),
        ``"volume"`` (a grid in the skull) or ``"mixed"`` (the surface, and a 7 mm
        grid in a ball around the thalami).
    spacing : str | int | float | None
        For a surface or mixed space, as in :func:`mne.setup_source_space`, by
        default ``"oct6"``. An integer counts mesh edges, which are about 3 mm long
        here. For a volume, the grid step in metres, by default 0.007.
    subjects_dir : path-like | None
        Where the subject ``fsaverage5_ecdmtl`` is written, unless it is there
        already. By default ``mne-ecdmtl/subjects`` in ``$XDG_CACHE_HOME`` or
        ``~/.cache``; ``SUBJECTS_DIR`` is not used.
    %(verbose)s

    Returns
    -------
    head : TemplateHead
        The same for the same arguments.

    Notes
    -----
    The cortex (fsaverage5) and the MRI (MNI152) come with nilearn; the scalp, the
    inner skull and the sensors come with MNE. The conductor model has 642 vertices
    a layer and an interpolated outer skull. It is meant for simulation, not for
    locating the sources of a real recording.

    The noise is white at the sensors plus independent activity at every source, at
    about the levels of MNE's sample recording.
    """
    if not isinstance(sensors, str) or sensors not in SENSOR_ARRAYS:
        raise ValueError(
            f"sensors must be one of {tuple(SENSOR_ARRAYS)}, got {sensors!r}."
        )
    spacing = check_spacing(space, spacing)
    folder = default_subjects_dir() if subjects_dir is None else Path(subjects_dir)
    folder = folder.expanduser().absolute()
    ensure_subject(folder)

    info, trans = SENSOR_ARRAYS[sensors](), head_to_mri()
    bem = make_conductor(eeg="eeg" in info.get_channel_types())
    src = make_source_space(space, spacing, bem, folder)
    forward = mne.make_forward_solution(info, trans, src, bem)
    noise_cov = make_noise_cov(info, forward)
    return TemplateHead(info, forward, noise_cov, trans, bem, SUBJECT, folder)
