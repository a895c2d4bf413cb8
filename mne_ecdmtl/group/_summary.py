"""The people's diagnostics, as those of one group."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ._options import Method

_BY_WINDOW = "explained_variance", "misfit"
_OWN = "rank", "channels", "dropped_channels", "noise", "eyes", *_BY_WINDOW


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
        "noise": "; ".join(sorted({each["noise"] for each in everyone})),
        **{key: np.median([x[key] for x in everyone], axis=0) for key in _BY_WINDOW},
        "eyes": np.any([each["eyes"] for each in everyone], axis=0),
        "band": (float(max(lows)), float(min(highs))),
        "warnings": _named_warnings(facts),
        "settings": settings,
    }


def _named_warnings(facts: Mapping[str, dict[str, Any]]) -> list[str]:
    concerned: dict[str, list[str]] = {}
    for name, own in facts.items():
        for message in own["warnings"]:
            concerned.setdefault(message, []).append(name)
    return [f"{', '.join(names)}: {message}" for message, names in concerned.items()]
