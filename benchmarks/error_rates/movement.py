"""Conditions that were recorded apart, with the head or the cap moved between them.

Both conditions have the same two dipoles of 150 nA·m (50 in MEG), on six real heads.
With an effect, one condition also has a third, of a third of that size or half. The
moved fields come from each head's own conductor. EEG has 64 electrodes, 100 trials of
real noise a condition, and the template. MEG has the gradiometers, 60 trials of their
measured covariance, and the person's MRI. For band power the dipoles are alpha rhythms.
"""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import lru_cache
from typing import Any

import mne
import numpy as np
from mne.transforms import apply_trans

from mne_ecdmtl import apply_ecdmtl_power, make_ecdmtl

from ..harness.runner import REPORTED_SEED, Cell, run_benchmark
from ..harness.scoring import Scorer
from ..harness.store import Record, fingerprint, generator
from ..simulated.heads import Head, on_disk
from ..simulated.noise import make_noise, projector
from ..simulated.people import Person, motion
from ..simulated.recorded import eegbci_recording, random_stretches
from ..simulated.rhythms import BAND, oscillate
from ..simulated.sources import NO_TRUTH, Truth
from .real_heads import Study

_STUDIES = {"EEG": Study(64, "names"), "MEG": Study("grad", "MRI", (0.005, 2))}
_SHARED, _EFFECT = {"EEG": 150e-9, "MEG": 50e-9}, {"EEG": 75e-9, "MEG": 17e-9}
_N_TRIALS = {"EEG": 100, "MEG": 60}
_N_PEOPLE, _N_RUNS, _N_DIPOLES, _N_MOVES = 6, 60, 40, 3
_EPOCH, _WINDOW, _APART = (-0.15, 0.17), (0.1, 0.15), 0.05
# Each moves the head by millimetres and degrees, or turns the cap by degrees.
_MOVES = {"5 mm": (5, 2), "10 mm": (10, 4), "cap turned": (0, 6)}
_SLIP, _N_INTERPOLATED = 0.002, 5
_CONTRAST = {"a": 1, "b": -1}


def _sessions(
    person: Person, sensors: str, rows: np.ndarray, move: str
) -> list[tuple[mne.Info, np.ndarray]]:
    """Return the header and the dipoles' fields, before and after a few moves."""
    head = _STUDIES[sensors].visit(person).head
    first = person.electrodes(head.info.ch_names) if sensors == "EEG" else head.info
    rr, nn = (
        np.vstack([x[k][x["vertno"]] for x in person.cortex()])[rows]
        for k in ("rr", "nn")
    )
    src, rng = (
        mne.setup_volume_source_space(pos={"rr": rr, "nn": nn}),
        generator(person, move),
    )
    infos, (shift, turn) = [first], _MOVES[move]
    for _ in range(_N_MOVES):
        ways, info = rng.normal(size=(2, 3)), first.copy()
        ways /= np.linalg.norm(ways, axis=1, keepdims=True)
        moved = motion(shift / 1000 * ways[0], np.radians(turn) * ways[1])
        if sensors == "MEG":
            info["dev_head_t"]["trans"] = moved @ info["dev_head_t"]["trans"]
        else:
            middle = apply_trans(person.to_head, rr.mean(axis=0))
            for place in (each["loc"][:3] for each in info["chs"]):
                place[:] = apply_trans(moved, place - middle) + middle
                place += rng.normal(0, _SLIP, 3)
        infos.append(info)
    gains = (person.forward(each, src)["sol"]["data"] for each in infos)
    return [
        (
            info,
            np.einsum(
                "csk,sk->sc",
                gain.reshape(len(gain), -1, 3),
                nn @ person.to_head[:3, :3].T,
            ),
        )
        for info, gain in zip(infos, gains, strict=True)
    ]


