"""The ``mne-ecdmtl`` command."""

import warnings
from argparse import SUPPRESS, ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Callable, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any, NoReturn

import mne

from ._command.shared import say

__all__ = ["main"]


def _number_or(kind: type, *words: str) -> Callable[[str], Any]:
    """Make a parser of a number or one of the words, where "none" stands for None."""

    def parse(text: str) -> Any:
        if text.lower() in words:
            return None if text.lower() == "none" else text.lower()
        try:
            return kind(text)
        except ValueError:
            expected = " or ".join([kind.__name__, *map(repr, words)])
            raise ArgumentTypeError(f"expected {expected}, got {text!r}") from None

    return parse


_SECONDS = {"type": _number_or(float, "none"), "metavar": "S"}
_N_JOBS = {"type": int, "metavar": "N", "help": "cores to use; -1 for all"}
# Keywords of apply_ecdmtl, which keeps their defaults and checks their values.
_METHOD_OPTIONS: dict[str, dict[str, Any]] = {
    "picks": {"nargs": "+", "help": "channel types or names (default: all good)"},
    "tmin": _SECONDS | {"help": "start of the span to test, in seconds"},
    "tmax": _SECONDS | {"help": "end of the span to test, in seconds"},
    "window": _SECONDS | {"help": "length of a window, or 'none' for one window"},
    "step": _SECONDS | {"help": "slide the windows by this much"},
    "loose": {"type": _number_or(float, "auto"), "help": "0 fixed, 1 free, or 'auto'"},
    "n_clusters": {
        "type": _number_or(int, "auto", "none"),
        "metavar": "N",
        "help": "clusters in a clustering, 'auto', or 'none' for no clustering",
    },
    "n_bootstraps": {"type": int, "metavar": "N", "help": "clusterings to aggregate"},
    "scores": {"choices": ("adaptive", "nodewise"), "help": "published: nodewise"},
    "noise_model": {"choices": ("auto", "ar1", "white"), "help": "published: ar1"},
    "rng": {"type": int, "metavar": "SEED", "help": "seed of the clusterings"},
    "n_jobs": _N_JOBS,
}


class _Parser(ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"mne-ecdmtl: error: {message}. See '{self.prog} --help'.\n")


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command.

    Parameters
    ----------
    argv : sequence of str | None
        The arguments, by default those of the process.

    Returns
    -------
    status : int
        0 on success, even if nothing is detected; 1 on bad input; 130 if interrupted.
        Arguments that cannot be parsed exit with 2.
    """
    args = _make_parser().parse_args(argv)
    try:
        with mne.use_log_level("warning"), warnings.catch_warnings():
            warnings.simplefilter("default", RuntimeWarning)
            warnings.showwarning = _show_warning
            _dispatch(args)
    except (MemoryError, OSError, RuntimeError, TypeError, ValueError) as error:
        say(f"mne-ecdmtl: error: {str(error) or type(error).__name__}")
        return 1
    except KeyboardInterrupt:
        say("mne-ecdmtl: interrupted")
        return 130
    return 0


def _dispatch(args: Namespace) -> None:
    # Imported late: plotting libraries would slow down --help.
    import matplotlib

    from ._command.demo import demo
    from ._command.run import run

    matplotlib.use("agg")
    if args.command == "demo":
        demo(args)
    else:
        run(args, {key: vars(args)[key] for key in _METHOD_OPTIONS if key in args})


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    say(f"mne-ecdmtl: warning: {message}")


def _make_parser() -> ArgumentParser:
    parser = _Parser(
        prog="mne-ecdmtl",
        description="Corrected p-value maps for MEG and EEG source imaging.",
    )
    parser.add_argument("--version", action="version", version=version("mne-ecdmtl"))
    commands = parser.add_subparsers(dest="command", required=True)
    for name, summary, add_arguments in (
        ("demo", "find sources planted in a template head, offline", _add_demo),
        ("run", "test the sources of an evoked response", _add_run),
    ):
        command = commands.add_parser(
            name,
            help=summary,
            description=f"{summary.capitalize()}.",
            allow_abbrev=False,
        )
        add_arguments(command)
        command.add_argument(
            "--overwrite", action="store_true", help="replace existing output files"
        )
    return parser


def _add_demo(parser: ArgumentParser) -> None:
    default = Path("ecdmtl-demo.png")
    _add_path(parser, "--out", "NAME.png", f"the figure (default: {default})")
    parser.set_defaults(out=default)
    _add_path(parser, "--subjects-dir", "DIR", "keep the template here, not in a cache")
    _add_options(parser, {"n_jobs": _N_JOBS}, default=None)


def _add_run(parser: ArgumentParser) -> None:
    _add_path(parser, "evoked", "EVOKED", "the response, *-ave.fif")
    _add_path(parser, "forward", "FORWARD", "the forward solution, *-fwd.fif")
    _add_path(parser, "cov", "COV", "the noise covariance, *-cov.fif")
    parser.add_argument("--condition", help="the response's name, or number from 0")
    parser.add_argument(
        "--baseline",
        nargs=2,
        type=_number_or(float, "none"),
        metavar=("START", "END"),
        help="subtract the mean over these seconds, such as: none 0",
    )
    _add_options(parser, _METHOD_OPTIONS, default=SUPPRESS)
    parser.add_argument(
        "--alpha", type=float, default=0.05, help="the level (default: %(default)s)"
    )
    _add_path(parser, "--subjects-dir", "DIR", "for names, MNI positions and surfaces")
    _add_path(parser, "--out", "NAME-ecdmtl.h5", "save the result, for read_ecdmtl")
    _add_path(parser, "--csv", "NAME.csv", "save the table")
    _add_path(parser, "--report", "NAME.html", "save a report")


def _add_path(parser: ArgumentParser, name: str, metavar: str, summary: str) -> None:
    parser.add_argument(name, type=Path, metavar=metavar, help=summary)


def _add_options(
    parser: ArgumentParser, options: dict[str, dict[str, Any]], default: str | None
) -> None:
    for name, details in options.items():
        parser.add_argument(f"--{name.replace('_', '-')}", default=default, **details)
