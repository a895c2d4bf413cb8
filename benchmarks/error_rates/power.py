"""Error rates and power for changes of band power, beside DICS with a cluster test.

A run has 80 trials of 1 s in a random order, and tests 8 to 13 Hz. EEG has random
stretches of the three people of ``eegbci`` for noise, and a real cortex under the
template. MEG has the sample subject's gradiometers and covariance, with 40 rhythms that
wax and wane; its own forward has a moved head, shifted sources and tilted normals.
Moments are in nA·m, as a root mean square. It reads the folder ``eegbci`` beside
MNE-sample-data.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import mne
import numpy as np
from scipy.spatial.distance import cdist

from mne_ecdmtl import ECDMTLResult
from mne_ecdmtl._pipeline.driver import analyse
from mne_ecdmtl._pipeline.observations import observe
from mne_ecdmtl._pipeline.question import Question
from mne_ecdmtl._prepare.oscillations import as_trials

from ..harness.beamformer import dics_cluster_test
from ..harness.runner import Cell, run_benchmark
from ..harness.scoring import LEVEL, Scorer
from ..harness.store import METHOD, Record, fingerprint, generator
from ..simulated.recorded import HEAD_CODE
from ..simulated.rhythms import BAND, Rhythms, Site, inverse_of, load_site
from ..simulated.scenarios import SIMULATION
from ..simulated.sources import Truth

_CODE = (
    "benchmarks/error_rates/power.py",
    "benchmarks/simulated/rhythms.py",
    "benchmarks/harness/beamformer.py",
)
_CONTRAST, _JOBS = {"a": 1, "b": -1}, (1, False)
_NEAR, _LABEL_RADIUS = 0.02, 0.015


@dataclass(frozen=True)
class PowerChange:
    """Some rhythms, under some sensors; runs take the sites in turn."""

    sites: tuple[str, ...]
    rhythms: Rhythms
    baseline: bool = False  # whether each trial of a is held against part of one of b
    labels: bool = False  # whether one at the source and one far from it are tested
    dics: bool = False

    def code(self) -> str:
        """Return the fingerprint of the code that decides the runs."""
        return fingerprint(*METHOD, *SIMULATION, *HEAD_CODE, *_CODE)

    def prepare(self, seed: int) -> Callable[[int], Record]:
        """Return the function that draws, analyses and scores one set of trials."""

        def run(index: int) -> Record:
            name = self.sites[index % len(self.sites)]
            site, rng = load_site(name), generator(seed, name, self.rhythms, index)
            epochs, truth = self.rhythms.draw(site, rng)
            contrast, baseline = _CONTRAST, None
            if self.baseline:
                epochs, contrast, baseline = _after_baseline(epochs), None, (None, 0)
            question = Question(window=None, band=BAND, baseline=baseline)
            inverse = inverse_of(name, seed)
            observed = observe(
                as_trials(epochs, contrast, None, baseline), inverse, question
            )
            delta = question.tolerance(observed.tolerance, inverse.resolution).delta
            labels = _labels(site, truth, delta, rng) if self.labels else []
            result = analyse(observed, inverse, replace(question, labels=labels), _JOBS)
            record = Scorer(site.forward).score(result, truth, (0, 1))
            record["figures"] = figures = {}
            if self.rhythms.artefact and not self.rhythms.moments:
                # The power does change, though no source's does.
                record["p of active windows"] = record.pop("p of empty windows")
            if labels:
                inside, far = result.label_pvalues[:, 0]
                record["p of false labels"] = float(far)
                figures["label found"] = bool(inside <= LEVEL)
            if self.dics:
                figures |= _score_dics(epochs, site, truth, result, index)
            return record

        return run


def _after_baseline(epochs: mne.BaseEpochs) -> mne.EpochsArray:
    """Put 0.6 s of a trial of b before each trial of a, so that the lengths differ."""
    length, sfreq = round(0.6 * epochs.info["sfreq"]), epochs.info["sfreq"]
    after, before = (epochs[name].get_data() for name in _CONTRAST)
    trials = np.concatenate([before[..., :length], after], axis=2)
    # The sample at 0 s belongs to both spans, so the join must have no step.
    trials[..., length:] += trials[..., [length - 1]] - trials[..., [length]]
    return mne.EpochsArray(trials, epochs.info, tmin=-length / sfreq)


def _labels(
    site: Site, truth: Truth, delta: float, rng: np.random.Generator
) -> list[mne.BiHemiLabel | mne.Label]:
    """Return a ball of cortex around the source, and one that is just beyond delta."""
    places = site.forward["source_rr"]
    away = cdist(truth.active, places).min(axis=0)
    beyond = np.flatnonzero((away > delta) & (away < delta + _NEAR))
    labels, (left, right) = [], (x["vertno"] for x in site.forward["src"])
    for center, allowed in (away.argmin(), True), (rng.choice(beyond), away > delta):
        on_left = np.arange(len(places)) < len(left)
        inside = cdist(places[[center]], places)[0] <= _LABEL_RADIUS
        inside &= allowed & (on_left == on_left[center])
        hemi = "lh" if on_left[center] else "rh"
        labels.append(mne.Label(np.r_[left, right][inside], hemi=hemi))
    return labels


def _score_dics(
    epochs: mne.BaseEpochs,
    site: Site,
    truth: Truth,
    result: ECDMTLResult,
    seed: int,
) -> Record:
    """Hold the sources of its significant clusters to the same promise."""
    scores, detected = dics_cluster_test(
        epochs, site.forward, BAND, _CONTRAST, 256, seed
    )
    places = site.forward["source_rr"]
    away = cdist(truth.active, places).min(axis=0, initial=np.inf)
    figures = {
        "DICS errs": bool((away[detected] > result.delta).any()),
    }
    if not len(truth.centers):
        return figures
    to_centers = cdist(truth.centers, places)
    return figures | {
        "DICS found": float(np.mean((to_centers[:, detected] <= _NEAR).any(axis=1))),
        "DICS peak": bool(to_centers[:, np.abs(scores).argmax()].min() <= _NEAR),
    }


def _cells(kind: str, sites: tuple[str, ...], size: float) -> dict[str, Cell]:
    """Return the cells that EEG and MEG share, for a moment that is often found."""
    up, down, half = (size, 0), (0, size), (3.5 * size, 5 * size)
    rhythms = {
        "no change": Rhythms(),
        "no change, 12 against 68 trials": Rhythms(counts=(12, 68)),
        "no change, a strong steady rhythm": Rhythms(steady=5 * size),
        "an increase": Rhythms((up,)),
        "a decrease": Rhythms((down,)),
        "a strong increase": Rhythms(((5 * size, 0),)),
        "a strong rhythm halves": Rhythms((half,)),
        "a strong rhythm halves, gains 5 % off": Rhythms((half,), gain_error=0.05),
        "three sources": Rhythms((up, down, up)),
        "correlated envelopes": Rhythms((up, up), shared_envelope=True),
        "two coherent sources": Rhythms((up, up), coherent=True),
        "beside a strong steady rhythm": Rhythms((up,), steady=5 * size),
        "20 against 60 trials": Rhythms((up,), counts=(20, 60)),
        "gain": Rhythms(artefact="gain"),
        "background": Rhythms(artefact="background"),
        "muscles": Rhythms(artefact="muscles"),
        "muscles and a decrease": Rhythms((down,), artefact="muscles"),
    }
    experiments = {name: PowerChange(sites, x) for name, x in rhythms.items()}
    experiments |= {
        "no change from a baseline": PowerChange(sites, Rhythms(), baseline=True),
        "a decrease from a baseline": PowerChange(sites, Rhythms((down,)), True),
        "labels": PowerChange(sites, Rhythms(((size * 2 / 3, 0),)), labels=True),
    }
    return {f"{kind}: {name}": Cell(x) for name, x in experiments.items()}


_PEOPLE = tuple(f"EEG {person}" for person in (1, 2, 3))
_AT_REST = tuple(f"{name}, rest" for name in _PEOPLE)
_EXACT, _TEMPLATE = ("EEG 1, exact",), ("MEG, template",)
CELLS = {
    **{
        f"beside DICS: {size} nAm": Cell(
            PowerChange(_EXACT, Rhythms(((size, 0),) if size else ()), dics=True),
            least={"found": 0.5, "focus found": 0.5} if size == 20 else {},
        )
        for size in (0, 10, 20, 40)
    },
    **_cells("EEG", _PEOPLE, 50),
    "EEG: blinks": Cell(PowerChange(_PEOPLE, Rhythms(artefact="blinks"))),
    "EEG: no change, two blocks": Cell(
        PowerChange(_AT_REST, Rhythms(counts=(20, 20), blocks=True))
    ),
    **_cells("MEG", ("MEG",), 20),
    "MEG: template, one source": Cell(PowerChange(_TEMPLATE, Rhythms(((20, 0),)))),
    "MEG: template, three strong": Cell(
        PowerChange(_TEMPLATE, Rhythms(((60, 0), (0, 60), (60, 0))))
    ),
}

if __name__ == "__main__":
    raise SystemExit(run_benchmark("power", CELLS, __doc__))
