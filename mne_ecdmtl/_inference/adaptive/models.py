"""Step 5: the models that compete to explain a window, each with its evidence.

A model is a clustering and a number of sources. A search finds where they fit best, and
their posterior around there gives the model's marginal likelihood. Gibbs's sampler then
draws their places, since each source's depends on the others'.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import softmax

from .. import constants
from .conditional import Conditional, Model, Scanner, Source, covariances
from .nuisance import Nuisance


def search(
    scanner: Scanner, start: list[Source], nuisance: Nuisance, down_to_none: bool
) -> tuple[list[Model], Conditional]:
    """Return the best model found for each number of sources, and the next source.

    From the best so far, the search tries one source more, one fewer, and the halves of
    its pairs on their own. If it goes ``down_to_none``, it tries one fewer from all.
    """
    rank = scanner.candidates.clusters.fields.shape[2]
    most = rank // constants.RANK_A_SOURCE
    found: dict[int, Model] = {}
    pending, top = [_settle(scanner, start, nuisance, prune=True)], -np.inf
    while pending:
        model = pending.pop()
        count, known = len(model.sources), found.get(len(model.sources))
        if known and model.log_mass <= known.log_mass + constants.MIN_GAIN:
            continue
        found[count], is_best = model, model.log_mass > top
        if count and (is_best or down_to_none):
            weakest = np.argmin([each.evidence for each in model.conditionals])
            fewer = [x for k, x in enumerate(model.sources) if k != weakest]
            pending.append(_settle(scanner, fewer, model.nuisance))
        if is_best:
            top, further = model.log_mass, scanner.given(model.sources, model.nuisance)
            if further.evidence > constants.MIN_EVIDENCE and count < most:
                more = [*model.sources, further.best()[0]]
                pending.append(_settle(scanner, more, model.nuisance))
            halves = [x for each in model.sources for x in scanner.halves(each)]
            if count < len(halves) <= most:
                pending.append(_settle(scanner, halves, model.nuisance))
    return list(found.values()), further


def _settle(
    scanner: Scanner, sources: list[Source], nuisance: Nuisance, prune: bool = False
) -> Model:
    """Move each source in turn to its best candidate, until none gains by that.

    With ``prune``, a source that has no evidence goes.
    """
    sources = list(sources)
    nuisance = _refit(nuisance, sources) if prune or not sources else nuisance
    steps: dict[int, tuple[Conditional, float]] = {}
    index, n_steady = 0, 0
    if prune:
        sources.reverse()
    for _ in range(constants.N_ROUNDS * len(sources)):
        old, others = sources[index], sources[:index] + sources[index + 1 :]
        conditional = scanner.given(others, nuisance)
        if prune and conditional.evidence <= constants.MIN_EVIDENCE:
            return _settle(scanner, others[::-1], nuisance, prune)
        sources[index], log_factor = conditional.best()
        steps[index] = conditional, log_factor
        stayed = old.is_like(sources[index])
        n_steady, index = n_steady + 1 if stayed else 1, (index + 1) % len(sources)
        if n_steady == len(sources) or not index:
            levels, nuisance = nuisance.levels, _refit(nuisance, sources)
            n_steady *= np.array_equal(levels, nuisance.levels)
        if n_steady == len(sources):
            break
    # Chib's identity, with the sources taken as independent.
    log_mass = nuisance.log_likelihood + sum(x.evidence - y for x, y in steps.values())
    return Model(sources, [x for x, _ in steps.values()], nuisance, log_mass)


def _refit(nuisance: Nuisance, sources: Sequence[Source]) -> Nuisance:
    return nuisance.beside(covariances(sources)).fit()


def add_draws(models: list[Model], scanners: Sequence[Scanner]) -> list[Model]:
    """Return the models with draws around the likely ones, which share their mass.

    The draws go round the clusterings. Their seed is fixed, so a result repeats.
    """
    rng, count = np.random.default_rng(0), max(constants.N_DRAWS, len(scanners))
    totals = np.cumsum(softmax([each.log_mass for each in models]))
    chosen = totals.searchsorted((np.arange(count) + 0.5) / count)
    pooled = []
    for index, model in enumerate(models):
        own, sources = [model], list(model.sources)
        for turn in np.flatnonzero((chosen == index) & bool(sources)).tolist():
            scanner, conditionals = scanners[turn % len(scanners)], []
            for k in range(len(sources)):
                others = sources[:k] + sources[k + 1 :]
                conditionals.append(scanner.given(others, model.nuisance))
                sources[k] = conditionals[k].draw(rng)
            own.append(model._replace(conditionals=conditionals))
        log_mass = model.log_mass - np.log(len(own))
        pooled += [each._replace(log_mass=log_mass) for each in own]
    return pooled
