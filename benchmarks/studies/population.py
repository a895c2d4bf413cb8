"""Error rates and power of a population's test, beside a cluster test on dSPM.

People are drawn from the 20 heads of ``people.py``: with 64 electrodes known by name
under the template, or with gradiometers and their own MRI, 5 mm and 2 degrees off. They
have 60 trials of low-passed noise, and one window of 50 ms. An area is a patch of 10 mm
radius that scatters between people by 10 mm along each axis, by 25 degrees in its
current, by 5 ms, and by 30 % in amplitude. A shared response has 150 nA·m. A detection
errs if it is over ``delta`` from the patch at the centre of the effect's area. Ten runs
in a row have the same heads and design.

In the cells of two conditions, a person has the same patches in both. The effect's area
is in the first alone, or has 100 nA·m in the second and more in the first, by a gain
that varies between people by half of its size. With "any folds", people's currents
point any way. With "unequal trials", the conditions have 20 and 120, and nothing says
so. "Any folds" with a single response is the same data as "both signs", which has no
effect, and so is found only as far as the mean field shows it. In the cells of "half",
each person, or each patient, has the effect with a chance of a half.

The gain is the first condition's mean in ``measure`` over the second's, less 1, at the
surest track. The bound on prevalence holds if no track's is over the true share.

The baseline is MNE's cluster permutation test, with 100 permutations and its default
threshold, on the root mean square of each person's dSPM: between the groups, with any
covariate regressed out first; between the conditions; or else against noise alone. It
ignores signs, so it is not run where they cancel, nor for slopes, and with no effect
only on 20 people. "Reach" is the distance from the area's centre to the farthest
detection.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import mne
import numpy as np
from scipy import stats

from mne_ecdmtl import ECDMTLResult
from mne_ecdmtl._prepare.columns import Rows
from mne_ecdmtl._prepare.regression import make_regression
from mne_ecdmtl.result import EffectFocus

from ..harness.runner import Cell, run_benchmark
from ..harness.scoring import LEVEL, Scorer
from ..harness.store import METHOD, Record, fingerprint, generator
from ..simulated.cohort import (
    N_BASELINE,
    N_HEADS,
    SFREQ,
    SPAN,
    Area,
    Cohort,
    PopulationTest,
    cohort,
    draw_areas,
)
from ..simulated.scenarios import SIMULATION
from ..simulated.sources import NO_TRUTH

_A_ROSTER, _N_PERMUTATIONS, _N_TRIALS = 10, 100, 60
_SHARED, _IN_BOTH, _SPREAD, _NEAR = 150, 100, 0.3, 0.02
_BESIDE, _ELSEWHERE = (0.04, 0.06), (0.04, 1)
_CLOSE = "shared response", "beside a response"
_NOT_COMPARED = "both signs", "covariate", "interaction"
_CODE = "benchmarks/simulated/cohort.py", "benchmarks/studies/population.py"


class Sample(NamedTuple):
    """A scenario's people. Amplitudes are means, in shared responses or in effects."""

    design: dict[str, np.ndarray] | None
    effect: dict[str, float] | None
    shared: np.ndarray | float
    affected: np.ndarray | float
    spread: np.ndarray | float = _SPREAD
    n_trials: np.ndarray | float = _N_TRIALS
    # With a second condition: the moment that the effect's area has in both, in nA·m,
    # and that condition's trials.
    second: tuple[float, float] | None = None
    prevalence: float = 1  # the chance that a person has the effect


