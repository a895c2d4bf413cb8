"""Tracks of three sources that overlap in time, beside dSPM and LCMV.

The sources are those of ``overlap.py``, with peaks of 40 to 100 nA·m in 40 trials. Two
lie 28 to 32 mm apart, and the third at least 50 mm from the first. Each track is held
against the nearest patch alone, so a track that blends two sources, or a source that is
split in two, counts against the method. Its truth is that patch's net moment along the
track's orientation.

dSPM has free orientations, and is read at the true place along the true direction. LCMV
is read at the true place along its direction of most power, with the covariance of the
single trials after the stimulus. Their correlations are for the same patches as the
tracks', over the whole epoch.
"""

from collections.abc import Callable
from dataclasses import dataclass

import mne
import numpy as np
from mne.transforms import apply_trans
from scipy.spatial.distance import cdist

from mne_ecdmtl import apply_ecdmtl_group
from mne_ecdmtl.result import Track

from ..harness.runner import Cell, run_benchmark
from ..harness.scoring import LEVEL
from ..harness.store import Record, generator
from ..simulated.overlap import Booth, Patch, Setting, referenced

_OWN_CODE = "benchmarks/accuracy/courses.py"
_MOMENTS, _CLOSE, _FAR, _NEAR = (40, 100), (0.028, 0.032), 0.05, 0.02
_Z, _N_PEOPLE, _SCATTER = 1.96, 6, 0.01


@dataclass(frozen=True)
class Overlap:
    """One person's three sources."""

    setting: Setting
    scale: float = 1  # of the moments

    def code(self) -> str:
        """Return the fingerprint of the code that decides the runs."""
        return self.setting.code(_OWN_CODE)

    def prepare(self, seed: int) -> Callable[[int], Record]:
        """Return the function that simulates, analyses and scores one run."""

        def run(index: int) -> Record:
            booth, rng = self.setting.booth(seed, index), generator(seed, self, index)
            moments = self.scale * rng.uniform(*_MOMENTS, 3)
            signal, patches = booth.plant(_centers(booth, rng), moments.tolist(), rng)
            epochs = booth.record(signal, self.setting.passed, rng)
            tracks = booth.analyse(epochs, self.setting.passed).tracks(LEVEL)
            away = cdist(_places(booth, tracks), [each.center for each in patches])
            nearest = [patches[row.argmin()] for row in away]
            rivals = _rival_correlations(booth, epochs["1"], nearest)
            pairs = list(zip(tracks, nearest, strict=True))
            return {
                "delta": booth.delta,
                "found": (away <= _NEAR).any(axis=0).tolist(),
                "early onset": any(track.onset < x.onset for track, x in pairs),
                "tracks": [
                    _score(track, track.orientation @ patch.moment, patch.onset) | own
                    for (track, patch), own in zip(pairs, rivals, strict=True)
                ],
            }

        return run


@dataclass(frozen=True)
class SharedSource:
    """People with one source each, scattered by 10 mm along each axis around a centre.

    Each has an onset and a course of their own. The truth is the mean of their moments,
    along the orientations that the track gives them.
    """

    setting: Setting

    def code(self) -> str:
        """Return the fingerprint of the code that decides the runs."""
        return self.setting.code(_OWN_CODE)

    def prepare(self, seed: int) -> Callable[[int], Record]:
        """Return the function that simulates, analyses and scores one group."""
        booth = self.setting.booth(seed, 0)

        def run(index: int) -> Record:
            rng, patches, evokeds = generator(seed, self, index), [], []
            center = rng.integers(len(booth.cortex.rows))
            odds = np.exp(-((booth.away(center).astype(float) / _SCATTER) ** 2) / 2)
            for own in rng.choice(len(odds), _N_PEOPLE, p=odds / odds.sum()):
                signal, (patch,) = booth.plant([own], [rng.uniform(*_MOMENTS)], rng)
                evokeds.append(booth.record(signal, "average", rng).average())
                patches.append(patch)
            _, result = apply_ecdmtl_group(
                evokeds, booth.head.forward, booth.head.noise_cov, return_result=True
            )
            tracks, moments = result.tracks(LEVEL), [x.moment for x in patches]
            onset = sorted(each.onset for each in patches)[result.min_people - 1]
            truths = [np.einsum("pa,pat->t", x.orientations, moments) for x in tracks]
            away = cdist(_places(booth, tracks), booth.cortex.positions[[center]])
            return {
                "delta": result.delta,
                "found": [bool((away <= _NEAR).any())],
                "early onset": any(each.onset < onset for each in tracks),
                "tracks": [
                    _score(track, truth / _N_PEOPLE, onset)
                    for track, truth in zip(tracks, truths, strict=True)
                ],
            }

        return run


