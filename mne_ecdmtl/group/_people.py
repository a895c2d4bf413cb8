"""The people of a study, whose inputs are fetched only when they are needed."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple, TypeVar

import mne

from .._prepare.arguments import check_response
from .._prepare.trials import Recording, as_recording
from .._types import Contrast

_Value = TypeVar("_Value")
Inputs = tuple[Recording, mne.Covariance | None]
# What bad input raises, the most specific first.
INPUT_ERRORS = (TypeError, FileNotFoundError, PermissionError, OSError, ValueError)


class Person(NamedTuple):
    """A name, and how to get that person's inputs in any process."""

    name: str
    inputs: Callable[[], Inputs]
    forward: Callable[[], mne.Forward]


def as_people(
    evokeds: Any, forwards: Any, noise_covs: Any, contrast: Contrast
) -> list[Person]:
    """Pair each response with its forward and covariance."""
    if isinstance(evokeds, Mapping) and not isinstance(evokeds, mne.Forward):
        keys, responses = list(evokeds), list(evokeds.values())
        names = [str(key) for key in keys]
    elif isinstance(evokeds, list | tuple):
        keys, responses = None, list(evokeds)
        names = [f"person {index}" for index in range(len(responses))]
    else:
        raise TypeError(
            "evokeds must be a list with one mne.Evoked or mne.Epochs a person, or a "
            f"dict of them by name; got {type(evokeds).__name__}. For one person, use "
            "apply_ecdmtl."
        )
    heads = _one_each("forwards", forwards, keys, len(names))
    covariances = _one_each("noise_covs", noise_covs, keys, len(names))
    return [
        Person(name, partial(_inputs, data, contrast, cov), partial(_held, forward))
        for name, data, forward, cov in zip(
            names, responses, heads, covariances, strict=True
        )
    ]


@contextmanager
def naming(name: str) -> Iterator[None]:
    """Say whose input an error is about."""
    try:
        yield
    except INPUT_ERRORS as error:
        kind = next(each for each in INPUT_ERRORS if isinstance(error, each))
        raise kind(f"{name}: {error}") from error


def _one_each(
    argument: str, given: Any, keys: list[Any] | None, count: int
) -> Sequence[Any]:
    if isinstance(given, list | tuple):
        if len(given) != count:
            raise ValueError(
                f"There are {count} people and {len(given)} {argument}. Give one for "
                "each person, or a single one, not in a list, for all."
            )
        return given
    # MNE's own objects are dicts too.
    if not isinstance(given, Mapping) or isinstance(
        given, mne.Forward | mne.Covariance | mne.minimum_norm.InverseOperator
    ):
        return [given] * count
    if keys is None:
        raise TypeError(f"{argument} is a dict, so evokeds must be one too. Use lists.")
    if missing := [key for key in keys if key not in given]:
        raise ValueError(f"{argument} has no entry {missing[0]!r}. Give one a person.")
    return [given[key] for key in keys]


def _inputs(data: Any, contrast: Contrast, noise_cov: mne.Covariance | None) -> Inputs:
    if isinstance(data, list | tuple):
        raise TypeError(
            "Each person needs one response, not a list. Choose a condition, or "
            "subtract one from another with mne.combine_evoked."
        )
    check_response("each of evokeds", data)
    return as_recording(data, contrast), noise_cov


def _held(value: _Value) -> _Value:
    return value