def _sample(scenario: str, count: int, rng: np.random.Generator) -> Sample:
    patient = np.arange(count) < (0.3 if scenario == "unequal groups" else 0.5) * count
    groups = {"patient": patient}, {"patient": 1}
    age = rng.normal(size=count) + 2 * patient
    age = (age - age.mean()) / age.std()
    with_age = {"patient": patient, "age": age}
    match scenario:
        case "mean" | "any folds":
            return Sample(None, None, 0, 1)
        case "one condition, any folds":
            return Sample(None, None, 0, 1, second=(0, _N_TRIALS))
        case "one condition, beside a response":
            return Sample(None, None, 1, 1, second=(0, _N_TRIALS))
        case "stronger condition" | "stronger condition, any folds":
            return Sample(None, None, 1, 1, second=(_IN_BOTH, _N_TRIALS))
        case "unequal trials":
            return Sample(None, None, 1, 1, n_trials=20, second=(_IN_BOTH / 4, 120))
        case "group by condition, any folds":
            return Sample(*groups, 1, patient, second=(_IN_BOTH, _N_TRIALS))
        case "half of the people, any folds":
            return Sample(
                None, None, 1, 1, second=(_IN_BOTH, _N_TRIALS), prevalence=0.5
            )
        case "half of the patients":
            return Sample(*groups, 1, patient, prevalence=0.5)
        case "both signs":
            return Sample(None, None, np.nan, 1)
        case "outlier":
            first = np.arange(count) == 0
            return Sample(
                None, None, 10 * first, 1, n_trials=np.where(first, 3, _N_TRIALS)
            )
        case "shared response" | "caps differ":
            return Sample(*groups, 1, patient)
        case "stronger response":
            return Sample(*groups, 0, 1 + patient)
        case "unequal groups":
            spread, n_trials = np.where(
                patient, [[0.6], [15]], [[_SPREAD], [_N_TRIALS]]
            )
            return Sample(*groups, 1, patient, spread, n_trials)
        case "confounded":
            return Sample(with_age, {"patient": 1}, 1 + age / 2, patient)
        case "covariate":
            return Sample({"age": age}, {"age": 1}, 1, age)
        case "interaction":
            return Sample(with_age, {"patient:age": 1}, 1 + age / 2, patient * age)
    raise ValueError(scenario)


