"""One clustering's cross-validated multi-task Lasso, and its noise in time.

Filtered samples are nearly redundant, and their covariance cannot be inverted. The
cosines inside the noise's band lose little and are close to independent.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.fft import dct, idct
from scipy.linalg import toeplitz

Solver = Callable[[np.ndarray, np.ndarray, float, np.ndarray, float], bool]

# Penalties, as fractions of the smallest one that gives an empty model.
PENALTY_GRID = np.geomspace(1, 0.01, 12)
_N_FOLDS = 5
# The search stops this many penalties past the best one.
_PATIENCE = 2
_FOLD_TOLERANCE, _TOLERANCE = 1e-3, 1e-6
# With fewer residual degrees of freedom than this, the tests have little power.
_NOISE_DOF = 40
_PRUNING = 0.7  # the share of blocks kept before each refit
# A cross-validated fit is saturated if it predicts well, with a support near the
# rank, and pruning loses much of it.
_CROWDED, _LOST = 0.75, 0.1
_MAX_RHO = 1 - 1e-6
_MAX_FIELDS = 25
_MAX_COMPONENTS = 10
_ROWS_A_COMPONENT = 10
# Noise power, relative to the passband's, that counts as inside it, and as absent.
_PASSBAND, _STOPBAND = 0.15, 0.01


class LassoFit(NamedTuple):
    """A sparse solution, and what it leaves of the data."""

    support: np.ndarray
    coef: np.ndarray  # (len(support), width, n_tasks)
    residuals: np.ndarray  # (n_rows, n_tasks)
    dof: float
    fraction: float  # the penalty chosen from the grid
    saturated: bool
    converged: bool


def dof_budget(n_rows: int, noise_model: str) -> float:
    """Return the degrees of freedom that a fit may take from the noise estimate."""
    if noise_model != "auto":
        return 0.9 * n_rows
    return float(np.clip(n_rows - _NOISE_DOF, n_rows / 4, 2 * n_rows / 3))


def fit_lasso(
    blocks: np.ndarray,
    data: np.ndarray,
    grid: np.ndarray,
    max_dof: float,
    solve: Solver,
) -> LassoFit:
    """Fit at the penalty of ``grid`` that cross-validation prefers.

    If the fit takes more than ``max_dof``, its weakest blocks are pruned.
    """
    n_rows = len(data)
    correlations = (blocks.reshape(-1, n_rows) @ data).reshape(len(blocks), -1)
    # Data have unit scale: a smaller correlation is rounding error.
    largest = max(np.linalg.norm(correlations, axis=1).max() / n_rows, 1e-4)
    errors, converged = _cross_validate(blocks, data, grid * largest, solve)
    fraction, predicts = float(grid[np.argmin(errors)]), min(errors) < errors[0] / 2

    penalty, coef = fraction * largest, _empty_coef(blocks, data)
    if penalty < largest:
        converged &= solve(blocks, data, penalty, coef, _TOLERANCE)
    support = np.flatnonzero(coef.any(axis=(1, 2)))
    blocks, coef = blocks[support], coef[support]
    if len(support) == 0:
        return LassoFit(support, coef, data, 0.0, fraction, False, converged)

    # Raising the penalty instead would leave signal in the residuals.
    whole = _predict(blocks, coef)
    crowded = predicts and len(support) > _CROWDED * n_rows
    while (dofs := _degrees_of_freedom(blocks, coef, penalty)).sum() > max_dof:
        strongest = np.argsort(-np.linalg.norm(coef, axis=(1, 2)))
        n_affordable = int(np.sum(np.cumsum(dofs[strongest]) <= max_dof))
        kept = np.sort(strongest[: max(n_affordable, int(_PRUNING * len(coef)))])
        support, blocks, coef = support[kept], blocks[kept], coef[kept]
        converged &= solve(blocks, data, penalty, coef, _TOLERANCE)
    field = _predict(blocks, coef)
    saturated = crowded and np.sum((whole - field) ** 2) > _LOST * np.sum(whole**2)
    return LassoFit(
        support, coef, data - field, dofs.sum(), fraction, saturated, converged
    )


def _cross_validate(
    blocks: np.ndarray, data: np.ndarray, penalties: np.ndarray, solve: Solver
) -> tuple[list[float], bool]:
    folds, rough = [], blocks.astype(np.float32)
    for fold in range(_N_FOLDS):
        # Interleaved, since the rows are sorted by sensor type.
        held = np.arange(len(data)) % _N_FOLDS == fold
        train = rough.compress(~held, axis=2), data[~held]
        test = blocks[:, :, fold::_N_FOLDS], data[held]
        folds.append((train, test, _empty_coef(blocks, data)))

    errors: list[float] = []
    converged = True
    for penalty in penalties:
        errors.append(0.0)
        for train, (test_blocks, test_data), coef in folds:
            converged &= solve(*train, penalty, coef, _FOLD_TOLERANCE)
            errors[-1] += np.sum((test_data - _predict(test_blocks, coef)) ** 2)
        if len(errors) - 1 - np.argmin(errors) >= _PATIENCE:
            break
    return errors, converged


def _empty_coef(blocks: np.ndarray, data: np.ndarray) -> np.ndarray:
    return np.zeros((*blocks.shape[:2], data.shape[1]))


def _predict(blocks: np.ndarray, coef: np.ndarray) -> np.ndarray:
    support = coef.any(axis=(1, 2))
    columns = blocks[support].reshape(-1, blocks.shape[2])
    field: np.ndarray = columns.T @ coef[support].reshape(-1, coef.shape[2])
    return field


def _degrees_of_freedom(
    blocks: np.ndarray, coef: np.ndarray, penalty: float
) -> np.ndarray:
    """Count one a block, and its other orientations as far as they are not shrunk.

    This is Yuan and Lin's estimate; with one orientation it is the support size.
    """
    norms = np.linalg.norm(coef, axis=(1, 2))
    extra_axes = blocks.any(axis=2).sum(axis=1) - 1
    dofs: np.ndarray = (norms > 0) + extra_axes * norms / (norms + penalty)
    return dofs


class TemporalNoise(NamedTuple):
    """A covariance between tasks for each group of rows."""

    covariances: np.ndarray  # (n_groups, n_tasks, n_tasks)
    dofs: np.ndarray  # (n_groups,)
    group_starts: np.ndarray
    is_full: bool  # whether every entry was estimated, which changes the test's law

    def pooled(self) -> np.ndarray:
        """Return the covariance over all groups."""
        mean: np.ndarray = self.covariances.T @ self.dofs / self.dofs.sum()
        return mean


def estimate_noise(
    fit: LassoFit, blocks: np.ndarray, group_starts: np.ndarray, model: str
) -> TemporalNoise:
    """Estimate the noise under ``"auto"``, ``"ar1"`` or ``"white"``."""
    if model == "auto":
        return _full_covariances(fit, blocks, group_starts)
    residuals = fit.residuals
    dof = len(residuals) - fit.dof
    variance = max(np.median(np.sum(residuals**2, axis=0)) / dof, 1e-30)
    rho = _lag_correlation(residuals) if model == "ar1" else 0.0
    covariance = variance * toeplitz(rho ** np.arange(residuals.shape[1]))
    return TemporalNoise(
        covariance[None], np.array([dof]), np.array([0]), is_full=False
    )


def _full_covariances(
    fit: LassoFit, blocks: np.ndarray, group_starts: np.ndarray
) -> TemporalNoise:
    """Let each sensor type have its own level and spectrum."""
    groups = np.split(fit.residuals, group_starts[1:])
    sizes = np.array([len(group) for group in groups])
    # A group gives up degrees of freedom as far as the fitted fields lie in it.
    energy = np.add.reduceat(
        np.sum(blocks[fit.support] ** 2, axis=(0, 1)), group_starts
    )
    used = fit.dof * energy / max(energy.sum(), 1)
    dofs = sizes - np.minimum(used, 0.75 * sizes)

    scatters = np.array([group.T @ group for group in groups])
    scatters += 1e-12 * scatters.max() * np.eye(scatters.shape[1])
    return TemporalNoise(
        scatters / dofs[:, None, None], dofs, group_starts, is_full=True
    )


def _lag_correlation(residuals: np.ndarray) -> float:
    if residuals.shape[1] == 1:
        return 0.0
    norms = np.maximum(np.linalg.norm(residuals, axis=0), 1e-30)
    products = np.sum(residuals[:, 1:] * residuals[:, :-1], axis=0)
    rho = np.median(products / (norms[1:] * norms[:-1]))
    return float(np.clip(rho, -_MAX_RHO, _MAX_RHO))


class Components(NamedTuple):
    """A window as ``data @ courses``: (n_rows, n_tasks) by (n_tasks, n_times)."""

    data: np.ndarray
    courses: np.ndarray


def sample_components(window: np.ndarray) -> Components:
    """Keep the samples as they are, but for their unit."""
    level = np.sqrt(np.mean(window**2))
    return Components(
        np.ascontiguousarray(window / level), level * np.eye(window.shape[1])
    )


def remove_strongest_fields(window: np.ndarray, blocks: np.ndarray) -> np.ndarray:
    """Project out, one by one, the few columns that explain most of a window."""
    columns, n_rows = blocks.reshape(-1, len(window)), len(window)
    n_steps = min(_MAX_FIELDS, n_rows // 4, len(columns))
    basis, correlations = np.zeros((n_steps, n_rows)), columns @ window
    # What is left of each column, with a margin for those that are used up.
    squared_norms = np.vecdot(columns, columns) + 1e-3 * n_rows
    for step in range(n_steps):
        best = columns[np.argmax(np.vecdot(correlations, correlations) / squared_norms)]
        new = best - (basis @ best) @ basis
        if new @ new < 1e-6 * n_rows:
            break
        basis[step] = new / np.linalg.norm(new)
        overlaps = columns @ basis[step]
        correlations -= np.outer(overlaps, basis[step] @ window)
        squared_norms -= overlaps**2
    remainder: np.ndarray = window - basis.T @ (basis @ window)
    return remainder


def cosine_components(window: np.ndarray, noise: np.ndarray) -> Components:
    """Keep the cosines in the band of a rough ``noise`` sample, in its units."""
    spectrum = dct(window, norm="ortho")
    # TemporalNoise-free data can leave nothing at all in the sample.
    noise = np.vstack([dct(noise, norm="ortho"), 1e-4 * spectrum])
    power = np.mean(noise**2, axis=0)
    band = _noise_band(
        power, min(_MAX_COMPONENTS, round(len(window) / _ROWS_A_COMPONENT))
    )

    levels = np.sqrt(power[band])
    selection = np.zeros((len(band), len(power)))
    selection[np.arange(len(band)), band] = levels
    data, courses = spectrum[:, band] / levels, idct(selection, norm="ortho")

    # In a narrow band, some sums of cosines hold next to no noise.
    _, strengths, axes = np.linalg.svd(noise[:, band] / levels, full_matrices=False)
    axes = axes[strengths**2 >= _STOPBAND * len(noise)]
    if len(axes) < len(band):
        data, courses = data @ axes.T, axes @ courses
    return Components(np.ascontiguousarray(data), courses)


def _noise_band(power: np.ndarray, n_most: int) -> np.ndarray:
    # The strongest component may be an offset, so the second sets the level.
    level = max(np.sort(power)[-2:][0], 1e-12 * power.max())
    passband = np.flatnonzero(power >= _PASSBAND * level)
    band = np.flatnonzero(power[: passband[-1] + 1] >= _STOPBAND * level)
    # Evoked responses are slow: keep the lowest, but skip the skirt of a high band.
    skipped = np.clip(len(band) - n_most, 0, np.searchsorted(band, passband[0]))
    return band[skipped : skipped + n_most]
