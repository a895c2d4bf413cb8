"""MNE's sLORETA, dSPM and DICS, on the same channels, sources and windows."""

from collections.abc import Sequence
from numbers import Real
from typing import NamedTuple

import mne
import numpy as np
from mne.beamformer import Beamformer, apply_dics_csd, make_dics
from mne.minimum_norm import InverseOperator, apply_inverse, make_inverse_operator
from mne.time_frequency import CrossSpectralDensity, csd_array_multitaper
from scipy import signal

from ._docs import fill_doc
from ._prepare.arguments import obeys_verbose
from ._prepare.orientation import loose_by_kind
from ._prepare.recording import Recording
from ._prepare.sensors import Sensors
from ._prepare.sources import ESTIMATES, Estimate
from ._prepare.trials import PersonData, as_recording, average
from ._prepare.whitening import covariance_matrix
from ._prepare.windows import make_windows, window_times
from ._types import Array, Loose, Picks, Rank, Verbose, Weights

__all__ = ["apply_baseline_inverse"]

METHODS = ("sLORETA", "dSPM")
_LEAST_SHRINKAGE, _FEWEST_SAMPLES = 0.1, 5


@obeys_verbose
@fill_doc
def apply_baseline_inverse(
    evoked: PersonData,
    forward: mne.Forward,
    noise_cov: mne.Covariance | None = None,
    method: str = "sLORETA",
    *,
    contrast: Weights = None,
    tmin: float | None = None,
    tmax: float | None = None,
    window: float | None = 0.05,
    step: float | None = None,
    picks: Picks = None,
    rank: Rank = None,
    loose: Loose = "auto",
    lambda2: float = 1 / 9,
    verbose: Verbose = None,
) -> Estimate:
    """Compute a noise-normalised minimum-norm map to set beside the p-values.

    The numbers are those of ``mne.minimum_norm.apply_inverse``, with its default
    depth weighting.

    Parameters
    ----------
    evoked : mne.Evoked | mne.Epochs | list of mne.Evoked
        The response, baseline-corrected. Epochs are averaged, and a list is weighed.
    {forward}
    noise_cov : mne.Covariance | None
        The noise covariance of one trial. None takes it from the pre-stimulus samples,
        shrunk toward its diagonal.
    method : "sLORETA" | "dSPM"
        The normalisation.
    {contrast, tmin, window, step, picks, rank}
    loose : float | "auto" | dict
        0 holds sources to the cortical normal, and any more frees them. ``"auto"`` is
        0 on surfaces and 1 elsewhere. A dict gives a value for each kind of source
        space, as in MNE.
    lambda2 : float
        The regularisation, one over the assumed power signal-to-noise ratio.
    {verbose}

    Returns
    -------
    stc : mne.SourceEstimate | mne.VolSourceEstimate | mne.MixedSourceEstimate
        The statistic's root mean square over each window. It is not a p-value.
    """
    if method not in METHODS:
        raise ValueError(f"method must be 'sLORETA' or 'dSPM', got {method!r}.")
    if not (isinstance(lambda2, Real) and 0 < lambda2 < np.inf):
        raise ValueError(f"lambda2 must be a positive number, got {lambda2!r}.")
    response = average(evoked, contrast)
    sfreq = response.info["sfreq"]
    windows = make_windows(response.times, sfreq, tmin, tmax, window, step)
    noise_cov = (
        baseline_covariance(evoked, response) if noise_cov is None else noise_cov
    )
    inverse = MinimumNorm(forward, noise_cov, picks, rank, loose, lambda2)
    return minimum_norm_maps(response, inverse, windows.limits, [method])[method]


def baseline_covariance(given: PersonData, response: mne.Evoked) -> mne.Covariance:
    """Estimate one trial's noise before the stimulus, shrunk toward its diagonal."""
    data = given if isinstance(given, mne.BaseEpochs) else response
    before = data.times < 0
    evoked, trials, *_ = as_recording(data, None)
    if trials is not None and len(trials) > 1:
        # About their average, trials are noise at any time.
        trials = trials[..., before] if before.sum() >= _FEWEST_SAMPLES else trials
        samples = np.hstack(list(trials - trials.mean(axis=0)))
        scale = len(trials) / (len(trials) - 1)
    elif before.sum() >= _FEWEST_SAMPLES:
        samples, scale = evoked.data[:, before], max(evoked.nave, 1)
    else:
        raise ValueError(
            f"With no noise_cov, the noise needs {_FEWEST_SAMPLES} samples before 0 s, "
            f"and there are {before.sum()}. Pass noise_cov, or data with a baseline."
        )
    covariance = scale * np.atleast_2d(np.cov(samples))
    shrinkage = max(len(samples) / sum(samples.shape), _LEAST_SHRINKAGE)
    covariance[~np.eye(len(samples), dtype=bool)] *= 1 - shrinkage
    return mne.Covariance(covariance, data.ch_names, [], [], samples.shape[1] - 1)


