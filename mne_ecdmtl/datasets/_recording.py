"""The template's forward solution for the sensors of a recording."""

from copy import deepcopy
from dataclasses import dataclass

import mne
import numpy as np
from mne.io.constants import FIFF

from .._prepare.heads import FITTED_ARRAY
from .._prepare.simple_fields import FITTED
from .._types import Array
from ._conductor import single_layer
from ._electrodes import named_sites, place_electrodes
from ._fit import affine, move
from ._helmet import check_helmet, fit_array, head_size, place_head
from ._points import has_position
from ._scalp import CENTER, head_to_mri

# Nearer to the inner skull, in millimetres, a boundary-element model is inexact.
_CLEARANCE = 5.0


@dataclass(frozen=True)
class Placement:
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
    def from_info(cls, info: mne.Info, fit_sensors: bool = False) -> "Placement":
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
        if len(eeg):
            points = move(np.linalg.inv(to_mri), place_electrodes(_subset(info, eeg)))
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
            part["rr"] = move(shrink, part["rr"])
        forward["source_rr"] = move(shrink, forward["source_rr"])
        given = {channel["ch_name"]: channel for channel in self.info["chs"]}
        for channel in forward["info"]["chs"]:
            fitted = move(shrink, channel["loc"][:3])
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
            part["rr"] = move(_enlargement(self.size), part["rr"])
        for surface in bem["surfs"]:
            surface["tri_area"] = self.size**2 * surface["tri_area"]
            surface["tri_cent"] = move(_enlargement(self.size), surface["tri_cent"])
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
    references = _picks(info, ref_meg=True) if len(meg) else meg
    return mne.pick_info(info, np.union1d(sensors[keep[sensors]], references))


def _picks(info: mne.Info, **kinds: bool) -> Array:
    chosen = {"meg": False, "ref_meg": False} | kinds
    return np.asarray(mne.pick_types(info, exclude=[], **chosen), int)


def _subset(info: mne.Info, picks: Array) -> mne.Info:
    # Quietly: MNE reports that the copy loses its compensation.
    return mne.pick_info(info, picks, verbose="error")
