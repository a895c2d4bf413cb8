"""Warnings for data that show that the p-values may not hold."""

import warnings
from collections.abc import Sequence

from sklearn.exceptions import ConvergenceWarning

from .summary import WindowSummary

_MAX_TEMPORAL_MISFIT = 1.5
_MAX_SPATIAL_MISFIT = 2.0
_DENSE_SHARE = 0.4
_MAX_NODEWISE_SNR = 5.0

NOT_WHITE = (
    "noise_cov does not whiten these data: they hold more widespread, brain-like "
    "noise than it predicts, so p-values can be far too small. Compute a full "
    "covariance from the baseline of the same epochs, with many samples."
)


def warn_unconverged(n_failed: int, problem: str) -> None:
    """Say that a solver stopped short, if it did."""
    if n_failed:
        warnings.warn(
            f"The {problem} did not converge in {n_failed} fit(s), so the p-values are "
            "approximate. Try fewer clusters or the other solver.",
            ConvergenceWarning,
            stacklevel=2,
        )


def check_windows(
    summaries: Sequence[WindowSummary], noise_model: str, *, nodewise: bool
) -> list[str]:
    """Return a message for each assumption that the fits contradict."""
    messages = []
    misfit = max(summary.temporal_misfit for summary in summaries)
    if noise_model != "auto" and misfit > _MAX_TEMPORAL_MISFIT:
        shape = "AR(1)" if noise_model == "ar1" else "white"
        messages.append(
            f"The residuals are far from {shape} in time, as filtered data are, so "
            "noise alone can give tiny p-values. Use noise_model='auto'."
        )
    if any(_is_dense(summary) for summary in summaries):
        messages.append(NOT_WHITE)
    snr = max(summary.snr for summary in summaries)
    if nodewise and snr > _MAX_NODEWISE_SNR:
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
    return share > _DENSE_SHARE and summary.spatial_misfit > _MAX_SPATIAL_MISFIT
