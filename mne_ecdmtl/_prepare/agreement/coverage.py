"""Channels that one input has and another lacks."""

import mne

from ..names import channel_types, match_names

_MAX_LOST_SHARE = 0.1


def find_lost_channels(
    info: mne.Info,
    forward: mne.Forward,
    noise_cov: mne.Covariance | None,
    picked: list[str],
) -> list[str]:
    """Say if an input lacks many good channels of a type that it was made for."""
    good = [name for name in picked if name not in info["bads"]]
    types, modelled = channel_types(info, good), forward["sol"]["row_names"]
    in_forward = match_names(info.ch_names, modelled)
    with_noise = info.ch_names if noise_cov is None else noise_cov.ch_names
    in_cov = match_names(info.ch_names, with_noise)
    modelled_types = set(forward["info"].get_channel_types())
    # A covariance has no types: names that nothing else knows may be of any.
    known = match_names(with_noise, sorted({*info.ch_names, *modelled}))
    has_strangers = len(known) < len(with_noise)
    problems = []
    for kind in sorted(modelled_types.intersection(types)):
        names = [name for name, each in zip(good, types, strict=True) if each == kind]
        for owner, found in ("the forward", in_forward), ("noise_cov", in_cov):
            lost = [name for name in names if name not in found]
            if found is in_cov and lost == names and not has_strangers:
                continue
            if len(lost) > max(_MAX_LOST_SHARE * len(names), 2):
                problems.append(
                    f"{len(lost)} of the {len(names)} good {kind} channels, such as "
                    f"{lost[0]!r}, are not in {owner} and are left out. Match the "
                    "names with rename_channels, use inputs from the same recording, "
                    "or choose the channels with picks."
                )
    return problems
