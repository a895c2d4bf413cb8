"""One person's response and head, from files and the command's options."""

import re
import warnings
from argparse import Namespace
from pathlib import Path

import mne

from .._prepare.channels import match_names, pick_sensors
from .._types import Picks
from .._wording import listed
from ..datasets._head import TemplateHead, make_template_head
from ._conditions import Selection, from_averages, from_epochs
from ._console import say
from ._files import read_data, read_montage

_OFF_THE_SCALP = re.compile(r"eog|ecg|ekg|emg", re.IGNORECASE)


def read_response(path: Path, args: Namespace) -> Selection:
    """Read a file, and apply --condition, --contrast, --baseline and --montage."""
    content = read_data(path)
    choose = from_averages if isinstance(content, list) else from_epochs
    response = choose(content, args.condition, args.contrast)
    # With --band, the baseline is what the power is compared with.
    for each in response.parts:
        if args.baseline is not None and not vars(args).get("band"):
            each.apply_baseline(tuple(args.baseline))
        if args.montage is not None:
            _set_montage(each.info, args.montage)
    return response


def fit_template(info: mne.Info, args: Namespace) -> TemplateHead:
    """Put the template under the picked sensors; mark EOG and the like as bad."""
    picks = vars(args).get("picks")
    picked, strays = pick_sensors(info, picks), leave_out_strays(info, picks)
    if strays:
        say(f"Leaving out {', '.join(strays)}: by their names they are not EEG.")
    kinds = zip(info.ch_names, info.get_channel_types(), strict=True)
    rows = [
        row
        for row, (name, kind) in enumerate(kinds)
        if kind == "ref_meg" or (name in picked and name not in strays)
    ]
    return make_template_head(
        mne.pick_info(info, rows),
        subjects_dir=args.subjects_dir,
        fit_sensors=args.fit_sensors,
    )


def leave_out_strays(info: mne.Info, picks: Picks) -> list[str]:
    """Mark as bad, and return, the picked EEG channels that are not on the scalp."""
    picked = pick_sensors(info, picks)
    # Many formats have no channel types, and then everything is read as EEG.
    strays = [x for x in _good_eeg(info) if x in picked and _OFF_THE_SCALP.search(x)]
    info["bads"] = [*info["bads"], *strays]
    return strays


def _set_montage(info: mne.Info, name: str) -> None:
    montage, electrodes = read_montage(name), _good_eeg(info)
    if not electrodes:
        raise ValueError("The data have no good EEG channel. Leave out --montage.")
    rows = match_names(info.ch_names, montage.ch_names)
    missing = [each for each in electrodes if each not in rows]
    if len(missing) > len(electrodes) / 2:
        raise ValueError(
            f"The montage {name} lacks {len(missing)} of the {len(electrodes)} EEG "
            f"channels: the data have {missing[0]!r}, and it has names such as "
            f"{montage.ch_names[0]!r}. Give the montage of this cap."
        )
    if missing:
        warnings.warn(
            f"The montage {name} lacks {listed(missing)}, which are left out.",
            RuntimeWarning,
            stacklevel=2,
        )
        info["bads"] = [*info["bads"], *missing]
    montage.rename_channels({montage.ch_names[row]: own for own, row in rows.items()})
    info.set_montage(montage, on_missing="ignore")


def _good_eeg(info: mne.Info) -> list[str]:
    return [info.ch_names[row] for row in mne.pick_types(info, eeg=True)]