@dataclass(frozen=True)
class Moved:
    """Two conditions under one kind of sensors."""

    sensors: str
    change: str  # one of the moves, "interpolated" or "still"
    given: str  # "two runs", "alternating", "averages", "one header", or "power"
    effect: bool = False

    def code(self) -> str:
        """Return the fingerprint of the code that decides the runs."""
        own = fingerprint(
            "benchmarks/error_rates/movement.py", "benchmarks/simulated/recorded.py"
        )
        return _STUDIES[self.sensors].code() + own

    def prepare(self, seed: int) -> Callable[[int], Record]:
        """Return the function that simulates, analyses and scores one run."""
        person = lru_cache(1)(lambda number: self._visit(Person(seed, number)))
        return lambda index: person(index % _N_RUNS * _N_PEOPLE // _N_RUNS)(index)

    def _visit(self, person: Person) -> Callable[[int], Record]:
        head, _, cortex = _STUDIES[self.sensors].visit(person)
        assert cortex is not None
        # The stronger half, since a response that sensors hardly see cannot mislead.
        sizes = np.linalg.norm(cortex.fields, axis=1)
        some = generator(person).choice(
            np.flatnonzero(sizes > np.median(sizes)), _N_DIPOLES, False
        )
        move = (
            self.change
            if self.change in _MOVES
            else {"EEG": "cap turned", "MEG": "5 mm"}[self.sensors]
        )
        code = fingerprint(
            "benchmarks/error_rates/movement.py", "benchmarks/simulated/people.py"
        )
        first, *others = on_disk(
            (person, self.sensors, move, code),
            lambda: _sessions(person, self.sensors, cortex.rows[some], move),
        )
        info, draw_noise = self._noise(head, person)
        rows = mne.pick_channels(head.info.ch_names, info.ch_names, ordered=True)
        operator = make_ecdmtl(info, head.forward, rng=person.seed)
        scorer, places = Scorer(head.forward), cortex.positions[some]

        def run(index: int) -> Record:
            rng = generator(person.seed, self.sensors, index)
            second = others[index % _N_MOVES] if self.change in _MOVES else first
            chosen = rng.permutation(_N_DIPOLES)[:3]
            while (
                np.linalg.norm(places[chosen[:2]] - places[chosen[2]], axis=1).min()
                < _APART
            ):
                chosen = rng.permutation(_N_DIPOLES)[:3]
            shared = [_SHARED[self.sensors]] * 2
            moments = [*shared, 0], [*shared, self.effect * _EFFECT[self.sensors]]
            fields = [
                x[1][np.ix_(chosen, rows)].T * y
                for x, y in zip((first, second), moments, strict=True)
            ]
            runs = self._runs(info, fields, draw_noise, rng)
            if self.change == "interpolated":
                runs[1] = _interpolated(runs[1], first[0], rng)
            truth = (
                Truth(places[chosen[2:]], places[chosen[2:]])
                if self.effect
                else NO_TRUTH
            )
            if self.given == "power":
                band = {"fmin": BAND[0], "fmax": BAND[1], "contrast": _CONTRAST}
                result = apply_ecdmtl_power(
                    self._joined(runs), head.forward, **band, return_result=True
                )[1]
                record = scorer.score(result, truth, (0, 1))
                # The sensors' power does change, though no source's does.
                record.pop("p of empty windows", None)
                return record
            data = (
                self._joined(runs)
                if self.given in ("two runs", "alternating")
                else self._averages(runs, second[0])
            )
            result = operator.apply(
                data, contrast=_CONTRAST, tmin=_WINDOW[0], tmax=_WINDOW[1]
            )
            return scorer.score(result, truth, _WINDOW)

        return run

    def _noise(self, head: Head, person: Person) -> tuple[mne.Info, Callable[..., Any]]:
        """Return the header, and what draws so many trials of so many samples."""
        if self.sensors == "MEG":
            blank = mne.EvokedArray(np.zeros((head.info["nchan"], 600)), head.info)
            slow = Head(blank.resample(120).info, head.forward, head.noise_cov)
            noise = lru_cache(lambda n_times: make_noise("low-passed", slow, n_times))
            return slow.info, lambda n, rng, count: np.array(
                [noise(n)(rng) for _ in range(count)]
            )
        donor = (
            6 + person.number if person.seed == REPORTED_SEED else 1 + person.number % 3
        )
        raw = eegbci_recording(donor, (3,)).filter(1, 40)
        names = [name for name in head.info.ch_names if name in raw.ch_names]
        blank = mne.EvokedArray(
            np.zeros((len(names), 1)), mne.create_info(names, raw.info["sfreq"], "eeg")
        )
        recording = raw.get_data(names)
        return blank.set_eeg_reference(
            projection=True
        ).info, lambda *x: random_stretches(recording, *x)

    def _runs(
        self,
        info: mne.Info,
        fields: list[np.ndarray],
        draw_noise: Callable[..., Any],
        rng: np.random.Generator,
    ) -> list[mne.EpochsArray]:
        sfreq, count, runs = info["sfreq"], _N_TRIALS[self.sensors], []
        times = np.arange(*np.rint(np.multiply(_EPOCH, sfreq))) / sfreq
        peaks = rng.uniform(*_WINDOW, (3, 1))
        courses = np.exp(-0.5 * ((times - peaks) / 0.02) ** 2)
        for own in fields:
            if self.given == "power":
                count, times = 40, np.arange(round(sfreq)) / sfreq
                courses = oscillate((count, 3), sfreq, BAND, rng)
            trials = projector(info) @ (
                draw_noise(len(times), rng, count) + own @ courses
            )
            baseline = None if self.given == "power" else (None, 0)
            runs.append(mne.EpochsArray(trials, info, tmin=times[0], baseline=baseline))
        return runs

    def _joined(self, runs: list[mne.EpochsArray]) -> mne.EpochsArray:
        trials = np.concatenate([each.get_data() for each in runs])
        codes, order = np.repeat([1, 2], len(trials) // 2), np.arange(len(trials))
        if self.given == "alternating":
            order = np.random.default_rng(0).permutation(order)
        events = np.c_[1000 * np.arange(len(trials)), 0 * codes, codes[order]]
        options = {
            "tmin": runs[0].tmin,
            "event_id": {"a": 1, "b": 2},
            "baseline": runs[0].baseline,
        }
        return mne.EpochsArray(trials[order], runs[0].info, events, **options)

    def _averages(
        self, runs: list[mne.EpochsArray], moved: mne.Info
    ) -> list[mne.Evoked]:
        averages = [each.average() for each in runs]
        for day, (name, each) in enumerate(zip(_CONTRAST, averages, strict=True), 1):
            each.comment = name
            if self.given == "averages":
                each.set_meas_date(datetime(2020, 1, day, tzinfo=UTC))
        if self.sensors == "MEG" and self.given == "averages":
            averages[1].info["dev_head_t"] = moved["dev_head_t"]
        return averages


def _interpolated(
    epochs: mne.EpochsArray, cap: mne.Info, rng: np.random.Generator
) -> mne.EpochsArray:
    placed = epochs.copy().set_montage(cap.get_montage())
    placed.info["bads"] = rng.choice(epochs.ch_names, _N_INTERPOLATED, False).tolist()
    trials = placed.interpolate_bads(origin=(0, 0, 0.045)).get_data()
    return mne.EpochsArray(
        trials, epochs.info, tmin=epochs.tmin, baseline=epochs.baseline
    )


_CHANGES = {"MEG": ("5 mm", "10 mm"), "EEG": ("cap turned", "interpolated")}
_KINDS = [
    *(Moved(x, "still", "averages") for x in _CHANGES),
    *(
        Moved(x, y, z)
        for x in _CHANGES
        for y in _CHANGES[x]
        for z in ("two runs", "averages")
    ),
    *(Moved("EEG", each, "one header") for each in _CHANGES["EEG"]),
    *(Moved(x, y, "power") for x in _CHANGES for y in _CHANGES[x]),
    *(
        Moved(x, "still", y, True)
        for x in _CHANGES
        for y in ("alternating", "one header")
    ),
    *(
        Moved(x, _CHANGES[x][0], y, True)
        for x in _CHANGES
        for y in ("two runs", "averages", "power")
    ),
]
CELLS = {
    f"{'no ' * (not x.effect)}effect: {x.sensors}, {x.change}, {x.given}": Cell(
        x, _N_RUNS
    )
    for x in _KINDS
}

if __name__ == "__main__":
    raise SystemExit(run_benchmark("movement", CELLS, __doc__))
