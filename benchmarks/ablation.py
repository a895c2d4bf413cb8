"""What each mechanism and each constant of the default is worth.

Each mechanism is taken out in turn, and each constant is halved and doubled. A variant
is scored on the first runs of a few of the other benchmarks' cells: those of the topic
that it acts on. All variants of a topic get the same data. Mechanisms and tuned
constants are scored on the real responses of ``recordings.py`` too.
"""

import argparse
import re
import warnings
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack, nullcontext
from functools import cache
from importlib import import_module
from typing import Any, NamedTuple, get_args
from unittest.mock import patch

import mne
import numpy as np
from joblib import Parallel, delayed
from threadpoolctl import threadpool_limits

from mne_ecdmtl._inference import constants
from mne_ecdmtl._inference.adaptive.nuisance import shared_terms
from mne_ecdmtl._inference.noise.covariance import Allowance, allow_for_rhythms
from mne_ecdmtl._inference.power.changes import Filters

from .accuracy import pulse, recordings
from .error_rates import calibration, eyes, movement, power, real_heads, resting, strong
from .harness.runner import REPORTED_SEED
from .harness.scoring import LEVEL
from .harness.store import (
    METHOD,
    Record,
    fingerprint,
    load_results,
    resume,
    save_results,
)
from .simulated.scenarios import make_operator
from .studies import group, population

CELLS = {
    name: cell
    for module in (
        calibration,
        eyes,
        group,
        movement,
        population,
        pulse,
        real_heads,
        resting,
        strong,
    )
    for name, cell in module.CELLS.items()
} | {f"power: {name}": cell for name, cell in power.CELLS.items()}
# The number of runs of each cell.
TOPICS = {
    "sources": {
        "gradiometers: 20 nAm": 30,
        "forward: moved, off grid, tilted, 300 nAm": 25,
        "sources: 25 mm patches, 300 nAm": 10,
        "sample subject: 59 electrodes": 20,
        "baseline: MEG, none, no signal": 25,
        "template, 64 electrodes: 500 nA·m": 24,
    },
    "nuisance": {
        "EEG: blink and a frontal patch": 20,
        "MEG: glance and a frontal patch": 6,
        "planted source: eeglab-visual: average, 200 ms": 29,
        "forward: electrode gains 5 % off, 500 nAm": 10,
        "3 times low-passed noise": 25,
        "cerebellum: own MRI, MEG": 10,
    },
    "average": {
        "no source: person 1, eyes closed: average, 200 ms": 20,
        "baseline: EEG, none, no signal": 50,
        "planted source: person 1, eyes open: average, 200 ms": 20,
        "planted source: person 2, eyes open: average, covariance": 20,
        "noise: all sensors, slow EEG": 10,
    },
    "trials": {
        "no source: person 1, eyes closed: alpha stream": 14,
        "no source: eeglab-visual: blocks": 10,
        "planted source: person 2, eyes closed: stream": 26,
        "planted source: eeglab-visual: trials": 20,
    },
    "group": {
        f"32 electrodes, 80 nAm: {name}": 20
        for name in (
            "10 people, too few",
            "10 people, half",
            "10 people, all, same place",
            "20 people, each their own",
        )
    },
    "population": {
        f"EEG, 50 people: caps differ, {name}": 20 for name in ("null", "effect")
    },
    "strength": {
        "EEG, 20 people: stronger response, effect": 20,
        "EEG, 20 people: unequal groups, null": 20,
        "EEG, 20 people: stronger condition, any folds, effect": 20,
        "EEG, 20 people: unequal trials, null": 20,
    },
    "movement": {
        "no effect: MEG, 10 mm, two runs": 10,
        "no effect: EEG, interpolated, averages": 10,
        "no effect: MEG, 10 mm, power": 10,
        "effect: MEG, 5 mm, averages": 10,
        "effect: EEG, cap turned, two runs": 10,
    },
    "band power": {
        "power: MEG: a strong rhythm halves": 15,
        "power: EEG: a strong rhythm halves, gains 5 % off": 15,
        "power: MEG: background": 3,
        "power: EEG: muscles": 12,
        "power: EEG: no change, two blocks": 21,
    },
}
# The constants that act on another topic than the sources.
_ACT_ON = {
    "nuisance": "OCULAR_SHARE CLEARLY_BETTER OUTSIDE_EXTENT EYES_COVERED LEAST_MAPPED "
    "CEREBELLUM_ODDS MAX_ROUGHNESS ROUGH_CONDUCTOR_ERROR N_ROUGHNESSES ROUGHNESS_COST "
    "MAX_HIDDEN_EVIDENCE LEAST_PROMINENCE",
    "average": "MIN_STRETCHES N_FOLDS N_SHRINKAGES USELESS_COVARIANCE STRETCH "
    "MIN_REACH BASELINE_DRIFT",
    "trials": "MAX_STRETCHES N_COMPONENTS BLOCK_MARGIN FLIP_BITS N_NULL_POWERS "
    "TAIL_SHARE FOCAL_SHARE TREND_COST USUAL_SHARE LEVERAGE_LIMIT OUTLIER_RATIO "
    "MIN_TRIALS FEW_TRIALS N_PLUS_MINUS MIN_FLIPPED",
    "group": "ANATOMICAL_SCATTER SITE_SPACING N_SHARES MAX_SHARED INDEPENDENT_PEOPLE "
    "FALSE_RESPONSE WEAK_ORIENTATION TEMPERED_REST ADDED_RISK",
    "population": "AMPLITUDE_SPREAD PEOPLE_BITS QUIET_SHARE",
    "strength": "MEAN_FIELD_SHARE N_AREA_FIELDS HALO_WIDTH MAX_AREAS N_RESAMPLES "
    "AREA_ERROR STRAY_FIELD RIVAL_POWER WORST_DRIFT",
    "movement": "HEAD_SHIFT HEAD_TURN HEAD_REMAINDER RECORDED_POSITION_ERROR CAP_TURN "
    "CAP_SLIP INTERPOLATED_SHARE CHANCE_SEPARATION NEGLIGIBLE_MOVEMENT LARGE_MOVEMENT "
    "MOVED_POWER",
    "band power": "FASTEST_RHYTHM FIELD_ERROR BAD_TRIAL MAX_TAPERS MIN_MUSCLE_BINS "
    "ARTEFACT_PRIOR FOCAL_EXCESS FAINT_CHANGE MINOR_PART LEAST_PART",
}
# With these, the operators or the group's people must be made again.
_BEFORE_DATA = {
    "MAX_RANK", "TANGENTIAL_VARIANCE", "SOURCE_EXTENT", "RESOLUTION", "N_SAMPLED",
    "ANATOMICAL_SCATTER", "SITE_SPACING", "the ensemble", "the cerebellum",
    "tangential fields", "AMPLITUDE_SPREAD", "leaving out confounded channels",
    "CEREBELLUM_ODDS", "WIDE_EXTENT", "N_WIDE", "N_MEMBERS", "PAIR_ASYMMETRY",
    "LEAST_LATERAL", "N_PAIRS", "N_NEIGHBOUR_PAIRS", "WIDE_ODDS", "PAIR_ODDS",
    "wide patches", "mirrored pairs", "KERNEL_REACH", "MIN_SUBSAMPLE",
}  # fmt: skip
# Where half or twice is impossible: for a share, its odds; for bits, what they count.
_OTHER_VALUES: dict[str, tuple[float, ...]] = {
    "OCULAR_SHARE": (0.67, 0.89),
    "FOCAL_SHARE": (0.67, 0.89),
    "USUAL_SHARE": (0.82, 0.95),
    "MEAN_FIELD_SHARE": (0.48, 0.79),
    "FLIP_BITS": (7, 9),
    "PEOPLE_BITS": (11, 13),
    "EYES_COVERED": (0.9, 0.975),
    "MIN_STRETCHES": (4,),
    # Each fold needs a trial.
    "N_FOLDS": (2,),
    "MIN_TRIALS": (8,),
    # At half, so few channels are left that the call refuses these caps.
    "AMPLITUDE_SPREAD": (0.4,),
}


