"""A template head, for a recording with no MRI or for a simulation."""

from dataclasses import dataclass
from pathlib import Path

import mne

from .._docs import fill_doc
from .._prepare.verbosity import obeys_verbose
from .._types import PathLike, Verbose
from ._conductor import single_layer, three_layers
from ._noise import make_noise_cov
from ._recording import Placement
from ._scalp import head_to_mri
from ._sensors import SENSOR_ARRAYS
from ._sources import check_spacing, make_source_space
from ._subject import SUBJECT, prepare_subjects_dir


@dataclass(frozen=True, eq=False, repr=False)
class TemplateHead:
    """The fsaverage head in a sensor array; see :func:`make_template_head`.

    Attributes
    ----------
    info : mne.Info
        The recording's MEG and EEG channels, or a named array sampled at 600 Hz.
    forward : mne.Forward
        The forward solution, with free orientation.
    noise_cov : mne.Covariance
        A made-up noise covariance of a single trial, for simulation.
    trans : mne.transforms.Transform
        The transform from the head frame to the MRI frame.
    bem : mne.bem.ConductorModel
        The boundary-element model: three layers with EEG, and else one. The gain of
        MEG always comes from the inner skull alone.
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


@obeys_verbose
@fill_doc
def make_template_head(
    sensors: str | mne.Info = "vectorview",
    *,
    space: str = "surface",
    spacing: str | float | None = None,
    subjects_dir: PathLike | None = None,
    fit_sensors: bool = False,
    verbose: Verbose = None,
) -> TemplateHead:
    """Build a head, sensors, forward solution and noise covariance, offline.

    Parameters
    ----------
    sensors : mne.Info | str
        The info of a recording, with EEG, MEG or both. Or an array to simulate with:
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
        ``~/.cache``, or a temporary folder if that cannot be written;
        ``SUBJECTS_DIR`` is not used.
    fit_sensors : bool
        Whether to place the head by the shape of the MEG array, for sensors all over
        the scalp with no head position, as from some OPM systems. The automatic
        ``head_error`` is then 0.012. Of a position in ``sensors`` only the axes count,
        for where the shape cannot tell the front from the back.
    {verbose}

    Returns
    -------
    head : TemplateHead
        The same for the same arguments.

    Notes
    -----
    The cortex (fsaverage5) and the MRI (MNI152) come with nilearn; the scalp, the
    inner skull and the sensors come with MNE.

    **EEG.** The cap is turned, resized and stretched to fit the scalp, by its 10-05
    names in any letter case, or else by its fiducials or its shape. Named electrodes
    with no position, or one on a sphere, go to their sites. The cap's unit does not
    matter, and nor do its axes if it has fiducials or the names of a 10-05, EGI or
    BioSemi cap. Else its shape must tell them, and a warning or an error says if it
    does not.

    **MEG.** ``info["dev_head_t"]`` places the head. The template is turned and resized
    to fit the fiducials and the head shape, if there are any.

    **The ears.** Laboratories mark them up to 25 mm apart. Beside a head shape or a
    digitised cap, they only tell left from right. With fiducials alone, they are taken
    to be marked in the middle of that range.

    The forward solution describes the sensors as ``info`` does, although its gain is
    that of the fitted ones; an electrode's fitted position is in ``loc[6:9]``. Its
    sources keep the template's size, so that their MRI coordinates are MNI coordinates,
    and stay 5 mm inside the inner skull.

    **Accuracy.** The method knows this forward for a template's, and widens its
    ``head_error``, ``delta`` and radii by itself. With their names hidden, the
    electrodes of MNE's 10-05 montages land a median of 3 to 9 mm from their sites, and
    at most 22 mm. For MNE's sample subject, MNI positions are a median of 9 mm, and at
    most 16 mm, from those that the subject's MRI gives. Nobody's folds are the
    template's, so orientations are rough too. The conductor has 642 vertices a layer
    and an interpolated outer skull. For EEG it is solved once, and kept with the
    subject.

    The noise covariance is for simulation, never for a real recording. It is white
    at the sensors plus independent activity at every source, at about the levels of
    MNE's sample recording.
    """
    spacing = check_spacing(space, spacing)
    own = isinstance(sensors, mne.Info)
    placement = Placement.from_info(sensors, fit_sensors) if own else None
    info = _named_array(sensors) if placement is None else placement.info
    folder = prepare_subjects_dir(subjects_dir)
    has_eeg = "eeg" in info.get_channel_types()
    bem = three_layers(folder / SUBJECT / "bem") if has_eeg else single_layer()
    src = make_source_space(space, spacing, bem, folder)
    if placement is None:
        trans = head_to_mri()
        forward = mne.make_forward_solution(info, trans, src, bem)
    else:
        trans, forward = placement.trans, placement.make_forward(src, bem)
    noise_cov = make_noise_cov(info, forward)
    return TemplateHead(info, forward, noise_cov, trans, bem, SUBJECT, folder)


def _named_array(name: object) -> mne.Info:
    if not isinstance(name, str) or name not in SENSOR_ARRAYS:
        raise ValueError(
            f"sensors must be one of {tuple(SENSOR_ARRAYS)}, or the info of a "
            f"recording, such as evoked.info; got {name!r}."
        )
    return SENSOR_ARRAYS[name]()
