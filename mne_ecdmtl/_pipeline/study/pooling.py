"""The people of a study as one set of observations, for a group or a population."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from ..._inference import constants
from ..._inference.adaptive.location import Tolerance
from ..._inference.linear_model import Contrast, LinearModel
from ..._inference.noise.inputs import (
    Baseline,
    CommonMovement,
    Response,
    Strengths,
    Trials,
    stretch_starts,
)
from ..._inference.population import Projectors
from ..._inference.settings import Settings
from ..._prepare.filters import FilterEdges
from ..._prepare.response import choose_bands, stretch_samples
from ..._prepare.weights import formula
from ..._types import Array, Diagnostics
from ..._wording import listed
from ..inverse import Inverse
from ..observations import Observations
from ..question import Question
from .people import Evidence, Study

# People's sources scatter, so that few would lie within a smaller tolerance.
LEAST_AUTO_DELTA = 0.03
_FIGURES = re.compile(r"-?\d+ to -?\d+ ms(, )?|\d+|'.*?'")
_OWN = "rank channels dropped_channels noise eyes warnings explained_variance misfit"
_CONFOUNDED = (
    "The people's sensors or heads differ with the design, so that a response which "
    "all share could pass for the effect. {} of the {} common channels were left out "
    "for that, and sources are placed less well."
)


def pool_group(
    study: Study, question: Question, settings: Settings
) -> tuple[Observations, Inverse]:
    """Leave each person's evidence as it is, for a conjunction."""
    used = [each.diagnostics["settings"] for each in study.evidence]
    counts = {name: used[0][name] for name in ("n_clusters", "n_bootstraps")}
    is_vector, settings = any(x["vector"] for x in used), replace(settings, **counts)
    inverse = Inverse(study.sources, study.normals[:, None], is_vector, settings)
    return _as_a_whole(study, question), inverse


def pool_population(
    study: Study,
    question: Question,
    contrasts: Sequence[Contrast],
    projectors: Projectors,
) -> Observations:
    """Stack the people's responses in the common channels, as one person's trials.

    Each of the contrasts over people is tested on each of those within them.
    """
    evidence, windows = study.evidence, study.windows
    pairs = list(zip(projectors.matrices, evidence, strict=True))
    data = np.array([x @ own.data for x, own in pairs])
    # Folds and flips go by position, and no result may depend on how people are listed.
    order = np.argsort(np.einsum("kcnt,kcnt->k", data, data), kind="stable")
    data, pairs = data[order], [pairs[index] for index in order]
    shared = np.array([x @ own.shared for x, own in pairs])
    samples = np.all([each.baseline for each in evidence], axis=0)
    baseline = Baseline(samples, min(stretch_samples(windows.sfreq), len(samples)))
    if is_improvised := not len(stretch_starts(*baseline)):
        baseline = _quietest(np.vstack([shared, *data]), baseline.stretch)
    lows, highs = zip(*(each.filters for each in study.checked), strict=True)
    bands = choose_bands(FilterEdges(max(lows), min(highs)), windows.sfreq)

    def response_in(index: int, model: LinearModel, basis: Array) -> Response:
        tested, drifts = data[:, index], _drifts(pairs, index)
        strengths, movement, weights = None, None, model.weights
        if drifts is not None:
            # A head that drifts adds to the effect with its person's weight.
            movement = CommonMovement(np.tensordot(weights, drifts, 1))
        if evidence[0].are_differences[index]:
            moved = None if drifts is None else basis @ drifts
            strengths = Strengths(basis @ shared, True, moved)
        elif model.compares:
            strengths = Strengths(basis @ tested, False, None)
        return Response(
            np.tensordot(weights, tested, 1),
            windows.samples,
            bands,
            baseline,
            trusted=False,
            piece=stretch_samples(windows.sfreq),
            channels=projectors.channels,
            trials=Trials(basis @ tested, model, are_people=True),
            plus_minus=np.tensordot(model.plus_minus_weights(), tested, 1),
            movement=movement,
            is_improvised=is_improvised,
            strengths=strengths,
            measured=np.array([basis @ x @ own.conditions for x, own in pairs]),
        )

    whole = _as_a_whole(study, question)
    rank, lost = data.shape[2], projectors.n_confounded
    whole.diagnostics["n_confounded"] = lost
    # Any two groups' heads differ a little, which costs a few channels.
    if 4 * lost > rank:
        whole.diagnostics["warnings"].append(_CONFOUNDED.format(lost, rank + lost))
    within, every = evidence[0].contrast_names, []
    for (index, name), given in product(enumerate(within), contrasts):
        contrast = given.take(order)
        names = [name] * (len(within) > 1)
        names += [formula(given.effect)] * bool(given.tested or not names)
        own = partial(response_in, index, contrast.model)
        term = " by ".join(names)
        every.append(replace(whole, response_in=own, contrast=contrast, term=term))
    return replace(every[0], further=every[1:])


