"""All that needs no data: the whitened gain, its clusters and its head."""

import copy
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any, Self

import mne
import numpy as np

from .._inference.adaptive import ensemble as adaptive
from .._inference.gain import Gain, Outside
from .._inference.nodewise import ensemble as nodewise
from .._inference.settings import Settings, as_adjacency, from_keywords
from .._prepare.arguments import covariance_kind
from .._prepare.cerebellum import missing_cerebellum
from .._prepare.layout import head_layout
from .._prepare.orientation import loose_gain, looseness, source_gain
from .._prepare.sensors import Sensors
from .._prepare.sources import Sources
from .._types import Array, Diagnostics, Jobs

Ensemble = adaptive.Ensemble | nodewise.NodewiseEnsemble
# The settings that a result and a saved operator report.
_REPORTED = "n_clusters", "n_bootstraps", "subsample", "scores", "solver", "loose"


@dataclass(frozen=True, eq=False)
class Inverse:
    """The sources, and how the sensors of one person or of a study see them."""

    sources: Sources
    # The moment in the head frame for each column of the gain, (n_sources, width, 3).
    directions: Array
    is_vector: bool  # or else each source's last direction is its normal
    settings: Settings  # with the numbers of clusters and clusterings that were used
    ensemble: Ensemble | None = None  # a group has none, since each person has theirs
    resolution: float = 0  # the least tolerance that the sources and clusters allow
    # One person's sensors, and "full", "diagonal" or "none" for their covariance.
    sensors: Sensors | None = None
    covariance: str | None = None

    @property
    def normals(self) -> Array | None:
        """The sources' normals, unless their moments are vectors."""
        return None if self.is_vector else self.directions[:, -1]

    @property
    def diagnostics(self) -> Diagnostics:
        """Those that need no data."""
        known = Diagnostics(
            settings=self._reported(), summed_models=not self.settings.is_published
        )
        if self.ensemble:
            known["rank"] = self.ensemble.gain.rank
            known["cluster_sizes"] = np.bincount(self.ensemble.labels[0])
        return known

    def state(self) -> dict[str, Any]:
        """Keep what is slow to compute or random; the rest is rebuilt on reading."""
        ensemble, scores, outside = self.ensemble, None, None
        assert ensemble is not None
        if isinstance(ensemble, nodewise.NodewiseEnsemble):
            scores = ensemble.scores
        elif ensemble.space.outside:
            outside = ensemble.space.outside._asdict()
        return {
            "sensors": vars(self.sensors),
            "sources": vars(self.sources),
            "directions": self.directions,
            "blocks": ensemble.gain.blocks,
            "scales": ensemble.gain.scales,
            "audible": ensemble.gain.has_gain,
            "labels": np.array(ensemble.labels),
            "nodewise_scores": scores,
            "outside": outside,
            "delta": self.resolution,
            "settings": self._reported(),
        }

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Self:
        """Rebuild the clusters from their labels."""
        sensors, sources = Sensors(**state["sensors"]), Sources(**state["sources"])
        saved, has_gain, labels = state["settings"], state["audible"], state["labels"]
        penalty, directions = saved["score_penalty"], state["directions"]
        settings = from_keywords(Settings, saved | {"score_penalty": penalty or "auto"})
        graph = sources.graph[has_gain][:, has_gain]
        gain = Gain(
            state["blocks"], state["scales"], has_gain, graph, sensors.group_starts
        )
        ensemble: Ensemble
        if settings.is_published:
            clusterings = [nodewise.Clustering.from_labels(gain, x) for x in labels]
            scores, resolution = state["nodewise_scores"], state["delta"]
            ensemble = nodewise.NodewiseEnsemble(
                gain, clusterings, penalty, settings.solver, scores
            )
        else:
            outside = state["outside"] and Outside(**state["outside"])
            layout = head_layout(sources, directions, outside)
            ensemble = adaptive.Ensemble.from_labels(
                gain, layout, list(labels), settings.solver
            )
            resolution = ensemble.resolution
        head = sources, directions, saved["vector"]
        return cls(*head, settings, ensemble, resolution, sensors, saved["covariance"])

    def _reported(self) -> dict[str, Any]:
        given = self.settings
        reported = {name: getattr(given, name) for name in _REPORTED} | {
            "score_penalty": given.score_penalty if given.is_published else None,
            "rank": given.rank,
            "rng": int(given.rng) if isinstance(given.rng, Integral) else None,
            "vector": self.is_vector,
        }
        if self.covariance:
            reported["covariance"] = self.covariance
        return copy.deepcopy(reported)


def make_inverse(
    sensors: Sensors,
    forward: mne.Forward,
    noise_cov: mne.Covariance | None,
    settings: Settings,
    jobs: Jobs,
) -> Inverse:
    """Whiten one person's gain, and cluster their sources."""
    adjacency, shares = settings.adjacency, looseness(forward, settings.loose)
    links = None if adjacency is None else as_adjacency(adjacency, forward["nsource"])
    make_gain = source_gain if settings.is_published else loose_gain
    gain = make_gain(forward, sensors.names, sensors.whitener, settings.loose)
    sources = Sources.from_forward(forward, links)
    scaled = Gain.from_blocks(gain.blocks, sources.graph, sensors.group_starts)
    ensemble: Ensemble
    if settings.is_published:
        ensemble = nodewise.make_ensemble(scaled, settings, jobs)
        settings = replace(settings, score_penalty=ensemble.score_penalty)
        # The paper advises twice the clusters' mean diameter.
        some = (
            sources.cluster_diameters(scaled.has_gain, x) for x in ensemble.labels[:3]
        )
        resolution = 2 * float(np.mean(list(some)))
    else:
        outside = missing_cerebellum(
            forward, sensors.names, sensors.whitener, sources, gain
        )
        layout = head_layout(sources, gain.directions, outside, shares < 1)
        ensemble = adaptive.make_ensemble(scaled, layout, settings, jobs)
        resolution = ensemble.resolution
    head = sources, gain.directions, bool(shares.any())
    used, covariance = settings_used(settings, ensemble), covariance_kind(noise_cov)
    return Inverse(*head, used, ensemble, resolution, sensors, covariance)


def settings_used(settings: Settings, ensemble: Ensemble) -> Settings:
    """Fill in the automatic counts, and share nothing with the caller's arguments."""
    counts = int(ensemble.labels[0].max()) + 1, len(ensemble.labels)
    used = replace(settings, n_clusters=counts[0], n_bootstraps=counts[1])
    return copy.deepcopy(replace(used, picks=None, adjacency=None))