class Variant(NamedTuple):
    """The method with one thing replaced, by its path in the package."""

    topic: str
    target: str = ""
    replacement: Any = None
    before_data: bool = False

    def applied(self) -> AbstractContextManager[Any]:
        """Return the context in which the replacement holds."""
        path = f"mne_ecdmtl.{self.target}"
        return patch(path, self.replacement) if self.target else nullcontext()


def _no_allowance(*arguments: Any) -> Allowance:
    allowance = allow_for_rhythms(*arguments)
    return allowance._replace(covariance=0 * allowance.covariance)


def _lcmv_twice(*arguments: Any, toward: Any = Filters.toward) -> Filters:
    *head, smooth, whitener = arguments
    return toward(*head, np.eye(len(smooth)), whitener)


_STEP, _NOISE, _POWER, _CONSTANT = (
    f"_inference.{x}" for x in ("adaptive", "noise", "power", "constants")
)
_MECHANISMS: dict[str, dict[str, tuple[str, Any]]] = {
    "sources": {
        "the Lasso": (f"{_STEP}.lasso.propose", lambda *_: (np.zeros(0, int), [])),
        "the ensemble": ("_inference.clusterings._AUTO_CLUSTERINGS", {"adaptive": 1}),
        "tangential fields": (f"{_CONSTANT}.TANGENTIAL_VARIANCE", 0),
        "the forward's error": (f"{_CONSTANT}.LEAST_SIGNAL", np.inf),
        "the error's heavy tail": (f"{_CONSTANT}.ERROR_TAIL", 0),
        "wide patches": (f"{_CONSTANT}.WIDE_ODDS", 0),
        "mirrored pairs": (f"{_CONSTANT}.PAIR_ODDS", 0),
        "the draws": (f"{_STEP}.window.add_draws", lambda models, _: models),
        "the background": (
            f"{_STEP}.window.shared_terms",
            lambda _, *others: shared_terms(None, *others),
        ),
        "the inflated tail": (f"{_CONSTANT}.TAIL_INFLATION", 1),
        "the cost of width": (f"{_CONSTANT}.WIDTH_COST", 1),
    },
    "nuisance": {
        "projecting the eyes out": (f"{_STEP}.window.remove_eyes", lambda x, *_: x),
        "the eyes' variance": (
            f"{_STEP}.window.shared_terms",
            lambda background, *_: shared_terms(background, None, False),
        ),
        "rough electrodes": (f"{_CONSTANT}.MAX_ROUGHNESS", 0),
        "the cerebellum": ("_pipeline.inverse.missing_cerebellum", lambda *_: None),
    },
    "average": {
        "noisy channels": (f"{_NOISE}.baseline.add_noisy_channels", lambda x, *_: x),
        "the allowance for rhythms": (
            f"{_NOISE}.baseline.allow_for_rhythms",
            _no_allowance,
        ),
        "balancing sensor types": (
            f"{_NOISE}.whitening.balance_types",
            lambda *_: None,
        ),
        "the wider band": (f"{_STEP}.window._as_usual_band", lambda x: x - np.inf),
    },
    "trials": {
        "blocks": (f"{_NOISE}.dependence._count_blocks", lambda _, white: len(white)),
        "the trend": (f"{_NOISE}.dependence._with_trend", lambda model, _: model),
        "weights for outliers": (
            f"{_NOISE}.dependence.downweight_outliers",
            lambda x: x.model,
        ),
    },
    "group": {
        "the test against fewer": (
            "_inference.group.log_evidence_of_fewer",
            lambda *_: 0,
        ),
        "the group's tempering": (f"{_CONSTANT}.INDEPENDENT_PEOPLE", np.inf),
        "the risk of too few": (
            "_inference.group._Search._extent",
            lambda self, *_: (0, self._delta),
        ),
    },
    "population": {
        "the people's agreement": (
            f"{_STEP}.people.SignFlipTest.log_p",
            lambda *_: -np.inf,
        ),
        "widening a place": (f"{_STEP}.people.SignFlipTest.widen", lambda _, x, *__: x),
        "leaving out confounded channels": (
            "_inference.population._unconfounded",
            lambda gains, *_: np.eye(gains.shape[1]),
        ),
    },
    "strength": {
        "the test of strength": (
            "_inference.strength.amplitudes.StrengthTest.log_p",
            lambda *_: 0,
        ),
        "the bound on other areas' leaks": (
            "_inference.strength.amplitudes.StrengthTest._leak",
            lambda *_: 0,
        ),
        "the blind mean of the conditions": (
            "_inference.strength.procedure.StrengthSearch._blind",
            lambda _, data: data,
        ),
    },
    "movement": {
        "the movement's term": (
            "_pipeline.observations.find_movement",
            lambda *_: None,
        ),
    },
    "band power": {
        "regularised beamformers": (f"{_POWER}.changes.Filters.toward", _lcmv_twice),
        "the errors of a change's field": (
            f"{_POWER}.procedure._Placer._field_errors",
            lambda _, fields: np.zeros((len(fields),) * 2),
        ),
        "the mask of a widespread change": (
            f"{_POWER}.changes.Filters.are_widespread",
            lambda _, changes: np.zeros(len(changes), bool),
        ),
        "a muscle's spectrum": (f"{_POWER}.procedure.is_broadband", lambda *_: False),
        "a muscle's shape": (f"{_POWER}.procedure.is_rough", lambda *_, **__: False),
        "the check for leakage": (f"{_POWER}.procedure.is_leakage", lambda *_: False),
        "the drift of power": (f"{_POWER}.changes.drift_inflation", lambda *_: None),
    },
}


