"""A first look at a window: what in it is no source, and whether one may be left."""

from functools import cache
from typing import NamedTuple

import numpy as np

from ..._types import Array
from ..noise.inputs import Channels
from ..noise.window import WindowNoise
from .dictionary import Dictionary
from .ensemble import Ensemble
from .evidence import Observation, log_mean, scan
from .existence import calibrate
from .eyes import cancel_eyes
from .model import KEEP, Fit, Model
from .nuisance import (
    BACKGROUND,
    EYES,
    SENSOR_ERROR,
    Component,
    Nuisance,
    shared_terms,
    split,
)
from .proposal import propose

# The eyes are named once their term gains this much log likelihood.
_EYES_SHOWN = 8.0


class Screening(NamedTuple):
    """A first source and a background, each weighed against all that is not the brain."""

    log_evidence: float
    log_evidences: Array
    widespread: float  # the log likelihood that activity all over the brain gains
    eyes: float  # and that the eyes gain
    nuisance: Nuisance  # for a model to start from


class Look(NamedTuple):
    """A window in one band, ready for models. An empty one needs no more than this."""

    noise: WindowNoise
    observation: Observation  # without the eyes' time courses
    ocular: Array  # their patterns, as columns
    screening: Screening

    @property
    def is_empty(self) -> bool:
        """Whether no model could keep a source."""
        return self.screening.log_evidence <= KEEP - 1

    def shows_eyes(self, gain: float) -> bool:
        """Say whether the eyes moved, given the log likelihood that their term gains."""
        return bool(self.ocular.size or gain > _EYES_SHOWN)

    def fit(self, ensemble: Ensemble, white: Dictionary) -> tuple[Fit, int]:
        """Return one clustering's model, and the size of the Lasso's support."""
        support, norms = propose(white.atoms, self.observation.data, ensemble.solver)
        model = Model(white, ensemble.space.geometry, self.screening.nuisance)
        return model.fit(self.observation.data, support, norms), len(support)


def look_at(ensemble: Ensemble, noise: WindowNoise, channels: Channels | None) -> Look:
    """Cancel the eyes, choose the terms of the covariance, and screen for a source."""
    white = ensemble.dictionaries[0].whitened(noise.whitener)
    channels = channels and channels.seen_through(noise.whitener)
    observation, ocular = cancel_eyes(
        calibrate(noise, white), noise.level, white.atoms, channels
    )
    if not observation.data.size:
        nowhere = np.full(len(white.prior), -np.inf)
        nothing = Screening(-np.inf, nowhere, 0, 0, Nuisance.absent([]))
        return Look(noise, observation, ocular, nothing)
    background = white.background if ensemble.space.is_wide else None
    terms = shared_terms(background, channels, bool(ocular.size))
    whole = Component(observation, terms)
    look = Look(noise, observation, ocular, _screen(white, [whole]))

    @cache
    def pilot() -> Array | float:
        return 0.0 if look.is_empty else look.fit(ensemble, white)[0].covariance

    if channels is None:
        return look
    parts = split(whole, noise.level, channels, pilot)
    return look if parts == [whole] else look._replace(screening=_screen(white, parts))


def _screen(dictionary: Dictionary, components: list[Component]) -> Screening:
    bare = Nuisance.absent(components)
    still, moving = bare.fit([SENSOR_ERROR]), bare.fit([EYES, SENSOR_ERROR])
    brain, gain = (
        _weigh(dictionary, still),
        moving.log_likelihood - still.log_likelihood,
    )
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
