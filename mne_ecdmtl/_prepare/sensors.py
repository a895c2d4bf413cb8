"""The sensors that an operator was made for, and data from them as arrays."""

from dataclasses import dataclass, field

import joblib
import mne
import numpy as np

from .._inference.noise.inputs import Channels
from .._types import Array, Picks, Rank
from .agreement import (
    Expected,
    Leeway,
    check_agreement,
    check_header,
    expect,
    find_lost_channels,
    usual_moment,
)
from .arguments import check_forward, check_recording_info, check_type
from .channels import (
    channel_types,
    compensation_grade,
    match_names,
    pick_sensors,
    picks_of,
    removed_directions,
    select_channels,
)
from .coregistration import check_sensors_on_head
from .heads import is_fitted_array
from .outside import eye_fields
from .recording import Recording
from .units import check_same_units
from .whitening import is_maxwell_filtered, make_whitening

_REMAKE = "Make a new operator from these data's info."


@dataclass(frozen=True, eq=False)
class Sensors:
    """The channels in use, how they were processed, and their whitener."""

    names: list[str]  # as the forward spells them
    dropped: list[str]
    whitener: Array  # (rank, n_channels)
    group_starts: Array
    projected_out: Array  # (n_channels, n_directions)
    compensation: int
    maxwell_filtered: bool
    # Files of format 1 have neither of these.
    expected: Expected | None = None
    problems: list[str] = field(default_factory=list)  # warnings that need no data
    # Whitened fields whose covariance is the eyes'. Formats 1 and 2 lack them.
    eyes: Array | None = None
    fitted_array: bool = False  # whether only its shape placed the forward's head

    @classmethod
    def from_inputs(
        cls,
        info: mne.Info,
        forward: mne.Forward,
        noise_cov: mne.Covariance | None,
        picks: Picks,
        rank: Rank,
    ) -> "Sensors":
        """Align the three inputs by channel name, unless they cannot go together.

        With no covariance, the whitener only projects and scales each sensor type.
        """
        check_recording_info(info)
        check_forward(forward)
        if noise_cov is not None:
            check_type("noise_cov", noise_cov, mne.Covariance)
        picked = pick_sensors(info, picks)
        names, dropped = select_channels(info, forward, noise_cov, picked)
        grade = compensation_grade(forward["info"], names)
        check_header(info, names, channel_types(forward["info"], names), grade)
        check_sensors_on_head(info, forward, names)
        whitening = make_whitening(info, noise_cov, names, rank)
        expected = expect(
            info,
            forward,
            noise_cov,
            names,
            to_unit=whitening.to_unit,
            covariance=whitening.covariance,
            subspace=whitening.subspace,
        )
        return cls(
            names,
            dropped,
            whitening.whitener,
            whitening.group_starts,
            _projected_out(info, names),
            grade,
            is_maxwell_filtered(info),
            expected,
            find_lost_channels(info, forward, noise_cov, picked),
            eye_fields(info, forward, names, whitening.whitener),
            is_fitted_array(forward),
        )

    def digest(self) -> str:
        """Return a text that is the same for people who can share an inverse."""
        return str(joblib.hash(("\n".join(self.names), self.whitener)))

    def picks(self, info: mne.Info) -> Array:
        """Return where the channels in use are in data that passed ``check_info``."""
        return picks_of(self.names, info.ch_names)

    def data(self, evoked: mne.Evoked, projected_alike: bool = True) -> Array:
        """Return the data of the channels in use, if they suit these sensors."""
        self.check_info(evoked.info, projected_alike)
        if evoked.kind == "standard_error":
            raise ValueError(
                "This evoked holds a standard error, not a response. Pass the average."
            )
        if np.iscomplexobj(evoked.data):
            raise ValueError(
                "The data are complex. Pass the real signal, from before the Hilbert "
                "or time-frequency transform."
            )
        data: Array = evoked.data[self.picks(evoked.info)]
        finite = np.isfinite(data).all(axis=1)
        if not finite.all():
            raise ValueError(
                f"Channel {self.names[finite.argmin()]!r} has NaN or infinity. Mark it "
                "bad, or interpolate it."
            )
        return data

    def channels(self, types: Array) -> Channels:
        """Return how the channels, of these types, show in the whitened data."""
        numbers = np.unique(types, return_inverse=True)[1]
        # Tesla and volts differ by far more than rounding allows for.
        powers = np.bincount(numbers, np.sum(self.whitener**2, axis=0))[numbers]
        scaled = self.whitener / np.where(powers > 0, powers, 1)
        inverse = np.linalg.solve(self.whitener @ scaled.T, scaled).T
        return Channels(self.whitener, inverse, numbers, types == "eeg", self.eyes)

    @property
    def head_position(self) -> Array:
        """The forward's ``dev_head_t``, or NaN if it says nothing of the data's."""
        unknown = np.full((4, 4), np.nan)
        return self.expected["layout"]["device_to_head"] if self.expected else unknown

    def check_conditions(self, recording: Recording) -> None:
        """Refuse a list's averages, if one was not measured as the others were."""
        moments = {}
        for each in recording.averages.evokeds if recording.averages else ():
            # The contrast has the projectors of all, and is checked for them.
            self.data(each, projected_alike=False)
            if self.expected:
                moments[repr(each.comment)] = usual_moment(
                    each, self.names, self.expected
                )
        check_same_units(moments)

    def check_agreement(self, evoked: mne.Evoked, leeway: Leeway) -> float:
        """Refuse data that the other inputs do not fit; return their usual moment."""
        return check_agreement(evoked, self.names, self.expected, leeway)

    def check_info(self, info: mne.Info, projected_alike: bool = True) -> None:
        """Refuse data that were not recorded and processed like the first."""
        picks = match_names(self.names, info.ch_names)
        lacking = [
            name
            for name in self.names
            if name not in picks or info.ch_names[picks[name]] in info["bads"]
        ]
        if lacking:
            raise ValueError(
                f"The operator needs {len(lacking)} channel(s) that are bad in or "
                f"absent from the data, such as {lacking[0]!r}. {_REMAKE}"
            )
        types = self.expected["layout"]["types"] if self.expected else None
        check_header(info, self.names, types, self.compensation)
        ours, theirs = self.projected_out, _projected_out(info, self.names)
        if projected_alike and not np.allclose(
            ours @ ours.T, theirs @ theirs.T, atol=1e-4
        ):
            raise ValueError(
                f"The data's projectors are not those of the operator. {_REMAKE}"
            )
        if is_maxwell_filtered(info) != self.maxwell_filtered:
            raise ValueError(
                f"Only one of the data and the operator is Maxwell-filtered. {_REMAKE}"
            )


def _projected_out(info: mne.Info, names: list[str]) -> Array:
    return removed_directions(info["projs"], names, channel_types(info, names))
