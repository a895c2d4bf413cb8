"""Error rates and power on heads that the method is not given exactly.

A run has three patches of 10 mm radius and 100 nA·m, 60 trials of low-passed noise and
one window of 50 ms. Each sensor's gain is off by 3 % for EEG and 1 % for MEG. The runs
of a cell go round 20 people: see ``people.py``. Under the template, a source's true
place is its position in MNI space. It needs the folders ``individual`` and
``second-head`` beside MNE-sample-data.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import mne
import numpy as np
from mne.transforms import apply_trans

from mne_ecdmtl import make_ecdmtl
from mne_ecdmtl.datasets import make_template_head
from mne_ecdmtl.datasets._head import make_noise_cov

from ..harness.data import sample_recording
from ..harness.runner import Cell, run_benchmark
from ..harness.scoring import Scorer
from ..harness.store import METHOD, Record, fingerprint, generator
from ..simulated.heads import Cortex, Head, as_cortex, load_cortex, load_head, on_disk
from ..simulated.noise import make_noise, projector
from ..simulated.people import (
    Person,
    cap_names,
    cortex_in_mni,
    motion,
    sample_head_to_mni,
)
from ..simulated.scenarios import SIMULATION, Options
from ..simulated.sources import Patches, Planter, Truth

_N_PEOPLE, _N_RUNS, N_TIMES, N_TRIALS = 20, 200, 31, 60
GAIN_ERRORS = {"eeg": 0.03, "grad": 0.01, "mag": 0.01}
_HEAD_CODE = "benchmarks/simulated/people.py", "benchmarks/error_rates/real_heads.py"
_PATCHES = Patches(100)
# An ellipsoid in each hemisphere of the cerebellum, in MNI space.
_CEREBELLUM, _CEREBELLAR_AXES = (0.025, -0.063, -0.036), (0.02, 0.018, 0.013)

Plant = Callable[[np.random.Generator], tuple[np.ndarray, Truth]]


class Visit(NamedTuple):
    """What the method is given for one person, and what draws their sources."""

    head: Head
    plant: Plant  # its truth is in the head frame of the forward given
    cortex: Cortex | None = None  # and so is this


@dataclass(frozen=True)
class Study:
    """People under one kind of sensors, each analysed on a head that is not theirs."""

    sensors: int | str  # a number of electrodes, "grad" or "OPM"
    # On the template: "names", "positions", "head shape", "fiducials" or "array". With
    # "MRI", the person's own head is coregistered ``off`` by metres and degrees.
    known: str
    off: tuple[float, float] = (0, 0)
    cerebellum: bool = False  # if so, the one source is there
    options: Options = ()  # of the operator's apply

    def code(self) -> str:
        """Return the fingerprint of the code that decides the runs."""
        return fingerprint(*METHOD, *SIMULATION, *_HEAD_CODE, "mne_ecdmtl/datasets")

    def prepare(self, seed: int) -> Callable[[int], Record]:
        """Return the function that simulates, analyses and scores one run."""

        @lru_cache(1)
        def session(number: int) -> Callable[[np.random.Generator], Record]:
            return _session(self.visit(Person(seed, number)), seed, self.options)

        def run(index: int) -> Record:
            number = index * _N_PEOPLE // _N_RUNS
            return session(number)(generator(seed, self.sensors, index))

        return run

    def visit(self, person: Person, patches: Patches = _PATCHES) -> Visit:
        """Return what the method knows of a person, and their true sources."""
        info, (cortex, noise_cov) = (
            self._recorded(person),
            _truth(person, self.sensors),
        )
        if self.known == "MRI":
            forward = _misregistered(person, self.sensors, self.off)
        else:
            # Names tell nothing of the person.
            whose = None if self.known == "names" else person
            forward = _template(
                info, (whose, self.sensors, self.known), self.known == "array"
            )

        def locate(in_mni: np.ndarray) -> np.ndarray:
            in_mri = person.from_mni(in_mni) if self.known == "MRI" else in_mni
            return apply_trans(forward["mri_head_t"], in_mri)

        noise_cov = noise_cov.copy()
        if self.known == "positions":
            noise_cov["names"] = info.ch_names
        head = Head(info, forward, noise_cov)
        if self.cerebellum:
            return Visit(head, _cerebellar_planter(person, self.sensors, locate))
        cortex = cortex._replace(positions=locate(cortex_in_mni()[cortex.rows]))
        return Visit(head, _cortical_planter(cortex, patches), cortex)

    def _recorded(self, person: Person) -> mne.Info:
        if self.sensors == "grad":
            return person.helmet(head_shape=self.known != "fiducials")
        if self.sensors == "OPM":
            # Which way it points is known roughly, and nothing else.
            info, rng = person.worn_array(), generator(person, "rough")
            rough = motion(np.zeros(3), rng.normal(0, np.radians(10), 3))
            rough[:3, :3] @= info["dev_head_t"]["trans"][:3, :3]
            info["dev_head_t"] = mne.Transform("meg", "head", rough)
            return info
        names = cap_names(int(self.sensors))
        info = person.electrodes(names, digitised=self.known == "positions")
        if self.known == "names":
            info.set_montage(None)
        elif self.known == "positions":
            info.rename_channels({name: f"E{row}" for row, name in enumerate(names)})
            info["projs"][0]["data"]["col_names"] = info.ch_names
        return info


@dataclass(frozen=True)
class SampleSubject:
    """The sample subject's real digitisation and covariance, under the template."""

    sensors: str  # as in load_head

    def code(self) -> str:
        """Return the fingerprint of the code that decides the runs."""
        return Study("grad", "MRI").code()

    def prepare(self, seed: int) -> Callable[[int], Record]:
        """Return the function that simulates, analyses and scores one run."""
        own = load_head(self.sensors, "own")
        forward = _template(own.info, self.sensors)
        cortex = load_cortex(self.sensors).pick(own.info.ch_names)
        to_given = forward["mri_head_t"]["trans"] @ sample_head_to_mni()
        cortex = cortex._replace(positions=apply_trans(to_given, cortex.positions))
        visit = Visit(Head(own.info, forward, own.noise_cov), _cortical_planter(cortex))
        run = _session(visit, seed, ())
        return lambda index: run(generator(seed, self, index))