def kinds_and_units() -> dict[str, tuple[str, str]]:
    """Return what the module of constants says of each."""
    return {name: get_args(x)[1:] for name, x in constants.__annotations__.items()}


def other_values(name: str) -> tuple[float, ...]:
    """Return half and twice a constant."""
    value = getattr(constants, name)
    half = value // 2 if isinstance(value, int) else value / 2
    return _OTHER_VALUES.get(name, (half, 2 * value))


def variants() -> dict[str, Variant]:
    """Return the method as it is for each topic, then all its variants, by name."""
    found = {topic: Variant(topic) for topic in TOPICS}
    for topic, mechanisms in _MECHANISMS.items():
        for name, change in mechanisms.items():
            found[f"without {name}"] = Variant(topic, *change, name in _BEFORE_DATA)
    topics = {name: topic for topic, names in _ACT_ON.items() for name in names.split()}
    for name in kinds_and_units():
        for value in other_values(name):
            found[f"{name} = {value:.3g}"] = Variant(
                topics.get(name, "sources"),
                f"{_CONSTANT}.{name}",
                value,
                name in _BEFORE_DATA,
            )
    return found


def score(name: str, seed: int, code: str) -> Record:
    """Return a variant's counts over the runs of its topic, and over the recordings."""
    variant = variants()[name]
    mne.set_log_level("ERROR")

    def run(_: int) -> Record:
        prepare = _prepare if variant.before_data else _prepare_once
        with _fresh_operators(variant), variant.applied():
            runs = [
                record
                for cell, count in TOPICS[variant.topic].items()
                for record in map(prepare(cell, seed), range(count))
            ]
            answers = [recordings.analyse(each) for each in _responses(name, variant)]
        return {"topic": variant.topic, **_count(runs), **_count_answers(answers)}

    # Results keep their warnings, and nothing here counts them.
    with warnings.catch_warnings(action="ignore"), threadpool_limits(1):
        return resume((name, code, seed), 1, lambda: run)[0]


