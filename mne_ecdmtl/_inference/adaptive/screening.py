"""A first look at a window: what in it is no source, and whether one may be left."""

from typing import NamedTuple

import numpy as np

from ..._types import Array
from ..noise.window import WindowNoise
from .canceller import Observation
from .dictionary import Dictionary
from .evidence import KEEP, log_mean, scan
from .nuisance import BACKGROUND, EYES, SENSOR_ERROR, Component, Nuisance

# The eyes are named once their term gains this much log likelihood.
_EYES_SHOWN = 8.0


class Screening(NamedTuple):
    """A first source and a background, each weighed against the other terms."""

    log_evidence: float
    log_evidences: Array
    widespread: float  # the log likelihood that activity all over the brain gains
    eyes: float  # and that the eyes gain
    nuisance: Nuisance  # for a model to start from


class Look(NamedTuple):
    """A window in one band, ready for models. An empty one needs no more than this."""

    noise: WindowNoise
    observation: Observation
    eyes_cancelled: bool  # whether both lack a time course and a pattern of the eyes
    screening: Screening

    @property
    def is_empty(self) -> bool:
        """Whether no model could keep a source."""
        return self.screening.log_evidence <= KEEP - 1

    def shows_eyes(self, gain: float) -> bool:
        """Say whether the eyes moved, given the log likelihood that they gain."""
        return self.eyes_cancelled or bool(gain > _EYES_SHOWN)


def screen(dictionary: Dictionary, components: list[Component]) -> Screening:
    """Weigh one source, anywhere, against the eyes and the sensors' errors."""
    if not components:
        nowhere = np.full(len(dictionary.prior), -np.inf)
        return Screening(-np.inf, nowhere, 0, 0, Nuisance.absent([]))
    bare = Nuisance.absent(components)
    still, moving = bare.fit([SENSOR_ERROR]), bare.fit([EYES, SENSOR_ERROR])
    brain = _weigh(dictionary, still)
    gain = moving.log_likelihood - still.log_likelihood
    # Frontal cortex resembles the eyes, which must not take its place from the start.
    if moving.has_eyes and gain > brain.log_evidence:
        return _weigh(dictionary, moving)._replace(eyes=gain)
    return brain


def _weigh(dictionary: Dictionary, null: Nuisance) -> Screening:
    widespread = null.fit([BACKGROUND]).log_likelihood - null.log_likelihood
    # The sensors' errors show in full only beside the field that they distort.
    raised, screenings = null.with_errors(), []
    for start in [null] if raised is null else [null, raised]:
        evidences = scan(start.cancellers, dictionary.atoms).log_evidence
        evidences += start.log_likelihood - null.log_likelihood
        evidence = log_mean(evidences, dictionary.prior)
        screenings.append(Screening(evidence, evidences, widespread, 0.0, start))
    return max(screenings, key=lambda each: each.log_evidence)
