"""How trials count: less if they are outliers, and together if they share their noise.

Overlap, a rhythm in step with the stimuli, and a drift under blocked conditions all
give neighbours the same noise. The trials tell this themselves: events give their
order, but their times are often made up, or in another sampling rate.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy import fft
from scipy.linalg import orth
from scipy.special import ndtr, ndtri

from ..._solvers.dense import inverse_root
from ..._types import Array
from .. import constants
from ..linear_model import LinearModel, sum_blocks
from .covariance import fit_mixture, sample_covariance
from .inputs import ExchangeabilityBlocks, Trials


def find_blocks(
    trials: Trials, coefficients: Array, parts: Array
) -> ExchangeabilityBlocks:
    """Weigh the trials, fit any trend, and cut them into independent blocks.

    ``coefficients`` holds their stretches, and ``parts`` add up to a model of their
    noise.
    """
    model, n_trials = downweight_outliers(trials), len(coefficients)
    smooth = fit_mixture(sample_covariance(model.noise_terms(coefficients)), parts)
    white = inverse_root(smooth) @ coefficients
    model = _with_trend(model, white)
    # So few trials cannot agree by enough, however alike they are.
    few = constants.MIN_TRIALS < n_trials <= constants.FEW_TRIALS
    if few and np.median([_overlap(*pair) for pair in pairwise(trials.data)]) == 1:
        n_blocks = constants.MIN_TRIALS
    else:
        n_blocks = _count_blocks(model, white)
    # The correlation of neighbours falls as their length grows, so it is at most the
    # margin's inverse. Each block has two, which raise the variance of the blocks' sum.
    inflation = 1 + 2 / constants.BLOCK_MARGIN if n_blocks < n_trials else 1
    return ExchangeabilityBlocks(model, _split(n_trials, n_blocks), inflation)


def downweight_outliers(trials: Trials) -> LinearModel:
    """Return the model in which no trial brings far more noise than is usual.

    That does not depend on a trial's sign, so flipping signs still gives the null.
    """
    data = trials.data
    if trials.are_people:
        # An average is mostly response, and a large one must not count less.
        data = trials.model.null_residuals(data)
    powers = np.einsum("knt,knt->k", data, data)
    precisions = np.ones(len(powers))
    for members in trials.model.members:
        usual = max(constants.OUTLIER_RATIO * float(np.median(powers[members])), 1e-300)
        precisions[members] = usual / np.maximum(powers[members], usual)
    return replace(trials.model, precisions=precisions * trials.model.precisions)


def _with_trend(model: LinearModel, white: Array) -> LinearModel:
    """Add a trend over the trials to the model, as far as they show one.

    Under conditions in a few long runs, no blocks can tell a steady drift from their
    difference. But a drift goes on within each run, and a difference does not.
    """
    order = np.linspace(-1, 1, len(white))
    between = model.design @ model.coefficients(order)
    if np.allclose(between, order) or not _correlate(model.weights, order):
        return model
    # Each trial's value along the response's pattern, in its strongest stretch.
    axes, sizes, courses = np.linalg.svd(np.tensordot(model.weights, white, 1), False)
    best = sizes[:, 0].argmax()
    series = model.noise_terms(axes[best, :, 0] @ white[:, best] @ courses[best, 0])
    within = model.noise_terms(order) / (model.weights @ order)
    # The response that the slope within the runs predicts, and its standard error.
    predicted = series @ within / (within @ within)
    left = series - predicted * within
    error = max(np.linalg.norm(left * within) / (within @ within), 1e-300)
    # The pattern was chosen for its size, so some of that is noise.
    of_noise = np.sum((model.noise_terms(white[:, best]) @ courses[best, 0]) ** 2)
    size = max(sizes[best, 0] - of_noise / max(sizes[best, 0], 1e-300), 0)
    share = _share_of_trend(predicted / error, size / error)
    return model.with_nuisance(order - (1 - share) * between) if share else model


def _share_of_trend(seen: float, needed: float) -> float:
    """Return the share of a trend to take out, which rises smoothly from 0 to 1.

    Both slopes are in standard errors: the one within the runs, and the one that would
    give their whole difference. Any other is allowed for once it is clear.
    """
    explains = seen * needed - needed**2 / 2
    is_clear = (seen**2 - constants.N_SIGMA**2) / 2
    odds = max(explains - constants.TREND_COST, is_clear)
    return float(-np.expm1(-2 * max(odds, 0)))


def drift_inflation(model: LinearModel, values: Array) -> Array | None:
    """Return what a slow waxing and waning multiplies each effect's variance by.

    A rhythm's power drifts on all time scales, with a spectrum that falls as a power
    of the frequency. Conditions in long runs feel its slowest part, which the fit has
    taken from the residuals, so the distribution is fitted to the rest. ``values`` is
    (n_trials, n_series). Conditions that alternate or are mixed get None.
    """
    weights = model.weights
    centred = weights - weights.mean()
    scale = (centred @ centred + constants.ROUNDING * weights @ weights) / len(
        weights
    ) ** 0.5
    if centred[1:] @ centred[:-1] < ndtri(1 - constants.LEVEL) * scale:
        return None

    def spectrum(series: Array) -> Array:
        return np.asarray(fft.dct(series, axis=0, norm="ortho")[1:] ** 2)

    left = (1 - spectrum(orth(model.design)).sum(axis=1)).clip(constants.ROUNDING)
    residuals = values - model.design @ model.coefficients(values)
    orders = np.arange(1, len(weights))
    steps = np.log(orders) - np.average(np.log(orders), weights=left)
    logs = np.log(spectrum(residuals) / left[:, None] + 1e-30)
    exponents = -(left * steps) @ logs / (left @ steps**2)
    # One series tells its own exponent poorly, so none has less than the mean.
    spectra = orders[:, None] ** -exponents.clip(max(exponents.mean(), 0), 1)
    felt = np.average(spectra, axis=0, weights=spectrum(weights))
    return np.asarray(np.maximum(felt / np.average(spectra, axis=0, weights=left), 1))


def _correlate(first: Array, second: Array) -> bool:
    """Say whether two series have a larger correlation than a random order gives."""
    sizes = np.linalg.norm(first) * np.linalg.norm(second)
    return bool(abs(first @ second) * np.sqrt(len(first)) > constants.N_SIGMA * sizes)


def _count_blocks(model: LinearModel, white: Array) -> int:
    """Search ever longer blocks for what neighbours share.

    It can lie in the leading patterns, or thinly over all sensors. A response that
    fades is no such noise, unless it can pass for a difference between runs.
    """
    n_trials, weights, terms = len(white), model.weights, model.noise_terms(white)
    centred = weights - weights.mean()
    if weights.min() * weights.max() >= 0 or not _correlate(centred[1:], centred[:-1]):
        terms = _without_response(terms, np.tensordot(weights, white, 1))
    terms = np.concatenate(terms.swapaxes(0, 1), axis=2)
    courses = _principal(terms.reshape(-1, terms.shape[2]).T)
    by_course = terms @ courses[:, : white.shape[3]]

    # The two kinds of probe share the chance of a false alarm.
    limit = -ndtri(ndtr(-constants.N_SIGMA) / 2)
    n_blocks, count = n_trials, min(n_trials, 2**constants.FLIP_BITS)
    while count > limit**2:
        blocks = _split(n_trials, count)
        sums = sum_blocks(terms.reshape(n_trials, -1), blocks)
        probes = _principal(sums)[:, None], sum_blocks(by_course, blocks)
        by_fit = model.neighbour_correlations(blocks)
        if max(_likeness(each, by_fit) for each in probes) > limit:
            n_blocks = max(count // constants.BLOCK_MARGIN, constants.MIN_TRIALS)
        count //= 2
    return n_blocks


def _without_response(terms: Array, response: Array) -> Array:
    """Project each of the response's components out of its stretch.

    A rhythm that passes for a response still shows, a quarter of a cycle off.
    """
    axes, _, courses = np.linalg.svd(response, False)
    sizes = np.sum(terms @ courses.mT * axes, axis=2, keepdims=True)
    return np.asarray(terms - sizes * axes @ courses)


def _split(n_trials: int, n_blocks: int) -> Array:
    return np.arange(n_trials) * n_blocks // n_trials


def _principal(matrix: Array) -> Array:
    """Return the leading left singular vectors of a wide matrix."""
    axes = np.linalg.eigh(matrix @ matrix.T).eigenvectors
    return axes[:, ::-1][:, : constants.N_COMPONENTS]


def _likeness(series: Array, by_fit: Array) -> float:
    """Return the best z-score for neighbours' correlation, beyond what the fit gives.

    ``series`` is (n_blocks, width, n_series). Each has a score, and so have the first
    few together.
    """
    sizes = np.linalg.norm(series, axis=1)
    products = np.sum(series[1:] * series[:-1], axis=1)
    scores = _agreement(products - by_fit[:, None] * sizes[1:] * sizes[:-1])
    together = np.cumsum(scores) / np.sqrt(1 + np.arange(len(scores)))
    return float(max(scores.max(), together.max()))


def _agreement(products: Array) -> Array:
    """Return sums of products in units of their own size, so that no outlier wins."""
    sizes = np.linalg.norm(products, axis=0).clip(1e-300)
    return np.asarray(products.sum(axis=0) / sizes)


def _overlap(first: Array, second: Array) -> bool:
    """Say whether a trial starts with half or more of the samples of the one before."""
    # Differences undo the baseline correction.
    first, second = np.diff(first), np.diff(second)
    if (n_times := first.shape[1]) < 2:
        return False
    spectra = fft.rfft([first, second], 2 * n_times)
    products = fft.irfft(np.sum(spectra[0] * spectra[1].conj(), axis=0))[:n_times]
    tails, heads = (
        np.sum(x**2, axis=0).cumsum()[::-1] for x in (first[:, ::-1], second)
    )
    by_lag = (products / np.sqrt(tails * heads).clip(1e-300))[: n_times // 2 + 1]
    return bool(by_lag.argmax() > 0 and by_lag.max() > 1 - constants.LEVEL)