class MinimumNorm(NamedTuple):
    """What decides a minimum-norm inverse, besides the data's header."""

    forward: mne.Forward
    noise_cov: mne.Covariance
    picks: Picks
    rank: Rank
    loose: Loose
    lambda2: float = 1 / 9


def minimum_norm_maps(
    evoked: mne.Evoked,
    inverse: MinimumNorm,
    limits: Array,
    methods: Sequence[str] = METHODS,
) -> dict[str, Estimate]:
    """Return each method's root mean square over windows with these limits."""
    forward, noise_cov, picks, rank, loose, lambda2 = inverse
    windows = _window_samples(evoked, limits)
    sensors = Sensors.from_inputs(evoked.info, forward, noise_cov, picks, rank)
    data, impulses = sensors.data(evoked), _impulses(evoked, sensors)
    covariance = covariance_matrix(noise_cov, sensors.names)
    projs, nfree = noise_cov["projs"], noise_cov["nfree"]
    noise_cov = mne.Covariance(covariance, sensors.names, [], projs, nfree)
    forward, seen = _with_gain(forward)
    maps, times = {}, window_times(limits, evoked.info["sfreq"])
    with mne.use_log_level("error"):
        ranks = _ranks(impulses.info, sensors.whitener)
        operator = _make_inverse(impulses.info, forward, noise_cov, loose, ranks)
        axes = None if mne.forward.is_fixed_orient(operator) else "vector"
        for method in methods:
            stc = apply_inverse(impulses, operator, lambda2, method, axes)
            kernel = stc.data.reshape(-1, len(data))
            by_axis = [np.mean((kernel @ data[:, x]) ** 2, axis=1) for x in windows]
            powers = np.zeros((len(seen), len(windows)))
            powers[seen] = np.reshape(by_axis, (len(windows), seen.sum(), -1)).sum(2).T
            maps[method] = _as_estimate(inverse.forward, np.sqrt(powers), times)
    return maps


def dics_change(
    recording: Recording,
    inverse: tuple[mne.Forward, Picks, Rank],
    band: tuple[float, float],
    limits: Array,
    baseline: tuple[float, float] | None,
    weights: Array,
) -> Estimate:
    """Return the change in dB through one DICS filter a window, as MNE's tutorials do.

    Trials of positive ``weights`` are pooled, and so are those of negative ones. A
    ``baseline`` is taken from each pool. Both are cut to one length, since a shorter
    span lets in more of the neighbouring bands.
    """
    (evoked, trials, *_), (whole, picks, rank) = recording, inverse
    assert trials is not None
    sensors = Sensors.from_inputs(evoked.info, whole, None, picks, rank)
    used, info = sensors.picks(evoked.info), _impulses(evoked, sensors).info
    forward, seen = _with_gain(whole)
    pools = [x for x in (weights.clip(0), weights.clip(max=0)) if x.any()]

    def density(pool: Array, span: slice, length: int) -> CrossSpectralDensity:
        own = trials[..., span][np.ix_(np.flatnonzero(pool), used)]
        ends = range(own.shape[2], length - 1, -length)
        data = np.concatenate([own[..., end - length : end] for end in ends])
        options = {"fmin": band[0], "fmax": band[1], "ch_names": info.ch_names}
        # The narrowest smoothing that leaves a taper.
        options["bandwidth"] = 2 * info["sfreq"] / data.shape[2]
        data = signal.detrend(data, overwrite_data=True)
        return csd_array_multitaper(data, info["sfreq"], **options).mean()

    changes = np.zeros((len(seen), len(limits)))
    with mne.use_log_level("error"):
        references = _window_samples(evoked, np.array([baseline])) if baseline else []
        for index, samples in enumerate(_window_samples(evoked, limits)):
            spans = [samples, *references]
            length = min(each.stop - each.start for each in spans)
            terms = [
                (sign * pool.sum(), density(pool, span, length))
                for pool in pools
                for span, sign in zip(spans, (1, -1), strict=False)
            ]
            common = np.mean([each.get_data() for _, each in terms], axis=0)
            filters = _make_dics(info, forward, common, terms[0][1], sensors.whitener)
            for weight, each in terms:
                powers = apply_dics_csd(each, filters)[0].data[:, 0]
                changes[seen, index] += 10 * weight * np.log10(powers.clip(1e-300))
    return _as_estimate(whole, changes, window_times(limits, info["sfreq"]))


