"""What the fits of a window say about the data and the assumptions."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._solvers.dense import inverse_root
from ..._types import Array
from ..gain import Gain
from ..validity import NOT_WHITE, least_power_ratio
from .lasso import LassoFit
from .temporal import TemporalNoise

# The paper's own noise, which white noise models well enough, gives 1.1 to 1.6.
_MAX_TEMPORAL_MISFIT, _MAX_SPATIAL_MISFIT = 1.75, 2.0
_DENSE_SHARE = 0.4
# Noise that is known with fewer degrees of freedom hides an ordinary response.
_FEW_DOF = 30


class FitSummary(NamedTuple):
    """One clustering's fit to a window."""

    support_size: int
    noise: TemporalNoise
    fitted_power: float
    residuals: Array  # (rank, n_samples)
    converged: bool


def summarize_fit(
    data: Array, fit: LassoFit, noise: TemporalNoise, converged: bool
) -> FitSummary:
    """Keep what the diagnostics need of a fit."""
    power = float(np.mean((data - fit.residuals) ** 2))
    return FitSummary(len(fit.support), noise, power, fit.residuals, converged)


class WindowSummary(NamedTuple):
    """Medians over the clusterings, and the residuals of the first."""

    n_components: int  # the samples that were tested
    support_sizes: Array  # one a clustering
    explained_variance: float
    noise_variance: float  # of one whitened sample
    snr: float  # fitted power over noise power
    misfit: float  # unexplained power over noise power
    temporal_misfit: float  # above 1, the noise model misses more than chance does
    spatial_misfit: float  # as least_power_ratio
    n_unconverged: int
    residuals: Array  # (rank, n_components), whitened by the noise model


def summarize_window(
    gain: Gain,
    window: Array,
    samples: Array,
    courses: Array,
    fits: Sequence[FitSummary],
) -> WindowSummary:
    """Summarise the fits of all clusterings to one window's ``samples``."""
    (n_samples, n_times), first = courses.shape, fits[0]
    variance = np.median([fit.noise.variance for fit in fits])
    white = first.residuals @ inverse_root(first.noise.correlations).T
    white /= np.sqrt(first.noise.variance)
    # The largest variance that white noise shows along any direction in time.
    by_chance = (1 + np.sqrt(n_samples / first.noise.dof)) ** 2
    out_of_band = np.mean((window - samples @ courses) ** 2)
    left = np.median([np.mean(fit.residuals**2) for fit in fits])
    return WindowSummary(
        n_components=n_samples,
        support_sizes=np.array([fit.support_size for fit in fits]),
        explained_variance=float(1 - left if samples.any() else 0),
        noise_variance=float(variance * np.sum(courses**2) / n_times + out_of_band),
        snr=float(np.median([fit.fitted_power for fit in fits]) / variance),
        misfit=float(np.sum(white**2) / first.noise.dof / n_samples),
        temporal_misfit=float(
            np.linalg.norm(white, 2) ** 2 / first.noise.dof / by_chance
        ),
        spatial_misfit=least_power_ratio(gain, samples),
        n_unconverged=sum(not fit.converged for fit in fits),
        residuals=white,
    )


def check_noise_model(
    summaries: Sequence[WindowSummary], noise_model: str, *, noise_was_seen: bool
) -> None:
    """Refuse a model of the noise that the fits contradict.

    Trials or a baseline show the noise better than a window does.
    """
    misfit = max(summary.temporal_misfit for summary in summaries)
    if noise_model == "white" and misfit > _MAX_TEMPORAL_MISFIT:
        raise ValueError(
            "The residuals are far from white in time, so noise alone would give tiny "
            "p-values. Leave out noise_model, for the paper's AR(1) noise."
        )
    if not noise_was_seen and any(map(_is_dense, summaries)):
        raise ValueError(NOT_WHITE)


def check_whitening(dof: float) -> list[str]:
    """Return a message for an empty map, if the noise was too poorly known."""
    if dof >= _FEW_DOF:
        return []
    return [
        "No source is shown, but one can be hidden: the noise had to be estimated from "
        "a short baseline or a few trials, and nodewise scores then lose most of their "
        "power. Pass more epochs, a covariance of these very data from "
        "mne.compute_covariance, or use scores='adaptive'."
    ]


def _is_dense(summary: WindowSummary) -> bool:
    """Say whether the Lasso fits something that is everywhere and at all times."""
    share = summary.support_sizes.mean() / len(summary.residuals)
    return bool(share > _DENSE_SHARE and summary.spatial_misfit > _MAX_SPATIAL_MISFIT)
