"""An operator: the method, prepared for one head and one set of sensors."""

import copy
import logging
import warnings
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import mne
import numpy as np
from mne.utils import logger

from ._diagnostics import describe_windows, find_problems
from ._inference import limits
from ._inference.clustering import Clustering
from ._inference.design import Design
from ._inference.ensemble import Ensemble
from ._inference.inference import WindowResult, infer
from ._inference.parallel import one_blas_thread
from ._inference.settings import InferenceSettings, check_n_jobs
from ._prepare.arguments import check_type
from ._prepare.sensors import Sensors
from ._prepare.sources import Sources
from ._prepare.windows import Windows, make_windows
from ._storage import PathLike, write_state
from .result import ECDMTLResult

Verbose = bool | str | int | None


class ECDMTLOperator:
    """The whitener, clusterings and scores, to apply to many responses.

    Get one from :func:`make_ecdmtl` or :func:`read_ecdmtl`.
    """

    def __init__(
        self,
        *,
        sensors: Sensors,
        sources: Sources,
        directions: np.ndarray,
        ensemble: Ensemble,
        delta: float,
        settings: dict[str, Any],
    ) -> None:
        self._sensors, self._sources, self._directions = sensors, sources, directions
        self._ensemble, self._delta = ensemble, delta
        self._settings = copy.deepcopy(settings)

    def __repr__(self) -> str:
        ensemble = self._ensemble
        return (
            f"<ECDMTLOperator | {len(self._sensors.names)} channels of rank "
            f"{ensemble.design.n_rows}, {len(self._directions)} {self._sources.kind} "
            f"sources, {len(ensemble.clusterings)} x {ensemble.n_clusters} clusters, "
            f"{self._settings['scores']} scores>"
        )

    @mne.verbose
    def apply(
        self,
        evoked: mne.Evoked,
        *,
        tmin: float | None = None,
        tmax: float | None = None,
        window: float | None = 0.05,
        step: float | None = None,
        noise_model: str = "auto",
        gamma_min: float = 0.25,
        n_jobs: int | None = None,
        verbose: Verbose = None,
    ) -> ECDMTLResult:
        """Test every source in every window of an evoked response.

        Parameters
        ----------
        evoked : mne.Evoked
            The response, with the channels and projectors that the operator was
            made for.
        tmin, tmax, window, step, noise_model, gamma_min, n_jobs, verbose
            As in :func:`apply_ecdmtl`.

        Returns
        -------
        result : ECDMTLResult
            The p-values, with amplitudes and diagnostics.
        """
        check_type("evoked", evoked, mne.Evoked)
        settings = InferenceSettings(noise_model, gamma_min)
        check_n_jobs(n_jobs)
        windows = plan_windows(evoked, len(self._directions), tmin, tmax, window, step)
        with one_blas_thread():
            data = self._sensors.whiten(evoked)
            pieces = [data[:, samples] for samples in windows.samples]
            results = infer(self._ensemble, pieces, settings, n_jobs, shows_progress())
            summaries = [result.summary for result in results]
            problems = self._sensors.find_problems(evoked) + find_problems(
                self._ensemble, data, evoked.times, summaries, noise_model
            )
        for problem in problems:
            # MNE's own warn is silent at log level ERROR.
            warnings.warn(problem, RuntimeWarning, stacklevel=3)

        options = {"window": window, "step": step, **vars(settings)}
        return ECDMTLResult(
            sources=self._sources,
            log_p=np.column_stack([result.log_p for result in results]),
            windows=windows.limits,
            moments=self._moments(results, windows.samples),
            first_time=float(evoked.times[windows.samples[0].start]),
            sfreq=float(evoked.info["sfreq"]),
            comment=str(evoked.comment or ""),
            delta=self._delta,
            diagnostics={
                "rank": len(data),
                "channels": list(self._sensors.names),
                "dropped_channels": list(self._sensors.dropped),
                "cluster_sizes": self._ensemble.clusterings[0].sizes,
                **describe_windows(summaries, evoked.nave),
                "warnings": problems,
                "settings": copy.deepcopy(self._settings) | options,
            },
        )

    def apply_epochs(
        self,
        epochs: mne.BaseEpochs | Sequence[mne.Evoked],
        *,
        tmin: float | None = None,
        tmax: float | None = None,
        window: float | None = 0.05,
        step: float | None = None,
        noise_model: str = "auto",
        gamma_min: float = 0.25,
        return_generator: bool = False,
        n_jobs: int | None = None,
        verbose: Verbose = None,
    ) -> list[ECDMTLResult] | Iterator[ECDMTLResult]:
        """Test each epoch, or each of several evoked responses, on its own.

        P-values are not corrected across the responses.

        Parameters
        ----------
        epochs : mne.Epochs | list of mne.Evoked
            The responses.
        tmin, tmax, window, step, noise_model, gamma_min
            As in :func:`apply_ecdmtl`.
        return_generator : bool
            Whether to compute each result only when it is asked for.
        n_jobs, verbose
            As in :func:`apply_ecdmtl`.

        Returns
        -------
        results : list of ECDMTLResult | generator of ECDMTLResult
            One for each response, in order.
        """
        check_n_jobs(n_jobs)
        span = {"tmin": tmin, "tmax": tmax, "window": window, "step": step}
        options = span | vars(InferenceSettings(noise_model, gamma_min))
        results = (
            self.apply(evoked, **options, n_jobs=n_jobs, verbose=verbose)
            for evoked in self._checked_responses(epochs, span)
        )
        return results if return_generator else list(results)

    def save(self, fname: PathLike, overwrite: bool = False) -> None:
        """Save the operator, for :func:`read_ecdmtl`.

        Parameters
        ----------
        fname : path-like
            The HDF5 file, by convention ``*-ecdmtl.h5``.
        overwrite : bool
            Whether to replace an existing file.
        """
        ensemble = self._ensemble
        state = {
            "sensors": vars(self._sensors),
            "sources": vars(self._sources),
            "directions": self._directions,
            "blocks": ensemble.design.blocks,
            "scales": ensemble.design.scales,
            "audible": ensemble.design.audible,
            "labels": np.array([each.labels for each in ensemble.clusterings]),
            "nodewise_scores": ensemble.nodewise_scores,
            "delta": self._delta,
            "settings": self._settings,
        }
        write_state(fname, "operator", state, overwrite)

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> "ECDMTLOperator":
        sensors, sources = Sensors(**state["sensors"]), Sources(**state["sources"])
        audible, settings = state["audible"], state["settings"]
        graph = sources.graph[audible][:, audible]
        design = Design(
            state["blocks"], state["scales"], audible, graph, sensors.group_starts
        )
        clusterings = [Clustering.from_labels(design, each) for each in state["labels"]]
        scores = state["nodewise_scores"]
        return cls(
            sensors=sensors,
            sources=sources,
            directions=state["directions"],
            ensemble=Ensemble(design, clusterings, scores, settings["solver"]),
            delta=state["delta"],
            settings=settings,
        )

    def _checked_responses(
        self, epochs: Any, span: dict[str, Any]
    ) -> Iterable[mne.Evoked]:
        """Check all responses before the first is computed."""
        if isinstance(epochs, mne.BaseEpochs):
            self._sensors.check_info(epochs.info)
            plan_windows(epochs, len(self._directions), **span)
            # Iterating moves a cursor, which must not be the caller's.
            return copy.copy(epochs).iter_evoked(copy=True)
        if not isinstance(epochs, list | tuple):
            raise TypeError(
                "epochs must be an mne.Epochs or a list of mne.Evoked, got "
                f"{type(epochs).__name__}. For one evoked response, use apply."
            )
        for evoked in epochs:
            check_type("each item of epochs", evoked, mne.Evoked)
            plan_windows(evoked, len(self._directions), **span)
            self._sensors.whiten(evoked)
        return epochs

    def _moments(self, results: list[WindowResult], windows: list[slice]) -> np.ndarray:
        """Join the windows' time courses, as vectors if any source is free."""
        first = windows[0].start
        n_sources, width, _ = self._directions.shape
        total = np.zeros((n_sources * width, windows[-1].stop - first))
        counts = np.zeros(total.shape[1])
        for result, window in zip(results, windows, strict=True):
            samples = slice(window.start - first, window.stop - first)
            coef = result.coef if width == 1 else self._directions.mT @ result.coef
            total[:, samples] += coef.reshape(len(total), -1) @ result.courses
            counts[samples] += 1
        total /= np.maximum(counts, 1)
        return total if width == 1 else total.reshape(n_sources, 3, -1)


def plan_windows(
    data: mne.Evoked | mne.BaseEpochs,
    n_sources: int,
    tmin: float | None,
    tmax: float | None,
    window: float | None,
    step: float | None,
) -> Windows:
    """Cut the span into windows, unless there would be too many."""
    windows = make_windows(data.times, data.info["sfreq"], tmin, tmax, window, step)
    limits.check_windows(len(windows.samples), n_sources)
    return windows


def shows_progress() -> bool:
    """Say whether MNE's log level asks for progress bars."""
    return logger.getEffectiveLevel() <= logging.INFO
