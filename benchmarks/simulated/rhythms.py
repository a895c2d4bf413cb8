"""Trials of ongoing activity, with rhythms planted in some of them.

A rhythm is Gaussian noise from 8 to 13 Hz, so it has no phase that trials share.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import NamedTuple

import mne
import numpy as np
from scipy import fft
from scipy.spatial.distance import cdist, pdist

from mne_ecdmtl._inference.settings import Settings
from mne_ecdmtl._pipeline.inverse import Inverse, make_inverse
from mne_ecdmtl._pipeline.observations import match_sensors
from mne_ecdmtl._prepare.channels import electrode_positions, picks_of

from ..error_rates.eyes import average_movement
from .heads import Cortex, load_cortex, load_head
from .noise import matrix_root, projector
from .recorded import cortex_under, eegbci_recording, random_stretches, template_under
from .sources import Patches, Planter, Truth

BAND = 8.0, 13.0
_MEG_SFREQ, _APART = 100.0, 0.04
_N_ONGOING, _ONGOING_MOMENT, _ENVELOPE_SPREAD = 40, 8e-9, 0.5
_N_UNITS, _MUSCLE_REACH = 6, (0.015, 0.035)
_FLUTTER = 5e-6, 5e-5  # V, at the electrode that has most


class Site(NamedTuple):
    """Sensors with their noise, the method's forward, and the true sources."""

    info: mne.Info
    forward: mne.Forward
    cortex: Cortex | None  # or else they are single dipoles of the forward
    noise: Callable[[int, np.random.Generator], np.ndarray]  # so many trials of 1 s
    blink: np.ndarray | None = None  # its field, (n_channels, 1), of at most 1


@cache
def load_site(name: str) -> Site:
    """Return "MEG", "MEG, template", or "EEG N" for a person of eegbci.

    "EEG N, exact" has the template's own dipoles for sources, and "EEG N, rest" only
    the minute of rest for noise, where the others have two runs with tasks too.
    """
    if name.startswith("MEG"):
        return _meg_site(template="template" in name)
    raw = eegbci_recording(int(name[4]), (1,) if "rest" in name else (1, 3, 4))
    blink = average_movement(
        eegbci_recording(int(name[4]), (3, 4)).filter(1, 40), "blink"
    )
    field = blink.data[:, [np.abs(blink.times).argmin()]]
    recording, length = raw.get_data(), round(raw.info["sfreq"])
    # Each file is padded with zeros to a whole second.
    recording = recording[:, recording.any(axis=0)]
    return Site(
        raw.info,
        template_under("eegbci", raw.info).forward,
        None if "exact" in name else cortex_under("eegbci", raw.info),
        lambda count, rng: random_stretches(recording, length, rng, count),
        field / np.abs(field).max(),
    )


@lru_cache(4)
def inverse_of(site: str, seed: int) -> Inverse:
    """Cluster a site's sources once, which ``apply_ecdmtl_power`` does on each call."""
    info, forward, *_ = load_site(site)
    settings = Settings(rng=seed)
    sensors = match_sensors(info, forward, None, settings)
    return make_inverse(sensors, forward, None, settings, (1, False))


def _meg_site(template: bool) -> Site:
    """Add waxing and waning rhythms to noise of the sample subject's covariance."""
    head = load_head("grad", "template" if template else "own")
    blank = mne.EvokedArray(np.zeros((head.info["nchan"], 600)), head.info)
    info, root = blank.resample(_MEG_SFREQ).info, matrix_root(head.covariance())
    errors = "" if template else "head grid normals"
    cortex = load_cortex("grad", errors).pick(info.ch_names)

    def noise(count: int, rng: np.random.Generator) -> np.ndarray:
        fields = rng.choice(cortex.fields, _N_ONGOING).T
        sizes = rng.lognormal(0, _ENVELOPE_SPREAD, (count, _N_ONGOING, 1))
        ongoing = sizes * oscillate((count, _N_ONGOING), _MEG_SFREQ, BAND, rng)
        white = rng.standard_normal((count, len(root), round(_MEG_SFREQ)))
        return root @ white + _ONGOING_MOMENT * fields @ ongoing

    return Site(info, head.forward, cortex, noise)