def _session(
    visit: Visit, seed: int, options: Options
) -> Callable[[np.random.Generator], Record]:
    head, info = visit.head, visit.head.info
    operator = make_ecdmtl(info, head.forward, head.noise_cov, rng=seed)
    noise, scorer = make_noise("low-passed", head, N_TIMES), Scorer(head.forward)
    spreads = np.array([[GAIN_ERRORS[kind]] for kind in info.get_channel_types()])

    def run(rng: np.random.Generator) -> Record:
        signal, truth = visit.plant(rng)
        data = rng.normal(1, spreads) * signal + noise(rng) / np.sqrt(N_TRIALS)
        evoked = mne.EvokedArray(projector(info) @ data, info, nave=N_TRIALS)
        # It stands for a window that was cropped from a baseline-corrected average.
        evoked.baseline = -0.2, -0.1
        result = operator.apply(evoked, window=None, **dict(options))
        return scorer.score(result, truth, (0, evoked.times[-1]))

    return run


def _cortical_planter(cortex: Cortex, patches: Patches = _PATCHES) -> Plant:
    planter = Planter(patches, cortex)
    return lambda rng: planter.draw(N_TIMES, rng)


def _cerebellar_planter(
    person: Person, sensors: int | str, locate: Callable[[np.ndarray], np.ndarray]
) -> Plant:
    """Plant one dipole, of any orientation, in either half of the cerebellum."""

    def solve() -> tuple[np.ndarray, np.ndarray]:
        rng = generator(person, "cerebellum")
        offsets = rng.uniform(-1, 1, (100, 3))
        offsets = offsets[np.linalg.norm(offsets, axis=1) <= 1]
        in_mni = _CEREBELLUM + _CEREBELLAR_AXES * offsets
        in_mni[::2, 0] *= -1
        normals = _direction(rng, len(in_mni))
        pos = {"rr": person.from_mni(in_mni), "nn": normals}
        src = mne.setup_volume_source_space(pos=pos)
        forward = person.forward(_true_sensors(person, sensors), src)
        fixed = mne.convert_forward_solution(forward, force_fixed=True)
        return fixed["sol"]["data"].T, in_mni[fixed["src"][0]["vertno"]]

    fields, in_mni = on_disk(_key("cerebellum", person, sensors), solve)
    course = 1e-9 * _PATCHES.moment * np.hanning(N_TIMES)

    def plant(rng: np.random.Generator) -> tuple[np.ndarray, Truth]:
        chosen = rng.integers(len(fields))
        place = locate(in_mni[[chosen]])
        return np.outer(fields[chosen], course), Truth(place, place)

    return plant


