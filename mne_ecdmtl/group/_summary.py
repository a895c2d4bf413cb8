"""What the result of a group or of a population says of its people as a whole."""

import re
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._inference.adaptive.location import Tolerance
from .._prepare.wording import listed
from ..result._result import ECDMTLResult
from ._plan import LEAST_AUTO_DELTA, Evidence, Method, Plan

_FIGURES = re.compile(r"-?\d+ to -?\d+ ms(, )?|\d+|'.*?'")
_BY_WINDOW = "explained_variance", "misfit"
_OWN = "rank", "channels", "dropped_channels", "noise", "eyes", "warnings", *_BY_WINDOW


def common_tolerance(evidence: Sequence[Evidence], method: Method) -> Tolerance:
    """Return the widest of the people's lengths."""
    delta = max(each.delta for each in evidence)
    if isinstance(method.delta, str):
        delta = max(delta, LEAST_AUTO_DELTA)
    return Tolerance(delta, max(each.head_error for each in evidence))


def common_parts(plan: Plan) -> dict[str, Any]:
    """Return the arguments of a result that the plan decides."""
    times, sfreq, windows = plan.timing
    comments = {each.comment for each in plan.people}
    return {
        "sources": plan.sources,
        "windows": windows.limits,
        "first_time": float(times[windows.samples[0].start]),
        "sfreq": sfreq,
        "comment": comments.pop() if len(comments) == 1 else "",
    }


def summarize(facts: Mapping[str, dict[str, Any]], method: Method) -> dict[str, Any]:
    """Merge each person's facts, which are given by name."""
    everyone = list(facts.values())
    first, common = (
        everyone[0],
        set.intersection(*(set(x["channels"]) for x in everyone)),
    )
    options = ("window", "step", "noise_model", "gamma_min")
    settings = first["settings"] | {name: getattr(method, name) for name in options}
    settings["vector"] = any(each["settings"]["vector"] for each in everyone)
    # It is not the same for all; their noise models say more.
    del settings["covariance"]
    lows, highs = zip(*(each["band"] for each in everyone), strict=True)
    return {
        "people": [{key: each[key] for key in _OWN} for each in everyone],
        "rank": min(each["rank"] for each in everyone),
        "channels": [name for name in first["channels"] if name in common],
        "dropped_channels": sorted(
            {x for y in everyone for x in y["dropped_channels"]}
        ),
        "cluster_sizes": first["cluster_sizes"],
        "summed_models": True,
        "noise": "; ".join(sorted({each["noise"] for each in everyone})),
        **{key: np.median([x[key] for x in everyone], axis=0) for key in _BY_WINDOW},
        "eyes": np.any([each["eyes"] for each in everyone], axis=0),
        "band": (float(max(lows)), float(min(highs))),
        "warnings": _named_warnings(facts),
        "settings": settings,
    }


def _named_warnings(facts: Mapping[str, dict[str, Any]]) -> list[str]:
    """Give each kind of warning once, with the figures of the first person."""
    concerned: dict[str, dict[str, str]] = {}
    for name, own in facts.items():
        for message in own["warnings"]:
            concerned.setdefault(_FIGURES.sub("", message), {})[name] = message
    messages = []
    for own in concerned.values():
        (first, message), *others = own.items()
        if len({*own.values()}) == 1:
            messages.append(f"{listed(own)}: {message}")
        else:
            messages.append(f"{first}, and likewise {listed(dict(others))}: {message}")
    return messages


def warn_of(result: ECDMTLResult) -> None:
    """Raise a result's warnings, from the user's call."""
    for problem in result.diagnostics["warnings"]:
        warnings.warn(problem, RuntimeWarning, stacklevel=5)
