"""An operator as the arrays, numbers and text of a file, and back."""

from typing import Any

import numpy as np

from .._inference.adaptive import ensemble as adaptive
from .._inference.design import Design
from .._inference.nodewise import ensemble as nodewise
from .._inference.nodewise.clustering import Clustering
from .._inference.parallel import one_blas_thread
from .._prepare.sensors import Sensors
from .._prepare.sources import Sources
from .._types import Array


def operator_state(
    sensors: Sensors,
    sources: Sources,
    directions: Array,
    ensemble: adaptive.Ensemble | nodewise.Ensemble,
    delta: float,
    settings: dict[str, Any],
) -> dict[str, Any]:
    """Keep what is slow to compute or random; the rest is rebuilt on reading."""
    scores = ensemble.scores if isinstance(ensemble, nodewise.Ensemble) else None
    outside = (
        ensemble.space.outside if isinstance(ensemble, adaptive.Ensemble) else None
    )
    return {
        "sensors": vars(sensors),
        "sources": vars(sources),
        "directions": directions,
        "blocks": ensemble.design.blocks,
        "scales": ensemble.design.scales,
        "audible": ensemble.design.audible,
        "labels": np.array(ensemble.labels),
        "nodewise_scores": scores,
        "outside": outside and outside._asdict(),
        "delta": delta,
        "settings": settings,
    }


def operator_arguments(state: dict[str, Any]) -> dict[str, Any]:
    """Rebuild an operator's parts; one of format 1 gets today's default scores."""
    sensors, sources = Sensors(**state["sensors"]), Sources(**state["sources"])
    audible, directions, labels = state["audible"], state["directions"], state["labels"]
    of_format_1 = {"vector": directions.shape[1] > 1, "covariance": "full"}
    settings, delta = of_format_1 | state["settings"], state["delta"]
    graph, solver = sources.graph[audible][:, audible], settings["solver"]
    design = Design(
        state["blocks"], state["scales"], audible, graph, sensors.group_starts
    )
    ensemble: adaptive.Ensemble | nodewise.Ensemble
    if state["nodewise_scores"] is None:
        # Formats 1 and 2 have no sources outside the map.
        outside = adaptive.Outside(**state["outside"]) if state.get("outside") else None
        layout = adaptive.Layout(sources.positions, in_head=True, outside=outside)
        with one_blas_thread():
            ensemble = adaptive.Ensemble.from_labels(
                design, layout, list(labels), solver
            )
        delta = ensemble.resolution
    else:
        clusterings = [Clustering.from_labels(design, each) for each in labels]
        ensemble = nodewise.Ensemble(
            design, clusterings, state["nodewise_scores"], solver
        )
    return {
        "sensors": sensors,
        "sources": sources,
        "directions": directions,
        "ensemble": ensemble,
        "delta": delta,
        "settings": settings,
    }
