"""The sensors that an operator was made for, and data from them as arrays."""

from dataclasses import dataclass
from typing import Any

import mne
import numpy as np

from .arguments import check_forward, check_type
from .channels import (
    channel_types,
    compensation_grade,
    dead_channels,
    removed_directions,
    rows_of,
    select_channels,
)
from .rank import is_maxwell_filtered
from .whitening import make_whitener

_REMAKE = "Make a new operator from these data's info."


@dataclass(frozen=True, eq=False)
class Sensors:
    """The channels in use, how they were processed, and their whitener."""

    names: list[str]
    dropped: list[str]
    whitener: np.ndarray  # (rank, n_channels)
    group_starts: np.ndarray
    projected_out: np.ndarray  # (n_channels, n_directions)
    compensation: int
    maxwell_filtered: bool

    @classmethod
    def from_inputs(
        cls,
        info: mne.Info,
        forward: mne.Forward,
        noise_cov: mne.Covariance,
        picks: Any,
        rank: Any,
    ) -> "Sensors":
        """Align the three inputs by channel name."""
        check_type("info", info, mne.Info)
        check_forward(forward)
        check_type("noise_cov", noise_cov, mne.Covariance)
        names, dropped = select_channels(info, forward, noise_cov, picks)
        grade = compensation_grade(forward["info"], names)
        _check_compensation(info, names, grade)
        whitener, group_starts = make_whitener(info, noise_cov, names, rank)
        projected_out = _projected_out(info, names)
        filtered = is_maxwell_filtered(info)
        return cls(
            names, dropped, whitener, group_starts, projected_out, grade, filtered
        )

    def whiten(self, evoked: mne.Evoked) -> np.ndarray:
        """Return the whitened data, (rank, n_times), if they suit these sensors."""
        self.check_info(evoked.info)
        if evoked.kind == "standard_error":
            raise ValueError(
                "This evoked holds a standard error, not a response. Pass the average."
            )
        if np.iscomplexobj(evoked.data):
            raise ValueError(
                "The data are complex. Pass the real signal, from before the Hilbert "
                "or time-frequency transform."
            )
        data = evoked.data[rows_of(self.names, evoked.ch_names)]
        finite = np.isfinite(data).all(axis=1)
        if not finite.all():
            raise ValueError(
                f"Channel {self.names[finite.argmin()]!r} has NaN or infinity. Mark it "
                "bad, or interpolate it."
            )
        return self.whitener @ data

    def find_problems(self, evoked: mne.Evoked) -> list[str]:
        """Return a message if channels are flat that the covariance takes for live."""
        data = evoked.data[rows_of(self.names, evoked.ch_names)]
        types = channel_types(evoked.info, self.names)
        dead = dead_channels(np.var(data - data[:, :1], axis=1, dtype=float), types)
        if not dead.any():
            return []
        return [
            f"{dead.sum()} channel(s), such as {self.names[dead.argmax()]!r}, are flat "
            "in the data but not in noise_cov, which can pass for a source under them. "
            "Add them to info['bads']."
        ]

    def check_info(self, info: mne.Info) -> None:
        """Refuse data that were not recorded and processed like the first."""
        good = set(info.ch_names) - set(info["bads"])
        lacking = [name for name in self.names if name not in good]
        if lacking:
            raise ValueError(
                f"The operator needs {len(lacking)} channel(s) that are bad in or "
                f"absent from the data, such as {lacking[0]!r}. {_REMAKE}"
            )
        _check_compensation(info, self.names, self.compensation)
        ours, theirs = self.projected_out, _projected_out(info, self.names)
        if not np.allclose(ours @ ours.T, theirs @ theirs.T, atol=1e-4):
            raise ValueError(
                f"The data's projectors are not those of the operator. {_REMAKE}"
            )
        if is_maxwell_filtered(info) != self.maxwell_filtered:
            raise ValueError(
                f"Only one of the data and the operator is Maxwell-filtered. {_REMAKE}"
            )


def _projected_out(info: mne.Info, names: list[str]) -> np.ndarray:
    return removed_directions(info["projs"], names, channel_types(info, names))


def _check_compensation(info: mne.Info, names: list[str], expected: int) -> None:
    grade = compensation_grade(info, names)
    if grade != expected:
        raise ValueError(
            f"The data have CTF compensation grade {grade} and the forward has grade "
            f"{expected}. Call apply_gradient_compensation({expected}) on the data and "
            "compute noise_cov from them, or compute the forward again."
        )
