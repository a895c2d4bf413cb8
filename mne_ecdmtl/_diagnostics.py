"""What one application of the method reports about itself."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ._inference.baseline import fails_to_whiten, has_offset
from ._inference.ensemble import Ensemble
from ._inference.summary import WindowSummary
from ._inference.validity import NOT_WHITE, check_windows


def find_problems(
    ensemble: Ensemble,
    data: np.ndarray,
    times: np.ndarray,
    summaries: Sequence[WindowSummary],
    noise_model: str,
) -> list[str]:
    """Return a message for each assumption that the whitened data contradict."""
    nodewise = ensemble.nodewise_scores is not None
    messages = check_windows(summaries, noise_model, nodewise=nodewise)
    if NOT_WHITE not in messages and fails_to_whiten(
        ensemble.design, data[:, times < 0]
    ):
        messages.append(NOT_WHITE)
    if has_offset(ensemble.design, data, times):
        messages.append(
            "The channels have a large offset, which hides responses and can pass for "
            "a steady source. Use evoked.apply_baseline((None, 0)), or a high-pass."
        )
    return messages


def describe_windows(summaries: Sequence[WindowSummary], nave: float) -> dict[str, Any]:
    """Collect the windows' figures, one row a window."""
    variances = np.array([summary.noise_variance for summary in summaries])
    figures = ("n_components", "support_sizes", "explained_variance", "snr")
    return {
        "noise_level": np.sqrt(variances * max(nave, 0)),
        **{name: np.array([getattr(s, name) for s in summaries]) for name in figures},
        "residuals": [summary.residuals for summary in summaries],
    }
