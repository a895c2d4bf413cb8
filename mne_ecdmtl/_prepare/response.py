"""A whitened recording with all that can tell its noise, as plain arrays."""

import numpy as np
from scipy import fft

from .._inference import constants
from .._inference.noise.inputs import (
    Band,
    Baseline,
    Response,
    Trials,
    stretch_starts,
)
from .._types import Array
from .filters import FilterEdges, passband
from .recording import Recording, mix

# A stretch stands out from the usual one with this many times its power.
_STANDS_OUT = 4.0
# A slower response, or slow noise, leaks less than this share of its power upward.
_LEAKAGE = 0.1
# In seconds: a baseline with no two stretches this long is not used.
_SHORTEST_STRETCH = 0.02
# A stimulus artefact can start this many seconds early, once it is filtered.
_GUARD = 0.002
# The share of repeated epochs that does no harm.
_MOST_COPIES = 0.1
_REMEDY = (
    "Pass the epochs, a longer baseline, or a full covariance from "
    "mne.compute_covariance."
)


def _least_dct() -> int:
    """Return the number of DCT coefficients that a stretch has in the band."""
    return round(2 * constants.BANDWIDTH * constants.STRETCH)


def stretch_samples(sfreq: float) -> int:
    """Return the number of samples in a stretch, or in a long window's piece."""
    return max(round(constants.STRETCH * sfreq), _least_dct())


def choose_bands(filters: FilterEdges, sfreq: float) -> list[Band]:
    """Offer twice the usual band too, if the filters have left it."""
    low, high = filters.highpass, min(filters.lowpass, sfreq / 2)
    # The DCT's frequencies lie 1 / (2 t) apart, and a wider band must have room for one
    # more.
    factors = (
        (1, 2)
        if high - low >= constants.BANDWIDTH + 1 / (2 * constants.STRETCH)
        else (1,)
    )
    return [
        Band(
            low / sfreq,
            k * constants.BANDWIDTH / sfreq,
            k * _least_dct(),
            high / sfreq,
        )
        for k in factors
    ]


def find_faster_response(response: Response, reach: float, sfreq: float) -> list[str]:
    """Return a message if something stands out above ``reach``, in cycles a sample."""
    band, n_times = response.bands[0], response.data.shape[1]
    tested, length = np.zeros(n_times, bool), response.piece
    for window in response.windows:
        tested[window] = True
    length = min(length, int(tested.sum()))
    starts = stretch_starts(tested, length)
    if reach >= band.high or not len(starts):
        return []
    spectrum = fft.dct(response.data)
    spectrum[:, : round(2 * reach * n_times)] = 0
    fast = fft.idct(spectrum)
    quiet = stretch_starts(response.baseline.samples, length)
    if not len(quiet):
        quiet = stretch_starts(np.ones(n_times, bool), length)
    powers, usual = (_strongest(fast, each, length) for each in (starts, quiet))
    powers[powers < _LEAKAGE * _strongest(response.data, starts, length).max()] = 0
    if powers.max() <= _STANDS_OUT * np.median(usual):
        return []
    loudest = fast[:, starts[powers.argmax()] :][:, :length]
    by_frequency = np.sum(np.abs(fft.rfft(loudest, 8 * length)) ** 2, axis=0)
    peak = sfreq * fft.rfftfreq(8 * length)[by_frequency.argmax()]
    return [
        f"No source is shown, but only the band from {sfreq * band.low:.0f} to "
        f"{sfreq * reach:.0f} Hz was tested, and something stands out near {peak:.0f} "
        "Hz. To test that, high-pass the data some 10 Hz below it: the band starts at "
        "the high-pass."
    ]


def _strongest(data: Array, starts: Array, length: int) -> Array:
    """Return the power of each stretch's first principal component."""
    stretches = data[:, starts[:, None] + np.arange(length)].swapaxes(0, 1)
    return np.asarray(np.linalg.svd(stretches, compute_uv=False)[:, 0] ** 2)


def make_response(
    recording: Recording, data: Array, windows: list[slice], covariance: str
) -> Response:
    """Choose the bands and the noise, for a "full", "diagonal" or "none" covariance."""
    evoked, sfreq = recording.evoked, recording.evoked.info["sfreq"]
    # Padding is no noise.
    baseline = _baseline(recording, windows) & data.any(axis=0)
    stretch = constants.STRETCH * sfreq
    if not has_trials(recording):
        # A short baseline is cut so that it has a stretch to spare.
        stretch = np.clip(
            baseline.sum() / (constants.MIN_STRETCHES + 1),
            _SHORTEST_STRETCH * sfreq,
            stretch,
        )
    length = max(int(stretch), _least_dct())
    if not (_holds_noise(baseline, length) and _leave_noise(windows, data, length)):
        baseline = np.zeros_like(baseline)
    noise, piece = Baseline(baseline, length), stretch_samples(sfreq)
    bands = choose_bands(passband(evoked.info, recording.samples), sfreq)
    return Response(data, windows, bands, noise, covariance == "full", piece)


