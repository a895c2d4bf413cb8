"""From checked sensors and a forward to an operator."""

from numbers import Integral
from typing import Any

import mne
import numpy as np

from .._inference import limits
from .._inference.adaptive import ensemble as adaptive
from .._inference.design import Design
from .._inference.nodewise import ensemble as nodewise
from .._inference.settings import (
    EnsembleSettings,
    as_adjacency,
    as_generator,
    check_n_jobs,
)
from .._prepare.arguments import covariance_kind
from .._prepare.cerebellum import missing_cerebellum
from .._prepare.orientation import leaning_gain, looseness, source_gain
from .._prepare.sensors import Sensors
from .._prepare.sources import Sources
from .._types import Adjacency, Loose, Rank, Seed

# The least tolerance along the cortex, in metres, at which nodewise scores hold.
_MIN_CORTEX_DELTA = 0.04


def prepare_operator(
    sensors: Sensors,
    forward: mne.Forward,
    noise_cov: mne.Covariance | None,
    rank: Rank,
    loose: Loose,
    adjacency: Adjacency,
    settings: EnsembleSettings,
    rng: Seed,
    jobs: tuple[int | None, bool],
) -> dict[str, Any]:
    """Cluster the sources, and return the arguments of an operator."""
    generator = as_generator(rng)
    check_n_jobs(jobs[0])
    covariance = covariance_kind(noise_cov, settings.scores)
    limits.check_rank(len(sensors.whitener))
    limits.check_sources(forward["nsource"], len(sensors.names))
    links = None if adjacency is None else as_adjacency(adjacency, forward["nsource"])
    published, shares = settings.scores == "nodewise", looseness(forward, loose)
    make_gain = source_gain if published else leaning_gain
    gain = make_gain(forward, sensors.names, sensors.whitener, loose)
    sources = Sources.from_forward(forward, links)
    design = Design.from_gain(gain.blocks, sources.graph, sensors.group_starts)

    ensemble: adaptive.Ensemble | nodewise.Ensemble
    if published:
        ensemble = nodewise.make_ensemble(design, settings, generator, *jobs)
        delta = _tolerance_along_cortex(sources, ensemble)
    else:
        outside = missing_cerebellum(
            forward, sensors.names, sensors.whitener, sources, gain
        )
        layout = adaptive.Layout(sources.positions, True, shares < 1, outside)
        ensemble = adaptive.make_ensemble(design, layout, settings, generator, *jobs)
        delta = ensemble.resolution
    n_clusters = int(ensemble.labels[0].max()) + 1
    penalty = nodewise.nodewise_fraction(settings.score_penalty, n_clusters)
    used = vars(settings) | {
        "n_clusters": n_clusters,
        "n_bootstraps": len(ensemble.labels),
        "score_penalty": penalty if published else None,
        "rank": rank,
        "loose": loose,
        "rng": int(rng) if isinstance(rng, Integral) else None,
        "vector": bool(shares.any()),
        "covariance": covariance,
    }
    return {
        "sensors": sensors,
        "sources": sources,
        "directions": gain.directions,
        "ensemble": ensemble,
        "delta": delta,
        "settings": used,
    }


def _tolerance_along_cortex(sources: Sources, ensemble: nodewise.Ensemble) -> float:
    diameters = [
        sources.cluster_diameters(ensemble.design.audible, labels)
        for labels in ensemble.labels[:3]
    ]
    return max(2 * float(np.mean(diameters)), _MIN_CORTEX_DELTA)