def _drifts(people: list[tuple[Array, Evidence]], contrast: int) -> Array | None:
    """Return what each way of moving adds to each person's contrast, if any moves."""
    known = [x.drifts for _, x in people if x.drifts is not None]
    if not known:
        return None
    drifts = np.zeros(
        (len(people), known[0].shape[1], len(people[0][0]), known[0].shape[3])
    )
    for own, (matrix, evidence) in zip(drifts, people, strict=True):
        if evidence.drifts is not None:
            own[:] = matrix @ evidence.drifts[contrast]
    return drifts


def _quietest(responses: Array, length: int) -> Baseline:
    """Take the stretches with the least response. No person's sign has a say."""
    samples = np.arange(responses.shape[2])
    powers = np.sum(responses**2, axis=1)
    powers = np.mean(powers / powers.mean(axis=1, keepdims=True).clip(1e-300), axis=0)
    stretches = samples[: len(samples) // length * length].reshape(-1, length)
    # Padding is no noise.
    powers = np.where(powers > 0, powers, np.inf)[stretches].mean(axis=1)
    quietest = np.argsort(powers)[: int(np.ceil(constants.QUIET_SHARE * len(powers)))]
    return Baseline(np.isin(samples, stretches[quietest]), length)


def _as_a_whole(study: Study, question: Question) -> Observations:
    """Take the widest of the people's tolerances, and merge their diagnostics."""
    evidence, comments = study.evidence, {each.comment for each in study.checked}
    least = LEAST_AUTO_DELTA if isinstance(question.delta, str) else 0.0
    delta = max(least, *(each.delta for each in evidence))
    pairs = zip(study.people, evidence, strict=True)
    return Observations(
        study.windows,
        comments.pop() if len(comments) == 1 else "",
        Tolerance(delta, max(each.head_error for each in evidence)),
        _summarize({person.name: own.diagnostics for person, own in pairs}),
        scale_error=max(each.scale_error for each in evidence),
        study=study,
    )


def _summarize(people: Mapping[str, Any]) -> Diagnostics:
    """Merge each person's diagnostics, which are given by name."""
    first, *_ = everyone = list(people.values())
    common = set.intersection(*(set(x["channels"]) for x in everyone))
    lows, highs = zip(*(each["band"] for each in everyone), strict=True)
    summary = Diagnostics(
        people=[{key: x[key] for key in _OWN.split() if key in x} for x in everyone],
        rank=min(each["rank"] for each in everyone),
        channels=[name for name in first["channels"] if name in common],
        dropped_channels=sorted({x for y in everyone for x in y["dropped_channels"]}),
        band=(float(max(lows)), float(min(highs))),
        warnings=_named_warnings(people),
    )
    # Only a group searches each person.
    if "misfit" not in first:
        return summary
    return summary | Diagnostics(
        cluster_sizes=first["cluster_sizes"],
        noise="; ".join(sorted({each["noise"] for each in everyone})),
        explained_variance=np.median([x["explained_variance"] for x in everyone], 0),
        misfit=np.median([each["misfit"] for each in everyone], axis=0),
        eyes=np.any([each["eyes"] for each in everyone], axis=0),
    )


def _named_warnings(people: Mapping[str, Diagnostics]) -> list[str]:
    """Give each kind of warning once, with the figures of the first person."""
    concerned: dict[str, dict[str, str]] = {}
    for name, own in people.items():
        for message in own["warnings"]:
            concerned.setdefault(_FIGURES.sub("", message), {})[name] = message
    messages = []
    for alike in concerned.values():
        (first, message), *others = alike.items()
        if len({*alike.values()}) == 1:
            messages.append(f"{listed(alike)}: {message}")
        else:
            messages.append(f"{first}, and likewise {listed(dict(others))}: {message}")
    return messages
