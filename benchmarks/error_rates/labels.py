"""Tests of one label, beside a t test on MNE's time course of that label.

The sources are those of ``overlap.py``, in 40 trials, and the whole response is tested.
A label is the forward's sources of one hemisphere within 15 mm of a point. "Elsewhere"
are three patches of 100 nA·m, none of whose dipoles is within ``delta`` of the label.
"Beside", the nearest of them is under 5 mm beyond that. With "all the rest",
the label is every source that is over ``delta`` from the three. A faint patch lies at
the label's centre. The map finds it if it detects a vertex within ``delta`` of that
centre, and nearer to it than to the other patches'.

The t test takes each trial's dSPM, as ``extract_label_time_course`` gives it with
``mean_flip``, and its mean over each window. It is corrected over the windows. In a
contrast it sets the two conditions against each other.

A group has 10 of the people of ``group_people.py``, who all have one source. Its label
lies at their centre, or else as near as it can while over ``delta`` from all.
"""

from collections.abc import Callable
from dataclasses import dataclass

import mne
import numpy as np
from scipy import stats
from scipy.spatial.distance import cdist

from mne_ecdmtl._inference.adaptive.location import Tolerance
from mne_ecdmtl._inference.group import group_tolerance, infer_group
from mne_ecdmtl._pipeline.question import least_people
from mne_ecdmtl._pipeline.study.pooling import LEAST_AUTO_DELTA

from ..harness.runner import Cell, run_benchmark
from ..harness.scoring import LEVEL
from ..harness.store import METHOD, Record, fingerprint, generator
from ..simulated.group_people import HEAD_ERROR, Population, laboratory
from ..simulated.overlap import Booth, Setting
from ..simulated.scenarios import SIMULATION

_OWN_CODE = "benchmarks/error_rates/labels.py"
_RADIUS, _MARGIN, _STRONG, _N_PEOPLE = 0.015, 0.005, 100, 10


@dataclass(frozen=True)
class Inquiry:
    """One person's label, with strong sources "elsewhere" or "beside" it, or "none".

    With "all the rest", the sources come first and the label surrounds them.
    """

    setting: Setting
    strong: str
    faint: float = 0  # the moment inside the label, in nA·m

    def code(self) -> str:
        """Return the fingerprint of the code that decides the runs."""
        return self.setting.code(_OWN_CODE)

    def prepare(self, seed: int) -> Callable[[int], Record]:
        """Return the function that simulates, analyses and scores one run."""

        def run(index: int) -> Record:
            booth, rng = self.setting.booth(seed, index), generator(seed, self, index)
            forward, passed = booth.head.forward, self.setting.passed
            center = int(rng.integers(len(booth.cortex.rows)))
            grid, n_left = forward["source_rr"], forward["src"][0]["nuse"]
            rows = _ball(grid, n_left, booth.cortex.positions[center])
            strong = self._strong_centers(booth, grid[rows], rng)
            moments = [self.faint, *[_STRONG] * len(strong)]
            signal, patches = booth.plant([center, *strong], moments, rng)
            if self.strong == "all the rest":
                active = np.vstack([each.points for each in patches[1:]])
                rows = np.flatnonzero(cdist(active, grid).min(axis=0) > booth.delta)
            epochs, label = booth.record(signal, passed, rng), _label(forward, rows)
            result = booth.analyse(epochs, passed, labels=[label])
            away = cdist([each.center for each in patches], grid)
            near = (away[0] <= result.delta) & (away.argmin(axis=0) == 0)
            smallest = result.label_pvalues.min(), result.pvalues.data[near].min()
            record = _record(*smallest, result.delta, bool(self.faint))
            t_test = _t_test(booth, epochs, label, result.windows)
            record["figures"]["t test passes"] = bool(t_test <= LEVEL)
            return record

        return run

    def _strong_centers(
        self, booth: Booth, inside: np.ndarray, rng: np.random.Generator
    ) -> list[int]:
        if self.strong == "none":
            return []
        beyond = booth.patch_distances(inside) - booth.delta
        centers = rng.choice(np.flatnonzero(beyond > 0), 3)
        if self.strong == "beside":
            centers[0] = rng.choice(np.flatnonzero((beyond > 0) & (beyond < _MARGIN)))
        return centers.tolist()


@dataclass(frozen=True)
class GroupInquiry:
    """A group's label, "inside" which their sources scatter, or "beside" them."""

    population: Population
    where: str

    def code(self) -> str:
        """Return the fingerprint of the code that decides the runs."""
        people = "benchmarks/simulated/group_people.py"
        return fingerprint(*METHOD, *SIMULATION, people, _OWN_CODE)

    def prepare(self, seed: int) -> Callable[[int], Record]:
        """Return the function that draws, pools and scores one group."""
        lab, least = (
            laboratory(self.population.sensors, seed),
            least_people(_N_PEOPLE, None),
        )
        grid, n_left = lab.geometry.positions, lab.head.forward["src"][0]["nuse"]

        def run(index: int) -> Record:
            people = [
                lab.responding(self.population, index, x) for x in range(_N_PEOPLE)
            ]
            center = lab.center(index)
            rows = _ball(grid, n_left, center)
            if self.where == "beside":
                # Fewer than min_people are within delta of any of its sources.
                away = cdist(np.vstack([each.center for each in people]), grid)
                order = np.linalg.norm(grid - center, axis=1).argsort()
                rows = next(
                    ball
                    for ball in (_ball(grid, n_left, grid[x]) for x in order)
                    if np.sum(away[:, ball].min(axis=1) <= LEAST_AUTO_DELTA) < least
                )
            maps = infer_group(
                lab.sites,
                lab.geometry,
                [each.chances for each in people],
                np.array([each.window_log_p for each in people]),
                least,
                group_tolerance(Tolerance(LEAST_AUTO_DELTA, HEAD_ERROR)),
                [rows],
            )
            near = np.linalg.norm(grid - center, axis=1) <= LEAST_AUTO_DELTA
            smallest = np.exp([maps.labels.min(), maps.sources[near].min()])
            return _record(*smallest, LEAST_AUTO_DELTA, self.where == "inside")

        return run


