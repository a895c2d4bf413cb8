"""What both subcommands do: check outputs, compute, and keep the user informed."""

import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import mne

from .._storage import check_output
from ..inverse import apply_ecdmtl
from ..result import ECDMTLResult


def say(message: str) -> None:
    """Write one line beside the results, so that those can be piped."""
    print(" ".join(message.split()), file=sys.stderr)


def check_outputs(
    outputs: Mapping[str, tuple[Path | None, tuple[str, ...]]], overwrite: bool
) -> None:
    """Check each option's path and ending.

    No ending is shared by two options or by a FIF file, so that no output can replace
    another, or an input.
    """
    for option, (path, endings) in outputs.items():
        if path is None:
            continue
        if path.suffix not in endings:
            raise ValueError(
                f"{option} must end in {' or '.join(endings)}, got {path}. Rename it."
            )
        try:
            check_output(path, overwrite)
        except FileExistsError:
            raise FileExistsError(
                f"{path} exists. Pass --overwrite to replace it, or another {option}."
            ) from None


def compute(
    evoked: mne.Evoked, forward: mne.Forward, noise_cov: mne.Covariance, **options: Any
) -> ECDMTLResult:
    """Apply the method, with progress bars if someone is watching."""
    watched = sys.stdout.isatty()
    if watched:
        say("Testing the sources. The first run also compiles the solvers.")
    return apply_ecdmtl(
        evoked, forward, noise_cov, return_result=True, verbose=watched, **options
    )[1]