def _fresh_operators(variant: Variant) -> AbstractContextManager[Any]:
    """Keep operators and people that were made under a variant from all others."""
    stack = ExitStack()
    if variant.before_data:
        stack.enter_context(
            patch(
                "benchmarks.simulated.scenarios.make_operator",
                make_operator.__wrapped__,
            )
        )
        stack.enter_context(
            patch(
                "benchmarks.studies.group.laboratory",
                cache(group.laboratory.__wrapped__),
            )
        )
    return stack


def _prepare(cell: str, seed: int) -> Callable[[int], Record]:
    return CELLS[cell].experiment.prepare(seed)


_prepare_once = cache(_prepare)


def _responses(name: str, variant: Variant) -> list[recordings.Response]:
    """Return the real responses that a variant can change, unless it is a minor one."""
    kind = kinds_and_units().get(name.partition(" = ")[0], ["tuned"])[0]
    of_topic = {
        "group": (),
        "movement": (),
        "population": (),
        "band power": (),
        "trials": mne.BaseEpochs,
    }
    inputs = of_topic.get(variant.topic, object)
    chosen = _all_responses() if kind == "tuned" else []
    return [each for each in chosen if isinstance(each.inputs[0], inputs)]


@cache
def _all_responses() -> list[recordings.Response]:
    return list(recordings.responses())


def _count(runs: list[Record]) -> Record:
    claims = "p beyond delta", "p of empty windows"
    balls = [focus for run in runs for focus in run["foci"] if "radius" in focus]
    return {
        "runs": len(runs),
        "found": float(np.mean([x for run in runs for x in run["found"]])),
        "false claims": sum(
            min(run.get(each, 1) for each in claims) <= LEVEL
            or any(focus["spurious"] for focus in run["foci"])
            for run in runs
        ),
        "foci": len(balls),
        "radius misses": sum(not focus["ball"] for focus in balls),
    }


def _count_answers(answers: list[Record]) -> Record:
    kept = sum(each["found"] and each["p before"] > LEVEL for each in answers)
    return {"recordings": len(answers), "recordings kept": kept}


def main() -> None:
    """Score the variants that the command line asks for."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--variants", default="", metavar="REGEX", help="only these")
    parser.add_argument("--seed", type=int, default=REPORTED_SEED)
    parser.add_argument("--n-jobs", type=int, default=-1, help="variants run at once")
    arguments = parser.parse_args()
    names = [name for name in variants() if re.search(arguments.variants, name)]
    code = fingerprint(*METHOD, "benchmarks/ablation.py")
    # A worker keeps its operators only if it imports this module by name.
    ablation = import_module(__spec__.name)
    scores = Parallel(arguments.n_jobs, batch_size=1, return_as="generator")(
        delayed(ablation.score)(name, arguments.seed, code) for name in names
    )
    results = {}
    for name, record in zip(names, scores, strict=True):
        results[name] = record | {"code": code}
        print(
            f"{name:36}",
            *(f"{k} {x:.3g}" for k, x in list(record.items())[1:]),
            sep="  ",
            flush=True,
        )
    if arguments.seed == REPORTED_SEED:
        known = load_results("ablation") | results
        save_results("ablation", {x: known[x] for x in variants() if x in known})


if __name__ == "__main__":
    main()