def _make_dics(
    info: mne.Info,
    forward: mne.Forward,
    matrix: Array,
    like: CrossSpectralDensity,
    whitener: Array,
) -> Beamformer:
    """Turn each source to its most power, with each sensor type at its own level."""

    def as_density(full: Array) -> CrossSpectralDensity:
        upper = full[np.triu_indices(len(full))][:, None]
        return CrossSpectralDensity(upper, like.ch_names, like.frequencies, like.n_fft)

    types, powers = np.array(info.get_channel_types()), matrix.diagonal().real
    levels = np.diag([powers[types == kind].mean() for kind in types])
    free = not mne.forward.is_fixed_orient(forward)
    return make_dics(
        info,
        forward,
        as_density(matrix),
        noise_csd=as_density(levels),
        pick_ori="max-power" if free else None,
        reduce_rank=free and "eeg" not in types,
        rank=_ranks(info, whitener),
        depth=None,
    )


def _with_gain(forward: mne.Forward) -> tuple[mne.Forward, Array]:
    """Leave out and mark any source with no gain, on which MNE's inverses fail."""
    seen = (
        forward["sol"]["data"].any(axis=0).reshape(forward["nsource"], -1).any(axis=1)
    )
    if seen.all():
        return forward, seen
    sources = _as_estimate(forward, np.zeros((len(seen), 1)), (0, 1))
    masks = np.split(seen, np.cumsum(list(map(len, sources.vertices[:-1])), dtype=int))
    kept = [used[mask] for used, mask in zip(sources.vertices, masks, strict=True)]
    stc = type(sources)(sources.data[seen], kept, 0, 1)
    return mne.forward.restrict_forward_to_stc(forward, stc), seen


def _as_estimate(
    forward: mne.Forward, data: Array, times: tuple[float, float]
) -> Estimate:
    src = forward["src"]
    vertices = [space["vertno"].copy() for space in src]
    return ESTIMATES[src.kind][0](data, vertices, *times, src[0].get("subject_his_id"))


def _impulses(evoked: mne.Evoked, sensors: Sensors) -> mne.Evoked:
    """Return a sample for each channel, in a header such as MNE's inverse demands.

    That has the forward's names, and a projector for the average EEG reference.
    """
    with mne.use_log_level("error"):
        info = mne.pick_info(evoked.info, sensors.picks(evoked.info))
        mne.rename_channels(info, dict(zip(info.ch_names, sensors.names, strict=True)))
        impulses = mne.EvokedArray(
            np.eye(info["nchan"]), info, nave=max(evoked.nave, 1)
        )
        if "eeg" in impulses:
            impulses.set_eeg_reference(projection=True)
    return impulses


def _ranks(info: mne.Info, whitener: Array) -> dict[str, int]:
    """Return the method's own; MNE takes a regularised covariance for a full one."""
    types = np.array(info.get_channel_types())
    if {"mag", "grad"} <= set(types):
        types[types != "eeg"] = "meg"
    kinds = np.unique(types).tolist()
    return {x: int(np.linalg.matrix_rank(whitener[:, types == x])) for x in kinds}


def _make_inverse(
    info: mne.Info,
    forward: mne.Forward,
    noise_cov: mne.Covariance,
    loose: Loose,
    rank: Rank,
) -> InverseOperator:
    """Free each kind of source that is loose at all, and weigh by depth if it can."""
    free = {kind: float(x > 0) for kind, x in loose_by_kind(forward, loose).items()}
    if mne.forward.is_fixed_orient(forward):
        forward = mne.convert_forward_solution(forward, surf_ori=True)
    # Depth weights need the three orientations, which a forward may never have had.
    depth = None if mne.forward.is_fixed_orient(forward) else 0.8
    options = {"loose": free} if any(free.values()) else {"fixed": True}
    return make_inverse_operator(
        info, forward, noise_cov, depth=depth, rank=rank, **options
    )


def _window_samples(evoked: mne.Evoked, limits: Array) -> list[slice]:
    # Halves round up, as when the windows were cut.
    edges = np.floor((limits - evoked.times[0]) * evoked.info["sfreq"] + 0.5 + 1e-6)
    if edges.min() < 0 or edges.max() >= len(evoked.times):
        raise ValueError(
            "evoked does not cover the result's windows. Pass the data that were "
            "tested."
        )
    return [slice(first, last + 1) for first, last in edges.astype(int).tolist()]
