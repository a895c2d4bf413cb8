"""The people of a study as one set of observations, for a group or a population."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..._inference.adaptive.location import Tolerance
from ..._inference.linear_model import Contrast
from ..._inference.noise.inputs import Baseline, CommonMovement, Response, Trials
from ..._inference.population import Projectors
from ..._inference.settings import Settings
from ..._prepare.filters import FilterEdges
from ..._prepare.response import choose_bands, stretch_samples
from ..._types import Array, Diagnostics
from ..._wording import listed
from ..inverse import Inverse
from ..observations import Observations
from ..question import Question
from .people import Study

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
    study: Study, question: Question, contrast: Contrast, projectors: Projectors
) -> Observations:
    """Stack the people's responses in the common channels, as one person's trials."""
    evidence, matrices, windows = study.evidence, projectors.matrices, study.windows
    data = np.array([x @ own.data for x, own in zip(matrices, evidence, strict=True)])
    # A head that drifts adds to the effect with its person's weight.
    people = zip(contrast.model.weights, matrices, evidence, strict=True)
    drifts = [k * x @ own.drifts for k, x, own in people if own.drifts is not None]
    # Folds and flips go by position, and no result may depend on how people are listed.
    order = np.argsort(np.einsum("knt,knt->k", data, data), kind="stable")
    data, contrast = data[order], contrast.take(order)
    model, stretch = contrast.model, stretch_samples(windows.sfreq)
    lows, highs = zip(*(each.filters for each in study.checked), strict=True)
    baseline = np.all([each.noise["baseline"] for each in evidence], axis=0)

    def response_in(basis: Array) -> Response:
        return Response(
            np.tensordot(model.weights, data, 1),
            windows.samples,
            choose_bands(FilterEdges(max(lows), min(highs)), windows.sfreq),
            Baseline(baseline, stretch),
            trusted=False,
            piece=stretch,
            channels=projectors.channels,
            trials=Trials(basis @ data, model, are_people=True),
            plus_minus=np.tensordot(model.plus_minus_weights(), data, 1),
            movement=CommonMovement(np.sum(drifts, axis=0)) if drifts else None,
        )

    whole = _as_a_whole(study, question)
    rank, lost = data.shape[1], projectors.n_confounded
    whole.diagnostics["n_confounded"] = lost
    # Any two groups' heads differ a little, which costs a few channels.
    if 4 * lost > rank:
        whole.diagnostics["warnings"].append(_CONFOUNDED.format(lost, rank + lost))
    return replace(whole, response_in=response_in, contrast=contrast)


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
    return Diagnostics(
        people=[{key: each[key] for key in _OWN.split()} for each in everyone],
        rank=min(each["rank"] for each in everyone),
        channels=[name for name in first["channels"] if name in common],
        dropped_channels=sorted({x for y in everyone for x in y["dropped_channels"]}),
        cluster_sizes=first["cluster_sizes"],
        noise="; ".join(sorted({each["noise"] for each in everyone})),
        explained_variance=np.median([x["explained_variance"] for x in everyone], 0),
        misfit=np.median([each["misfit"] for each in everyone], axis=0),
        eyes=np.any([each["eyes"] for each in everyone], axis=0),
        band=(float(max(lows)), float(min(highs))),
        warnings=_named_warnings(people),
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
