"""A template head, for a recording with no MRI or for a simulation."""

from copy import deepcopy
from dataclasses import dataclass
from pathlib import Path

import mne
import numpy as np
from mne.io.constants import FIFF
from mne.transforms import apply_trans

from .._docs import fill_doc
from .._prepare.arguments import obeys_verbose
from .._prepare.channels import FITTED, compensation_grade
from .._prepare.heads import FITTED_ARRAY, TEMPLATE_SUBJECT
from .._types import Array, PathLike, Verbose
from ._electrodes import named_sites, place_electrodes
from ._fit import affine, has_position
from ._helmet import check_helmet, fit_array, head_size, place_head
from ._scalp import CENTER, head_to_mri, single_layer, three_layers
from ._sensors import SENSOR_ARRAYS
from ._subject import check_spacing, make_source_space, prepare_subjects_dir

# These levels match the covariance of MNE's sample recording (0 to 40 Hz).
_SENSOR_NOISE = {"grad": 2.2e-12, "mag": 2.5e-14, "eeg": 1.5e-6}
# In A·m along each axis: the root of the variance summed over all sources.
_BACKGROUND = 4.5e-8
_N_SAMPLES = 100_000
# Nearer to the inner skull, in millimetres, a boundary-element model is inexact.
_CLEARANCE = 5.0


def make_noise_cov(info: mne.Info, forward: mne.Forward) -> mne.Covariance:
    """Add sensor noise to independent activity at all sources of a free forward."""
    gain = forward["sol"]["data"].astype(float)
    background = _BACKGROUND**2 / forward["nsource"] * (gain @ gain.T)
    # The rows put MEG first, whatever the order of forward.ch_names.
    names = list(forward["sol"]["row_names"])
    kinds = info.get_channel_types(names)
    own = np.array([_SENSOR_NOISE[kind] for kind in kinds])
    return mne.Covariance(
        background + np.diag(own**2),
        names,
        bads=[name for name in info["bads"] if name in names],
        projs=[],
        nfree=_N_SAMPLES,
    )


@dataclass(frozen=True)
class Coregistration:
    """A recording's sensors around the template.

    ``info`` has them as they were given. In ``fitted``, the electrodes are on the
    scalp of the template when that is enlarged by ``size`` about its centre.
    """

    info: mne.Info
    fitted: mne.Info
    trans: mne.Transform
    size: float
    by_array: bool  # whether the MEG array's shape placed the head

    @classmethod
    def from_info(cls, info: mne.Info, fit_sensors: bool = False) -> "Coregistration":
        """Fit the template and the MEG and EEG sensors to each other."""
        info = _modelled_channels(info)
        meg, eeg = _picks(info, meg=True), _picks(info, eeg=True)
        to_mri = np.array(head_to_mri()["trans"])
        fitted, by_array = info.copy(), fit_sensors and len(meg) > 0
        if by_array:
            from_device = fit_array(_subset(info, meg))
            to_mri = _enlargement(1 / head_size(from_device)) @ to_mri
            to_head = np.linalg.solve(to_mri, from_device)
            fitted["dev_head_t"] = mne.Transform("meg", "head", to_head)
        elif len(meg):
            to_mri = place_head(info)
            check_helmet(_subset(info, meg), to_mri)
        else:
            # Before version 1.11, MNE cannot read back a forward that lacks this.
            fitted["dev_head_t"] = info["dev_head_t"] or mne.Transform("meg", "head")
        if len(eeg):
            on_scalp, astray = place_electrodes(_subset(info, eeg))
            fitted["bads"] = list(dict.fromkeys([*info["bads"], *astray]))
            points = apply_trans(np.linalg.inv(to_mri), on_scalp)
            for pick, point in zip(eeg, points, strict=True):
                # The rest is a reference electrode, which MNE would subtract.
                fitted["chs"][pick]["loc"] = np.concatenate([point, np.zeros(9)])
        size = head_size(to_mri)
        rigid = _enlargement(size) @ to_mri
        return cls(info, fitted, mne.Transform("head", "mri", rigid), size, by_array)

    def make_forward(
        self, src: mne.SourceSpaces, bem: mne.bem.ConductorModel
    ) -> mne.Forward:
        """Compute the gain as fitted, and describe sensors and sources as given."""
        forward = self._solve(src, bem, eeg=True)
        if len(bem["surfs"]) > 1 and len(_picks(self.info, meg=True)):
            # The outer layers are too coarse for MEG, which does not need them.
            meg = self._solve(src, single_layer(), eeg=False)["sol"]["data"]
            forward["sol"]["data"][: len(meg)] = forward["_orig_sol"][: len(meg)] = meg
        rigid = self.trans["trans"]
        shrink = np.linalg.inv(rigid) @ _enlargement(1 / self.size) @ rigid
        for part in forward["src"]:
            part["rr"] = apply_trans(shrink, part["rr"])
        forward["source_rr"] = apply_trans(shrink, forward["source_rr"])
        given = {channel["ch_name"]: channel for channel in self.info["chs"]}
        for channel in forward["info"]["chs"]:
            fitted = apply_trans(shrink, channel["loc"][:3])
            channel["loc"] = given[channel["ch_name"]]["loc"].copy()
            if channel["kind"] == FIFF.FIFFV_EEG_CH:
                channel["loc"][FITTED] = fitted
        if self.by_array:
            forward["info"] = mne.Info({**forward["info"], "mri_file": FITTED_ARRAY})
        return forward

    def _solve(
        self, src: mne.SourceSpaces, bem: mne.bem.ConductorModel, *, eeg: bool
    ) -> mne.Forward:
        src, bem = src.copy(), deepcopy(bem)
        # The model's solution depends on solid angles alone, and so not on its size.
        for part in (*src, *bem["surfs"]):
            part["rr"] = apply_trans(_enlargement(self.size), part["rr"])
        for surface in bem["surfs"]:
            surface["tri_area"] = self.size**2 * surface["tri_area"]
            surface["tri_cent"] = apply_trans(
                _enlargement(self.size), surface["tri_cent"]
            )
        return mne.make_forward_solution(
            self.fitted, self.trans, src, bem, eeg=eeg, mindist=self.size * _CLEARANCE
        )