def check_noise(recording: Recording, response: Response, covariance: str) -> None:
    """Refuse a response whose noise nothing can tell."""
    if response.trusted or response.baseline.samples.any() or has_trials(recording):
        return
    evoked, length = recording.evoked, response.baseline.stretch
    lacking = "Without noise_cov,"
    if covariance == "diagonal":
        lacking = "noise_cov is diagonal, and brain noise is not. So"
    baseline, before = _baseline(recording, response.windows), evoked.times < 0
    if _holds_noise(baseline & response.data.any(axis=0), length):
        raise ValueError(
            f"{lacking} the noise comes from outside the window, and this one leaves "
            "too few samples. Pass tmin=0 or a shorter window, the epochs, or a full "
            "covariance."
        )
    needed = 1e3 * (constants.MIN_STRETCHES * length / evoked.info["sfreq"] + _GUARD)
    flat = before.any() and not response.data[:, before].any()
    fault = "they are all zero" if flat else f"{baseline.sum()} are too few"
    raise ValueError(
        f"{lacking} the noise comes from the pre-stimulus samples of the baseline, and "
        f"{fault}: it takes {needed:.0f} ms of noise, or at least "
        f"{constants.MIN_TRIALS} trials with 2 of each condition. {_REMEDY}"
    )


def has_trials(recording: Recording) -> bool:
    """Say whether there are trials enough to tell the noise."""
    if recording.contrast is None:
        return False
    counts = [len(each) for each in recording.contrast.model.members]
    return min(counts) >= 2 and sum(counts) >= constants.MIN_TRIALS


def project_parts(recording: Recording, picks: Array, matrix: Array) -> Array:
    """Multiply the channels in ``picks`` by a matrix, in each trial or each average."""
    data, contrast, averages = recording.trials, recording.contrast, recording.averages
    if data is not None and contrast is not None:
        return np.array([matrix @ data[index, picks] for index in contrast.order])
    evokeds = averages.evokeds if averages else [recording.evoked]
    return np.array([matrix @ each.data[picks] for each in evokeds])


def as_trials(recording: Recording, parts: Array) -> Trials | None:
    """Return a recording's parts with their model, if they can tell the noise."""
    if recording.contrast is None or not has_trials(recording):
        return None
    trials = Trials(parts, recording.contrast.model)
    _check_distinct(trials)
    return trials


def plus_minus_averages(
    recording: Recording, picks: Array, whitener: Array
) -> Array | None:
    """Return a few whitened averages in which the trials' signs cancel the response."""
    data, contrast = recording.trials, recording.contrast
    if data is None or contrast is None or not has_trials(recording):
        return None
    mixing = contrast.scale * contrast.model.plus_minus_weights()
    return np.asarray(whitener @ mix(mixing, data, contrast.order)[:, picks])


def _check_distinct(trials: Trials) -> None:
    """Refuse trials that are not separate draws of the noise."""
    data, conditions = trials.data, trials.model.members
    if all(np.array_equal(data[k], data[x[0]]) for x in conditions for k in x[1:]):
        raise ValueError(
            "The epochs of each condition are all the same, so they tell nothing of "
            "the noise. Pass their average, with a noise covariance."
        )
    powers = np.einsum("knt,knt->k", data, data)
    if not all(np.median(powers[members]) for members in conditions):
        raise ValueError("Most epochs of a condition are all zeros. Drop those epochs.")
    n_copies = np.count_nonzero(powers) - len(np.unique(powers[powers > 0]))
    if n_copies > _MOST_COPIES * len(data):
        raise ValueError(
            f"{n_copies} of the {len(data)} epochs are copies of others, so their "
            "noise would pass for a response. Pass each epoch once."
        )


def _holds_noise(samples: Array, stretch: int) -> bool:
    return len(stretch_starts(samples, stretch)) >= constants.MIN_STRETCHES


def _leave_noise(windows: list[slice], data: Array, stretch: int) -> bool:
    """Say whether each window has samples enough outside it to tell its noise."""
    samples = np.arange(data.shape[1])
    outsides = ((samples < each.start) | (samples >= each.stop) for each in windows)
    return all(_holds_noise(outside, stretch) for outside in outsides)


def _baseline(recording: Recording, windows: list[slice]) -> Array:
    """Take the samples before the stimulus, unless they may hold a response.

    Around a button press, say, one comes before 0, and the user's baseline elsewhere.
    """
    evoked, before = recording.evoked, recording.evoked.times <= -_GUARD
    if evoked.baseline is None or evoked.baseline[1] is None:
        return np.asarray(before)
    (start, end), times = evoked.baseline, evoked.times
    enough = constants.MIN_STRETCHES * constants.STRETCH * evoked.info["sfreq"]
    own = (times <= end) & (times >= (start if (start or 0) > 0 else -np.inf))
    others = before & ~own
    tested = any(others[each].any() for each in windows)
    if tested and others.sum() >= enough and not has_trials(recording):
        return np.asarray(own)
    return np.asarray(before & own if (before & own).sum() >= enough else before)
