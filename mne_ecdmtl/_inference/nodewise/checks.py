"""What the fits of a window say about the data and the assumptions."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg, stats

from ..._types import Array
from ..design import Design
from ..validity import NOT_WHITE, least_power_ratio
from .lasso import Components, LassoFit, TemporalNoise, cosine_components

_MAX_POWER_RATIO = 2.0
_MAX_TEMPORAL_MISFIT, _MAX_SPATIAL_MISFIT = 1.5, 2.0
_DENSE_SHARE = 0.4
_MAX_SNR = 5.0


class WindowSummary(NamedTuple):
    """Medians over the clusterings, and the residuals of the first."""

    n_components: int
    support_sizes: np.ndarray  # one a clustering
    explained_variance: float
    noise_variance: float  # of one whitened sample
    snr: float  # fitted power over noise power
    misfit: float  # unexplained power over noise power
    temporal_misfit: float  # above 1, the noise model misses more than chance does
    spatial_misfit: float  # as least_power_ratio
    saturated: bool
    n_unconverged: int
    residuals: np.ndarray  # (n_rows, n_components), whitened by the noise model

    @classmethod
    def of_nothing(cls, n_rows: int, n_clusterings: int) -> "WindowSummary":
        """Describe a window that is all zeros."""
        supports, residuals = np.zeros(n_clusterings, int), np.zeros((n_rows, 0))
        return cls(0, supports, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, False, 0, residuals)


def summarize_window(
    design: Design,
    window: np.ndarray,
    components: Components,
    fits: Sequence[LassoFit],
    noises: Sequence[TemporalNoise],
) -> WindowSummary:
    """Summarise the fits of all clusterings to one window."""
    data, courses = components
    n_tasks, n_times = courses.shape
    residuals = np.array([fit.residuals for fit in fits])
    covariance = np.mean([noise.pooled() for noise in noises], axis=0)
    whitener = np.linalg.inv(np.linalg.cholesky(covariance)).T
    white = residuals[0] @ whitener
    dof = len(data) - fits[0].dof
    # The largest variance that white noise shows along any direction in time.
    by_chance = (1 + np.sqrt(n_tasks / dof)) ** 2
    out_of_band = np.mean((window - data @ courses) ** 2)
    in_band = np.trace(courses.T @ covariance @ courses) / n_times
    left = np.median(np.sum(residuals**2, axis=(1, 2)))
    supports = np.array([len(fit.support) for fit in fits])
    return WindowSummary(
        n_components=n_tasks,
        support_sizes=supports,
        explained_variance=float(1 - left / np.sum(data**2)),
        noise_variance=float(in_band + out_of_band),
        snr=float(np.mean(((data - residuals.mean(axis=0)) @ whitener) ** 2)),
        misfit=float(np.sum(white**2) / dof / n_tasks),
        temporal_misfit=float(linalg.norm(white, 2) ** 2 / dof / by_chance),
        spatial_misfit=least_power_ratio(design, data),
        saturated=bool(fits[0].saturated),
        n_unconverged=sum(not fit.converged for fit in fits),
        residuals=white,
    )


def find_problems(
    design: Design, summaries: Sequence[WindowSummary], noise_model: str, noise: Array
) -> list[str]:
    """Return a message for each assumption that the fits or some noise contradict."""
    messages = []
    misfit = max(summary.temporal_misfit for summary in summaries)
    if noise_model != "auto" and misfit > _MAX_TEMPORAL_MISFIT:
        shape = "AR(1)" if noise_model == "ar1" else "white"
        messages.append(
            f"The residuals are far from {shape} in time, as filtered data are, so "
            "noise alone can give tiny p-values. Use noise_model='auto'."
        )
    if any(map(_is_dense, summaries)) or _fails_to_whiten(design, noise):
        messages.append(NOT_WHITE)
    snr = max(summary.snr for summary in summaries)
    if snr > _MAX_SNR:
        messages.append(
            f"The response is very strong ({snr:.0f} times the noise power), and "
            "nodewise scores then detect sources far from the true ones. Use "
            "scores='adaptive'."
        )
    if any(summary.saturated for summary in summaries):
        messages.append(
            "The Lasso's support is near the rank of the data: the activity is not "
            "sparse for these sensors, or noise_cov does not whiten. Check noise_cov, "
            "and use more channels or shorter windows."
        )
    return messages


def _is_dense(summary: WindowSummary) -> bool:
    """Say whether the Lasso fits something that is everywhere and at all times."""
    share = summary.support_sizes.mean() / len(summary.residuals)
    return bool(share > _DENSE_SHARE and summary.spatial_misfit > _MAX_SPATIAL_MISFIT)


def _fails_to_whiten(design: Design, noise: Array) -> bool:
    """Say whether whitened noise is much stronger in the sources' directions."""
    if not noise.any():
        return False
    components = cosine_components(noise, design.quiet_part(noise)).data
    loud, quiet = design.loud_part(components), design.quiet_part(components)
    limit = max(_MAX_POWER_RATIO, stats.f.isf(1e-4, loud.size, quiet.size))
    return bool(np.mean(loud**2) > limit * np.mean(quiet**2))