def _true_sensors(person: Person, sensors: int | str) -> mne.Info:
    if sensors == "grad":
        return person.helmet(head_shape=True)
    return person.electrodes(cap_names(int(sensors)))


def _truth(person: Person, sensors: int | str) -> tuple[Cortex, mne.Covariance]:
    """Return a person's true fields, and the covariance of their noise."""

    def solve_meg() -> tuple[Cortex, mne.Covariance]:
        forward = person.forward(_true_sensors(person, "grad"), person.cortex())
        return as_cortex(forward), sample_recording()[2]

    def solve_eeg() -> tuple[Cortex, mne.Covariance]:
        names = sorted({x for size in (19, 32, 64, 128) for x in cap_names(size)})
        info = person.electrodes(names)
        forward = person.forward(info, person.cortex())
        return as_cortex(forward), make_noise_cov(info, forward)

    def solve_opm() -> tuple[Cortex, mne.Covariance]:
        forward = person.forward(info := person.worn_array(), person.cortex())
        return as_cortex(forward), make_noise_cov(info, forward)

    if sensors == "OPM":
        return on_disk(_key("OPM", person), solve_opm)
    if sensors == "grad":
        return on_disk(_key("MEG", person), solve_meg)
    cortex, noise_cov = on_disk(_key("EEG", person), solve_eeg)
    names = cap_names(int(sensors))
    return cortex.pick(names), mne.pick_channels_cov(noise_cov, names, ordered=True)


def _misregistered(
    person: Person, sensors: int | str, off: tuple[float, float]
) -> mne.Forward:
    """Return the forward of a person's own head, shifted and turned at random."""

    def solve() -> mne.Forward:
        shift, axis = _direction(generator(person, "coregistration"), 2)
        error = motion(off[0] * shift, np.radians(off[1]) * axis)
        return person.forward(_true_sensors(person, sensors), person.cortex(), error)

    return on_disk(_key("own", person, sensors, off), solve)


def _template(info: mne.Info, key: object, fit_sensors: bool = False) -> mne.Forward:
    key = _key(key, fingerprint("mne_ecdmtl/datasets"))
    return on_disk(
        key, lambda: make_template_head(info, fit_sensors=fit_sensors).forward
    )


def _direction(rng: np.random.Generator, count: int) -> np.ndarray:
    vectors = rng.normal(size=(count, 3))
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def _key(*parts: object) -> tuple[object, ...]:
    return *parts, fingerprint("benchmarks/simulated/people.py")


def _on_template(experiment: Study | SampleSubject) -> Cell:
    tolerance = 0.03 if experiment.sensors == "grad" else 0.04
    return Cell(experiment, _N_RUNS, {"found": 0.6}, {"delta": tolerance})


_WIDER, _NARROW = (("head_error", 0.007),), (("delta", 0.02),)
CELLS = {
    **{
        f"template: {size} electrodes, by name": _on_template(Study(size, "names"))
        for size in (19, 32, 64, 128)
    },
    "template: 64 electrodes, digitised": _on_template(Study(64, "positions")),
    "template: MEG, head shape": _on_template(Study("grad", "head shape")),
    "template: MEG, fiducials alone": _on_template(Study("grad", "fiducials")),
    "fitted to the scalp: 96 OPMs": Cell(Study("OPM", "array"), _N_RUNS),
    "sample subject: 59 electrodes": _on_template(SampleSubject("eeg59")),
    "sample subject: MEG": _on_template(SampleSubject("grad")),
    **{
        f"own MRI: {name}": Cell(Study(sensors, "MRI", off, options=options), _N_RUNS)
        for name, (sensors, off, options) in {
            "MEG, 5 mm and 2°": ("grad", (0.005, 2), ()),
            "MEG, 5 mm and 2°, delta 20 mm": ("grad", (0.005, 2), _NARROW),
            "MEG, 10 mm and 4°, head_error 7 mm": ("grad", (0.01, 4), _WIDER),
            "64 electrodes, 5 mm and 2°": (64, (0.005, 2), ()),
        }.items()
    },
    **{
        f"cerebellum: {name}": Cell(Study(*study, cerebellum=True), _N_RUNS)
        for name, study in {
            "template, 64 electrodes": (64, "names"),
            "template, MEG": ("grad", "head shape"),
            "own MRI, 64 electrodes": (64, "MRI", (0.005, 2)),
            "own MRI, MEG": ("grad", "MRI", (0.005, 2)),
        }.items()
    },
}

if __name__ == "__main__":
    raise SystemExit(run_benchmark("real_heads", CELLS, __doc__))
