"""The response under test, with the trials and the design that it was made of."""

from typing import NamedTuple

import mne
import numpy as np

from .._inference.linear_model import Contrast
from .._inference.power.band import Passband
from .._types import Array
from .channels import dead_channels

# A channel is dead if it is flat in this share of so many trials.
_DEAD_SHARE, _N_CHECKED = 0.1, 32
# Weights cancel if they add up to less than this share of the largest, as 0.33 thrice.
_CANCELLING = 0.02


class Averages(NamedTuple):
    """The conditions of a contrast, on the same channels."""

    evokeds: list[mne.Evoked]
    weights: Array
    had_other_channels: bool  # whether their lists of good ones differed
    # The change by their head positions that was taken out, (1, n_sensors, n_sensors).
    undone: Array | None = None


class Conditions(NamedTuple):
    """What a recording is split into, as weights on its parts.

    The parts are its averages, or the columns of its trials' model, or else itself.
    """

    names: list[str]
    means: Array  # (n_conditions, n_parts)
    contrast_names: list[str]
    contrasts: Array  # (n_contrasts, n_parts)
    shared: Array  # (n_parts,): the mean of all trials, which no difference changes
    of_epochs: Array = np.empty(0, str)  # each one's condition

    @classmethod
    def of_average(cls, evoked: mne.Evoked) -> "Conditions":
        """Take an average for its only condition."""
        one, names = np.ones((1, 1)), [str(evoked.comment or "")]
        return cls(names, one, names, one, one[0])

    @property
    def are_differences(self) -> Array:
        """Whether a response that all conditions share cancels in each contrast."""
        sizes = np.abs(self.contrasts).max(axis=1)
        of_shared = self.contrasts @ (self.shared > 0)
        return np.asarray(np.abs(of_shared) < _CANCELLING * sizes)


class Recording(NamedTuple):
    """A response, and the trials or the averages behind it if there are any."""

    evoked: mne.Evoked
    trials: Array | None = None  # (n_epochs, n_channels, n_times), not to be written to
    contrast: Contrast | None = None  # of the trials that count, in the order of time
    averages: Averages | None = None
    band: Passband | None = None  # if its power is tested, and not the response
    conditions: Conditions | None = None  # unless it is one average

    @property
    def samples(self) -> Array:
        """The trials, or else the response as the only one."""
        return self.evoked.data[None] if self.trials is None else self.trials

    def without_flat_channels(self) -> mne.Info:
        """Return the header, with channels marked bad that are dead in any condition.

        One electrode that is flat throughout is the reference.
        """
        info, parts = self.evoked.info, self.samples
        if self.averages:
            parts = np.array([each.data for each in self.averages.evokeds])
        _, picks, ranges = _some_ranges(info, parts)
        if not len(ranges):
            return info
        types, flat = np.array(info.get_channel_types())[picks], np.mean(ranges == 0, 0)
        dead = dead_channels(np.mean(ranges**2, axis=0), types)
        if not (dead := dead | ((flat > _DEAD_SHARE) & (flat < 1))).any():
            return info
        info = info.copy()
        info["bads"] = [*info["bads"], *(info.ch_names[pick] for pick in picks[dead])]
        return info

    def without_artefacts(self) -> mne.Evoked:
        """Return a mean of the quieter trials, so that no check hangs on a bad one."""
        some, _, ranges = _some_ranges(self.evoked.info, self.samples)
        if self.trials is None or not len(some):
            return self.evoked
        sizes = np.mean(ranges / np.median(ranges, axis=0).clip(1e-30), axis=1)
        evoked = self.evoked.copy()
        evoked.data = self.trials[some[sizes <= 2 * np.median(sizes)]].mean(axis=0)
        return evoked


def _some_ranges(info: mne.Info, trials: Array) -> tuple[Array, Array, Array]:
    """Return some trials that are not flat, the good sensors, and the range of each."""
    picks = mne.pick_types(info, meg=True, eeg=True, ref_meg=False)
    some = np.arange(len(trials))[:: 1 + len(trials) // _N_CHECKED]
    # What is not finite gets its own error.
    ranges = np.ptp(
        np.nan_to_num(trials[some][:, picks].real, posinf=1, neginf=0), axis=2
    )
    return some[ranges.any(axis=1)], picks, ranges[ranges.any(axis=1)]


def mix(weights: Array, trials: Array, used: Array) -> Array:
    """Sum the trials in use. They are copied only to leave others out."""
    if len(used) < len(trials):
        return np.tensordot(weights, trials[used], 1)
    return np.tensordot(weights[..., np.argsort(used)], trials, 1)