def _enlargement(size: float) -> Array:
    return affine(size * np.eye(3), CENTER, CENTER)


def _modelled_channels(info: mne.Info) -> mne.Info:
    """Keep the MEG and EEG channels, but for bad ones that cannot be placed."""
    meg, eeg = _picks(info, meg=True), _picks(info, eeg=True)
    sensors = np.union1d(meg, eeg)
    good = ~np.isin(info.ch_names, info["bads"])
    if not good[sensors].any():
        kinds = ", ".join(sorted(set(info.get_channel_types()))) if len(good) else ""
        raise ValueError(
            f"The template needs good MEG or scalp EEG channels; the types here are "
            f"{kinds}. Set the types (set_channel_types), check info['bads'], or pass "
            "the info from before a surface Laplacian."
        )
    keep = good | has_position(info)
    if len(eeg):
        keep[eeg] |= np.isfinite(named_sites(_subset(info, eeg))[:, 0])
    # Only CTF's compensation needs the reference channels, and MNE refuses KIT's.
    grade = compensation_grade(info, [info.ch_names[x] for x in meg]) if len(meg) else 0
    references = _picks(info, ref_meg=True) if grade else meg[:0]
    if grade and not (len(references) and info["comps"]):
        raise ValueError(
            f"The data have CTF compensation grade {grade}, whose gain needs the "
            "reference channels, and this info has lost them. Make the template from "
            "the info before the channels were picked, or pick ['mag', 'ref_meg']."
        )
    return mne.pick_info(info, np.union1d(sensors[keep[sensors]], references))


def _picks(info: mne.Info, **kinds: bool) -> Array:
    chosen = {"meg": False, "ref_meg": False} | kinds
    return np.asarray(mne.pick_types(info, exclude=[], **chosen), int)


def _subset(info: mne.Info, picks: Array) -> mne.Info:
    # Quietly: MNE reports that the copy loses its compensation.
    return mne.pick_info(info, picks, verbose="error")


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
    coreg = Coregistration.from_info(sensors, fit_sensors) if own else None
    info = _named_array(sensors) if coreg is None else coreg.info
    folder = prepare_subjects_dir(subjects_dir)
    has_eeg = "eeg" in info.get_channel_types()
    bem = three_layers(folder / TEMPLATE_SUBJECT / "bem") if has_eeg else single_layer()
    src = make_source_space(space, spacing, bem, folder)
    if coreg is None:
        trans = head_to_mri()
        forward = mne.make_forward_solution(info, trans, src, bem)
    else:
        trans, forward = coreg.trans, coreg.make_forward(src, bem)
    noise_cov = make_noise_cov(info, forward)
    return TemplateHead(info, forward, noise_cov, trans, bem, TEMPLATE_SUBJECT, folder)


def _named_array(name: object) -> mne.Info:
    if not isinstance(name, str) or name not in SENSOR_ARRAYS:
        raise ValueError(
            f"sensors must be one of {tuple(SENSOR_ARRAYS)}, or the info of a "
            f"recording, such as evoked.info; got {name!r}."
        )
    return SENSOR_ARRAYS[name]()
