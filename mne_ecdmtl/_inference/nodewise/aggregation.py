"""From the p-values of many clusterings to one corrected map."""

import numpy as np


def aggregate(log_p: np.ndarray, gamma_min: float) -> np.ndarray:
    """Apply Meinshausen, Meier and Bühlmann's adaptive quantile rule over rows."""
    n_maps = len(log_p)
    if n_maps == 1:
        return log_p.reshape(-1)
    # The quantile over gamma is smallest at the right end of each of its steps.
    first = max(int(np.ceil(gamma_min * n_maps - 1e-9)), 1)
    gammas = np.arange(first, n_maps + 1) / n_maps
    quantiles = np.sort(log_p.T, axis=1)[:, first - 1 :]
    best = np.min(quantiles - np.log(gammas), axis=1)
    adjusted: np.ndarray = np.minimum(best + np.log(1 - np.log(gamma_min)), 0)
    return adjusted


def bonferroni(log_p: np.ndarray, n_tests: int) -> np.ndarray:
    """Multiply by the number of tests; before or after aggregation is the same."""
    corrected: np.ndarray = np.minimum(log_p + np.log(n_tests), 0)
    return corrected
