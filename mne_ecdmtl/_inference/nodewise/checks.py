"""What the published procedure alone assumes, held against its fits."""

from collections.abc import Sequence

import numpy as np
from scipy import stats

from ..._types import Array
from ..design import Design
from ..validity import NOT_WHITE
from .summary import WindowSummary
from .temporal import cosine_components

_MAX_POWER_RATIO = 2.0
_MAX_TEMPORAL_MISFIT, _MAX_SPATIAL_MISFIT = 1.5, 2.0
_DENSE_SHARE = 0.4
_MAX_SNR = 5.0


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