def oscillate(
    shape: tuple[int, ...],
    sfreq: float,
    band: tuple[float, float],
    rng: np.random.Generator,
) -> np.ndarray:
    """Return seconds of noise in a band, with a mean square of 1."""
    n_times = 4 * round(sfreq)
    frequencies = fft.rfftfreq(n_times, 1 / sfreq)
    kept = (frequencies >= band[0]) & (frequencies <= band[1])
    waves = fft.irfft(kept * fft.rfft(rng.standard_normal((*shape, n_times))))
    return waves[..., : n_times // 4] / np.sqrt(kept.mean())


@dataclass(frozen=True)
class Rhythms:
    """What differs between the conditions "a" and "b". Moments are in nA·m, as RMS."""

    moments: tuple[tuple[float, float], ...] = ()  # each source's, in a and in b
    counts: tuple[int, int] = (40, 40)
    shared_envelope: bool = False  # whether the sources wax and wane together
    steady: float = 0  # of a rhythm in all trials, 20 to 40 mm from the first source
    coherent: bool = False  # whether they have one time course
    artefact: str = ""  # in a: "gain", "background", "muscles" or "blinks"
    gain_error: float = 0  # the standard deviation of each sensor's, for the sources
    blocks: bool = False  # whether all of a comes first

    def draw(
        self, site: Site, rng: np.random.Generator
    ) -> tuple[mne.EpochsArray, Truth]:
        """Return trials of 1 s in a random order, and the sources that change."""
        info, n_trials = site.info, sum(self.counts)
        codes = np.repeat([0, 1], self.counts)
        codes = codes if self.blocks else rng.permutation(codes)
        trials = site.noise(n_trials, rng)
        sources = self._place(site, rng)
        moments = [*self.moments, *[(self.steady,) * 2] * bool(self.steady)]
        envelope = rng.lognormal(0, _ENVELOPE_SPREAD * self.shared_envelope, n_trials)
        envelope /= np.sqrt(np.mean(envelope**2))
        courses = oscillate((len(sources), n_trials, 1), info["sfreq"], BAND, rng)
        courses = courses[[0] * len(courses)] if self.coherent else courses
        gains = rng.normal(1, self.gain_error, (info["nchan"], 1))
        for (field, _), own, course in zip(sources, moments, courses, strict=True):
            sizes = envelope * np.take(own, codes)
            trials += sizes[:, None, None] * gains * field * course
        if self.artefact:
            trials[codes == 0] = _ARTEFACTS[self.artefact](
                trials[codes == 0], site, rng
            )
        events = np.c_[trials.shape[2] * np.arange(n_trials), 0 * codes, 1 + codes]
        epochs = mne.EpochsArray(
            projector(info) @ trials, info, events, event_id={"a": 1, "b": 2}
        )
        changing = [truth for _, truth in sources[: len(self.moments)]]
        return epochs, Truth(
            *(np.vstack([np.empty((0, 3)), *(x[k] for x in changing)]) for k in (0, 1))
        )

    def _place(
        self, site: Site, rng: np.random.Generator
    ) -> list[tuple[np.ndarray, Truth]]:
        """Draw each source's field of 1 nA·m and its place, the steady one last."""
        while True:
            sources = [draw_source(site, rng) for _ in self.moments]
            centers = np.reshape([truth.centers for _, truth in sources], (-1, 3))
            if len(sources) < 2 or pdist(centers).min() >= _APART:
                break
        while self.steady and len(sources) == len(self.moments):
            field, truth = draw_source(site, rng)
            if (
                not sources
                or _APART / 2 <= cdist(truth.centers, centers)[0, 0] <= _APART
            ):
                sources.append((field, truth))
        return sources


def _more_background(
    trials: np.ndarray, site: Site, rng: np.random.Generator
) -> np.ndarray:
    """Add weak rhythms all over the cortex, which double the sensors' band power."""
    assert site.cortex is not None
    fields, sfreq = site.cortex.fields, site.info["sfreq"]
    waves = oscillate((len(trials), fields.shape[1]), sfreq, BAND, rng)
    added = matrix_root(fields.T @ fields) @ waves
    inside = slice(round(BAND[0]), round(BAND[1]) + 1)
    ours, theirs = (np.abs(fft.rfft(x)[..., inside]) ** 2 for x in (added, trials))
    return trials + added * np.sqrt(np.median(theirs) / np.median(ours))


def _with_muscles(
    trials: np.ndarray, site: Site, rng: np.random.Generator
) -> np.ndarray:
    """Add white noise under some of the lowest sensors, in bursts of any size."""
    header = site.forward["info"]
    channels = np.array(header["chs"])[picks_of(site.info.ch_names, header.ch_names)]
    places = np.array([each["loc"][:3] for each in channels])
    if "eeg" in site.info.get_channel_types():
        places = electrode_positions(channels)
    low = np.argsort(places[:, 2])[: len(places) // 3]
    centers = places[rng.choice(low, _N_UNITS)] + rng.normal(0, 0.01, (_N_UNITS, 3))
    away = cdist(places, centers)
    fields = np.exp(-((away / rng.uniform(*_MUSCLE_REACH, _N_UNITS)) ** 2))
    sizes = rng.lognormal(0, 1, (len(trials), _N_UNITS, 1))
    level = np.median(np.abs(np.diff(trials))) * np.exp(rng.uniform(0, np.log(10)))
    return trials + level * fields @ (
        sizes * rng.normal(size=(*sizes.shape[:2], trials.shape[2]))
    )


def _with_blinks(
    trials: np.ndarray, site: Site, rng: np.random.Generator
) -> np.ndarray:
    """Add the field of the person's own blinks, fluttering in the band."""
    assert site.blink is not None
    flutter = oscillate((len(trials), 1), site.info["sfreq"], BAND, rng)
    return trials + np.exp(rng.uniform(*np.log(_FLUTTER))) * site.blink * flutter


_ARTEFACTS = {
    "gain": lambda trials, *_: np.sqrt(2) * trials,
    "background": _more_background,
    "muscles": _with_muscles,
    "blinks": _with_blinks,
}
_PLANTERS: dict[int, Planter] = {}


def draw_source(site: Site, rng: np.random.Generator) -> tuple[np.ndarray, Truth]:
    """Return the field of 1 nA·m at a random place, (n_channels, 1), and that place."""
    if site.cortex is not None:
        if id(site.cortex) not in _PLANTERS:
            patches = Patches(1, count=1, course="constant")
            _PLANTERS[id(site.cortex)] = Planter(patches, site.cortex)
        return _PLANTERS[id(site.cortex)].draw(1, rng)
    forward = site.forward
    index = rng.integers(forward["nsource"])
    normals = np.vstack([space["nn"][space["vertno"]] for space in forward["src"]])
    own = slice(3 * index, 3 * index + 3)
    field = forward["sol"]["data"][:, own] @ forward["source_nn"][own] @ normals[index]
    place = forward["source_rr"][[index]]
    return 1e-9 * field[:, None], Truth(place, place)