@dataclass(frozen=True)
class Population:
    """A scenario, with an effect of so many nA·m for a unit of its column, or none."""

    sensors: str
    n_people: int
    scenario: str
    moment: float = 0

    def code(self) -> str:
        """Return the fingerprint of the code that decides the runs."""
        heads = (
            "benchmarks/simulated/people.py",
            "benchmarks/error_rates/real_heads.py",
            "mne_ecdmtl/datasets",
        )
        return fingerprint(*METHOD, *SIMULATION, *heads, *_CODE)

    def prepare(self, seed: int) -> Callable[[int], Record]:
        """Return the function that draws, tests and scores one sample of people."""
        mixed = self.scenario == "caps differ"
        people = cohort((self.sensors, *["32 electrodes"] * mixed), seed)
        scorer = Scorer(people.template)

        @lru_cache(1)
        def recruit(number: int) -> tuple[np.ndarray, Sample, PopulationTest]:
            rng = generator(seed, self, "roster", number)
            sample = _sample(self.scenario, self.n_people, rng)
            roster = rng.integers(N_HEADS, size=self.n_people)
            roster += N_HEADS * sample.affected if mixed else 0
            rows = Rows(list(map(str, range(self.n_people))), "people", "effect")
            model = make_regression(*sample[:2], rows)
            return roster, sample, people.prepare(roster, model)

        def run(index: int) -> Record:
            roster, sample, test = recruit(index // _A_ROSTER)
            rng = generator(seed, self, index)
            apart = _BESIDE if self.scenario.endswith(_CLOSE) else _ELSEWHERE
            areas = draw_areas(rng, apart, self.scenario.endswith("any folds"))
            data = self._record(people, roster, sample, areas, rng)
            result = test(data)
            truth = people.truth(areas[0]) if self.moment else NO_TRUTH
            record = scorer.score(result, truth, SPAN)
            figures = _reach(people, result.pvalues.data[:, 0] <= LEVEL, truth.centers)
            del figures["found"]
            compared = self.moment or self.n_people == 20
            if compared and self.scenario not in _NOT_COMPARED:
                passed = _cluster_test(people, roster, sample, data, rng)
                rival = _reach(people, passed, truth.centers)
                figures |= {f"dSPM {key}": value for key, value in rival.items()}
            if self.moment and (foci := result.foci(LEVEL)):
                figures["by strength"] = "strength" in foci[0].shown_by
                if foci[0].shown_by[0] == "mean field":
                    figures |= _score_size(people, foci[0], areas[0], self.moment)
            if sample.prevalence < 1:
                bound = max((x.prevalence for x in result.tracks(LEVEL)), default=0)
                figures["prevalence holds"] = bool(bound <= sample.prevalence)
                figures["prevalence"] = bound if result.tracks(LEVEL) else None
            elif self.moment and self.scenario.startswith("stronger condition"):
                figures |= _score_gain(result, self.moment / _IN_BOTH)
            return record | {
                "figures": {k: x for k, x in figures.items() if x is not None}
            }

        return run

    def _record(
        self,
        people: Cohort,
        roster: np.ndarray,
        sample: Sample,
        areas: tuple[Area, Area],
        rng: np.random.Generator,
    ) -> list[np.ndarray]:
        """Simulate each person, with the effect's area and the shared one."""
        count, signs = len(roster), rng.choice([-1, 1], len(roster))
        shared = np.where(np.isnan(sample.shared), signs, sample.shared)
        factors = rng.lognormal(-(sample.spread**2) / 2, sample.spread, (2, count))
        moments = (
            factors[0] * self.moment * sample.affected,
            factors[1] * _SHARED * shared,
        )
        if sample.prevalence < 1:
            moments[0][rng.random(count) >= sample.prevalence] = 0
        data = []
        for number, n_trials, *own in np.broadcast(roster, sample.n_trials, *moments):
            member = people.members[number]
            fields = np.array([member.field(area, rng) for area in areas])
            if sample.second is None:
                data.append(member.record(np.tensordot(own, fields, 1), n_trials, rng))
                continue
            size, (in_both, n_second) = rng.lognormal(0, _SPREAD), sample.second
            both = np.tensordot([size * in_both, own[1]], fields, 1)
            more = size * own[0] * (rng.normal(1, 1 / 2) if in_both else 1) * fields[0]
            data.append(member.record([both + more, both], [n_trials, n_second], rng))
        return data


def _reach(people: Cohort, passed: np.ndarray, centers: np.ndarray) -> Record:
    places = people.template["source_rr"][passed]
    away = np.linalg.norm(places - centers[:1], axis=1) if len(centers) else np.empty(0)
    return {
        "detects": bool(passed.any()),
        "found": bool((away <= _NEAR).any()) if len(centers) else None,
        "reach": float(away.max()) if len(away) else None,
    }


def _score_size(
    people: Cohort, focus: EffectFocus, area: Area, moment: float
) -> Record:
    """Hold a focus's effect against the population's mean field, along its axis."""
    axis = focus.orientation @ people.sources.mri_to_head[:3, :3]
    true = 1e-9 * moment * area.mean_moment(round(focus.effect_time * SFREQ)) @ axis
    return {
        "right way": bool(true * focus.effect > 0),
        "size within a factor 2": bool(1 / 2 < focus.effect / true < 2),
        "size within 2 errors": bool(
            abs(focus.effect - true) <= 2 * focus.effect_error
        ),
        "log size": float(np.log(abs(focus.effect / true))),
    }


def _score_gain(result: ECDMTLResult, true: float) -> Record:
    """Hold the gain in the table of measures against the population's."""
    if not (tracks := result.tracks(LEVEL)):
        return {}
    table = result.measure()
    table = table[table.source == min(tracks, key=lambda x: x.pvalue).track]
    first, second = (table.amplitude[table.condition == x].to_numpy() for x in "ab")
    ratio = first.mean() / second.mean()
    error = stats.sem(first - ratio * second) / abs(second.mean())
    return {
        "gain": float(ratio - 1),
        "gain within 2 errors": bool(abs(ratio - 1 - true) <= 2 * error),
    }


def _cluster_test(
    people: Cohort,
    roster: np.ndarray,
    sample: Sample,
    data: list[np.ndarray],
    rng: np.random.Generator,
) -> np.ndarray:
    """Mark the sources in the significant clusters of dSPM."""
    counts = np.broadcast_to(sample.n_trials, len(roster))
    own = list(zip((people.members[k] for k in roster), data, counts, strict=True))
    if sample.second:
        first, second = (
            np.array([member.dspm(x[k, :, N_BASELINE:], 1) for member, x, _ in own])
            for k in (0, 1)
        )
        maps = first - second
    else:
        maps = np.array([member.dspm(x[:, N_BASELINE:], n) for member, x, n in own])
    options = {
        "n_permutations": _N_PERMUTATIONS,
        "adjacency": people.sources.graph.tocoo(),
        "seed": int(rng.integers(2**31)),
    }
    if sample.design is None and sample.second:
        test = mne.stats.permutation_cluster_1samp_test(maps, **options)
    elif sample.design is None:
        n_active = data[0].shape[1] - N_BASELINE
        maps -= [member.dspm(x[:, :n_active], n) for member, x, n in own]
        test = mne.stats.permutation_cluster_1samp_test(maps, tail=1, **options)
    else:
        if (age := sample.design.get("age")) is not None:
            maps -= np.outer(age, age @ maps / (age @ age))
        patient = sample.design["patient"]
        test = mne.stats.permutation_cluster_test(
            [maps[patient], maps[~patient]], **options
        )
    passed = np.zeros(maps.shape[1], bool)
    for cluster, pvalue in zip(*test[1:3], strict=True):
        passed[cluster] |= pvalue <= LEVEL
    return passed


_NULL = "shared response", "both signs", "unequal groups", "confounded", "outlier"
# A difference between groups takes a larger effect than a mean does.
_EFFECTS = {"mean": 1, "shared response": 2, "stronger response": 5}
_OF_20 = {"outlier": 1, "any folds": 1, "covariate": 1}
_OF_20 |= {"unequal groups": 2, "confounded": 2, "interaction": 2}
_CONDITIONS = {
    "one condition, any folds": [1],
    "one condition, beside a response": [1],
    "stronger condition": [1],
    "stronger condition, any folds": [0, 1],
    "unequal trials": [0],
    "group by condition, any folds": [0, 2],
}
_HALVES = {"half of the people, any folds": 3, "half of the patients": 6}
# In these we must find at least this share of what dSPM finds.
_BESIDE_DSPM, _OF_DSPM = ("stronger", "any folds"), 0.8


def _cells(sensors: str, moment: float) -> dict[str, Cell]:
    cases = [(size, name, 0) for size in (10, 20, 50) for name in _NULL]
    cases += [(size, *each) for size in (10, 20, 50) for each in _EFFECTS.items()]
    cases += [(20, name, 0) for name in ("covariate", "interaction")]
    cases += [(20, *each) for each in _OF_20.items()]
    cases += [(20, name, factor) for name, own in _CONDITIONS.items() for factor in own]
    cases += [(50, *each) for each in _HALVES.items()]
    cases += [(50, "caps differ", factor) for factor in (0, 2) if sensors == "EEG"]
    cells = {}
    for size, name, factor in cases:
        has_target = bool(factor) and any(x in name for x in _BESIDE_DSPM)
        n_runs = 50 if factor and not has_target else 100
        kind = "effect" if factor else "null"
        cells[f"{sensors}, {size} people: {name}, {kind}"] = Cell(
            Population(sensors, size, name, factor * moment),
            # Here the flips alone decide, so the rate is nearest to the level.
            1000 if (size, name) == (50, "both signs") else n_runs,
            least={"prevalence holds": 0.95} if name in _HALVES else {},
            of_dspm=_OF_DSPM * has_target,
        )
    return cells


CELLS = {**_cells("MEG", 30), **_cells("EEG", 30)}

if __name__ == "__main__":
    raise SystemExit(run_benchmark("population", CELLS, __doc__))
