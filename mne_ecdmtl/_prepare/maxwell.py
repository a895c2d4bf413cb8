"""What a header says about signal-space separation (Maxwell filtering)."""

from typing import Any

import mne
import numpy as np
from mne.io.constants import FIFF

from .._types import Array


def is_maxwell_filtered(info: mne.Info) -> bool:
    """Say whether the header records signal-space separation."""
    return bool(_expansion(info))


def maxwell_origin(info: mne.Info) -> Array | None:
    """Return the origin of the latest separation, if there was one."""
    expansion = _expansion(info)
    return np.array(expansion.get("origin", [np.nan] * 3), float) if expansion else None


def maxwell_rank(info: mne.Info) -> int:
    """Return the MEG rank in the header, which regularisation hides in a covariance."""
    if not is_maxwell_filtered(info):
        return len(info.ch_names)
    holder = mne.io.RawArray(np.zeros((info["nchan"], 1)), info, verbose="error")
    ranks = mne.compute_rank(holder, rank="info", verbose="error")
    return sum(value for kind, value in ranks.items() if kind in ("meg", "mag", "grad"))


def maxwell_fields(info: mne.Info) -> Array:
    """Return the fields that the filter keeps, (n_channels, n_moments); 0 off MEG.

    Programs list the moments that they kept in different orders, so these are chosen
    again by the filter's own rule.
    """
    expansion = _expansion(info)
    meg = mne.pick_types(info, meg=True, ref_meg=False, exclude=())
    in_head = expansion.get("frame") == FIFF.FIFFV_COORD_HEAD
    try:
        basis, _, _, n_inside = mne.preprocessing.compute_maxwell_basis(
            _unprocessed(info, meg),
            origin=expansion["origin"],
            int_order=int(expansion["in_order"]),
            ext_order=int(expansion["out_order"]),
            coord_frame="head" if in_head else "meg",
            bad_condition="ignore",
            verbose="error",
        )
    except (KeyError, RuntimeError, ValueError) as error:
        raise ValueError(
            "The data are Maxwell-filtered, and their header does not show which "
            f"directions are left ({error}). Keep all MEG channels in the data and "
            "choose with picks, or pass a noise_cov computed from the filtered data."
        ) from error
    fields = np.zeros((info["nchan"], min(n_inside, expansion.get("nfree", n_inside))))
    fields[meg] = basis[:, : fields.shape[1]]
    return fields


def _expansion(info: mne.Info) -> dict[str, Any]:
    for record in info["proc_history"]:
        expansion: dict[str, Any] = record.get("max_info", {}).get("sss_info", {})
        if expansion.get("in_order"):
            return expansion
    return {}


def _unprocessed(info: mne.Info, rows: Array) -> mne.Info:
    """Return the sensors without their history, for MNE will not filter twice."""
    bare = mne.create_info(len(rows), 1.0, info.get_channel_types(rows))
    for channel, row in zip(bare["chs"], rows, strict=True):
        channel.update({key: info["chs"][row][key] for key in ("loc", "coil_type")})
    bare["dev_head_t"] = info["dev_head_t"]
    return bare