def _record(of_label: float, of_map: float, delta: float, active: bool) -> Record:
    if not active:
        false = {"p of false labels": float(of_label)}
        return false | {"delta": delta, "found": [], "figures": {}}
    figures = {"map finds": bool(of_map <= LEVEL)}
    return {"delta": delta, "found": [bool(of_label <= LEVEL)], "figures": figures}


def _ball(grid: np.ndarray, n_left: int, center: np.ndarray) -> np.ndarray:
    """Return the sources near a point, in the hemisphere of the nearest."""
    away, left = np.linalg.norm(grid - center, axis=1), np.arange(len(grid)) < n_left
    within = away <= max(_RADIUS, away.min())
    return np.flatnonzero(within & (left == left[away.argmin()]))


def _label(forward: mne.Forward, rows: np.ndarray) -> mne.Label | mne.BiHemiLabel:
    src = forward["src"]
    masks = np.split(np.isin(np.arange(forward["nsource"]), rows), [src[0]["nuse"]])
    first, *second = (
        mne.Label(space["vertno"][mask], hemi=hemi, name=hemi)
        for space, mask, hemi in zip(src, masks, ("lh", "rh"), strict=True)
        if mask.any()
    )
    return sum(second, first)


def _t_test(
    booth: Booth, epochs: mne.Epochs, label: mne.Label, windows: np.ndarray
) -> float:
    """Return the smallest corrected p. The label's course is linear in the channels."""
    kernel, src = booth.dspm(0.2, "normal"), booth.head.forward["src"]
    (weights,) = mne.extract_label_time_course(kernel, label, src, "mean_flip")
    inside = (epochs.times >= windows[:, :1]) & (epochs.times <= windows[:, 1:])
    means = weights @ epochs.get_data(copy=False) @ inside.T
    with_signal = epochs.events[:, 2] == 1
    if with_signal.all():
        return len(windows) * stats.ttest_1samp(means, 0).pvalue.min()
    test = stats.ttest_ind(means[with_signal], means[~with_signal])
    return len(windows) * test.pvalue.min()


_SETTINGS = {
    "gradiometers": Setting("grad"),
    "gradiometers, contrast": Setting("grad", "contrast"),
    "59 electrodes, trials": Setting("eeg59", "trials"),
    "people, MEG, own MRI": Setting("people, MEG, own MRI"),
    "people, MEG, template": Setting("people, MEG, template"),
    "people, EEG, template": Setting("people, EEG, template"),
    "eegbci, eyes open": Setting("eegbci, eyes open", covariance=False),
    "eegbci, eyes closed, trials": Setting("eegbci, eyes closed", "trials"),
}
_GRADIOMETERS = _SETTINGS["gradiometers"]
_INQUIRIES = {
    "gradiometers: no source": Inquiry(_GRADIOMETERS, "none"),
    "gradiometers: elsewhere": Inquiry(_GRADIOMETERS, "elsewhere"),
    **{f"{name}: beside": Inquiry(x, "beside") for name, x in _SETTINGS.items()},
    "people, EEG, template: all the rest": Inquiry(
        _SETTINGS["people, EEG, template"], "all the rest"
    ),
    "eegbci, eyes closed: no source": Inquiry(Setting("eegbci, eyes closed"), "none"),
    "gradiometers: 10 nAm": Inquiry(_GRADIOMETERS, "none", 10),
    "gradiometers: 10 nAm, and elsewhere": Inquiry(_GRADIOMETERS, "elsewhere", 10),
    "gradiometers: 20 nAm, and elsewhere": Inquiry(_GRADIOMETERS, "elsewhere", 20),
    "people, EEG, template: 40 nAm": Inquiry(
        _SETTINGS["people, EEG, template"], "none", 40
    ),
}
_HEADLINES = "gradiometers: beside", "gradiometers: 10 nAm, and elsewhere"
CELLS = {
    name: Cell(each, 100 if name in _HEADLINES else 40)
    for name, each in _INQUIRIES.items()
}
CELLS |= {
    f"group, {name}: {moment} nAm {where}": Cell(
        GroupInquiry(Population(sensors, moment, 0.01), where), 40
    )
    for name, sensors, moment, where in (
        ("32 electrodes", "eeg32", 80, "beside"),
        ("gradiometers", "grad", 40, "beside"),
        ("gradiometers", "grad", 10, "inside"),
    )
}

if __name__ == "__main__":
    raise SystemExit(run_benchmark("labels", CELLS, __doc__))