def _centers(booth: Booth, rng: np.random.Generator) -> list[int]:
    first = int(rng.integers(len(booth.cortex.rows)))
    away = booth.away(first)
    close = (away >= _CLOSE[0]) & (away <= _CLOSE[1])
    return [first, *(int(rng.choice(np.flatnonzero(x))) for x in (close, away >= _FAR))]


def _places(booth: Booth, tracks: list[Track]) -> np.ndarray:
    places = np.reshape([each.position for each in tracks], (-1, 3))
    return apply_trans(booth.head.forward["mri_head_t"], places)


def _score(track: Track, truth: np.ndarray, onset: float) -> Record:
    held = np.abs(track.amplitude - truth) <= _Z * track.standard_error
    peak = track.amplitude.argmax()
    return {
        "band holds": float(held.mean()),
        "band holds, active": float(held[truth != 0].mean()),
        "correlation": _correlation(track.amplitude, truth),
        "relative error": float(track.standard_error[peak] / track.amplitude[peak]),
        "lateness": float(track.onset - onset),
    }


def _correlation(first: np.ndarray, second: np.ndarray) -> float:
    return float(abs(np.corrcoef(first, second)[0, 1]))


def _rival_correlations(
    booth: Booth, epochs: mne.Epochs, patches: list[Patch]
) -> list[Record]:
    """Read dSPM and LCMV at the forward's nearest source to each patch's centre."""
    if not patches:
        return []
    forward, epochs = booth.head.forward, referenced(epochs)
    rows = cdist([x.center for x in patches], forward["source_rr"]).argmin(axis=1)
    kernel, evoked = booth.dspm(1, "vector"), epochs.average()
    chosen = np.isin(np.arange(forward["nsource"]), rows)
    masks = np.split(chosen, [len(kernel.vertices[0])])
    vertices = [used[mask] for used, mask in zip(kernel.vertices, masks, strict=True)]
    few = mne.SourceEstimate(np.ones((chosen.sum(), 1)), vertices, 0, 1)
    during = np.hstack(list(epochs.get_data(tmin=0)))
    filters = mne.beamformer.make_lcmv(
        epochs.info,
        mne.forward.restrict_forward_to_stc(forward, few),
        mne.Covariance(np.cov(during), epochs.ch_names, [], [], during.shape[1] - 1),
        noise_cov=booth.head.noise_cov,
        pick_ori="max-power",
        rank=None,
    )
    lcmv = mne.beamformer.apply_lcmv(evoked, filters).data
    records = []
    for row, patch in zip(rows, patches, strict=True):
        axes, _, courses = np.linalg.svd(patch.moment, full_matrices=False)
        dspm = axes[:, 0] @ kernel.data[row] @ evoked.data
        records.append(
            {
                "dSPM correlation": _correlation(dspm, courses[0]),
                "LCMV correlation": _correlation(lcmv[chosen[:row].sum()], courses[0]),
            }
        )
    return records


_OVERLAPS = {
    "gradiometers": Overlap(Setting("grad")),
    "gradiometers, trials": Overlap(Setting("grad", "trials")),
    "gradiometers, contrast": Overlap(Setting("grad", "contrast")),
    "gradiometers, a third as strong": Overlap(Setting("grad"), 1 / 3),
    "gradiometers, three times as strong": Overlap(Setting("grad"), 3),
    "59 electrodes": Overlap(Setting("eeg59")),
    "people, MEG, own MRI": Overlap(Setting("people, MEG, own MRI")),
    "people, MEG, template": Overlap(Setting("people, MEG, template")),
    "people, EEG, template": Overlap(Setting("people, EEG, template")),
    "eegbci, eyes open": Overlap(Setting("eegbci, eyes open"), 2),
    "eegbci, eyes open, no covariance": Overlap(
        Setting("eegbci, eyes open", covariance=False), 2
    ),
    "eegbci, eyes closed, trials": Overlap(Setting("eegbci, eyes closed", "trials"), 2),
    "eeglab-visual, trials": Overlap(Setting("eeglab-visual", "trials"), 2),
}
_TARGETS = {"band holds": 0.93}
CELLS = {
    name: Cell(each, 100 if name == "gradiometers" else 40, _TARGETS)
    for name, each in _OVERLAPS.items()
}
CELLS["gradiometers, group of 6"] = Cell(SharedSource(Setting("grad")), 20, _TARGETS)

if __name__ == "__main__":
    raise SystemExit(run_benchmark("courses", CELLS, __doc__))
