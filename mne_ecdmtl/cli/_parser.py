"""The command's arguments."""

import re
from argparse import SUPPRESS, Action, ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any, NoReturn


def _number_or(kind: type, *words: str) -> Callable[[str], object]:
    """Make a parser of a number or one of the words, where "none" stands for None."""

    def parse(text: str) -> object:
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
    "delta": {
        "type": _number_or(float, "auto"),
        "metavar": "M",
        "help": "the spatial tolerance in metres, such as 0.02, or 'auto'",
    },
    "head_error": {
        "type": _number_or(float, "auto"),
        "metavar": "M",
        "help": "how far the brain may be from where the forward has it, in metres "
        "along each axis, such as 0.007, or 'auto'",
    },
    "loose": {"type": _number_or(float, "auto"), "help": "0 fixed, 1 free, or 'auto'"},
    "n_clusters": {
        "type": _number_or(int, "auto", "none"),
        "metavar": "N",
        "help": "clusters in a clustering, 'auto', or 'none' for no clustering",
    },
    "n_bootstraps": {
        "type": _number_or(int, "auto"),
        "metavar": "N",
        "help": "clusterings to aggregate, or 'auto'",
    },
    "scores": {
        "choices": ("adaptive", "nodewise"),
        "help": "the method: our default test, or 'nodewise' for the paper's procedure",
    },
    "score_penalty": {
        "type": _number_or(float, "auto"),
        "metavar": "C",
        "help": "nodewise: the penalty on the scores; the paper's is 0.005",
    },
    "noise_model": {
        "choices": ("auto", "ar1", "white"),
        "help": "nodewise: the noise in time; 'auto' is ar1, and 'white' is AR0",
    },
    "gamma_min": {
        "type": float,
        "metavar": "SHARE",
        "help": "nodewise: the least share of the clusterings that detect a source",
    },
    "solver": {"choices": ("auto", "celer"), "help": "which code solves the Lassos"},
    "rng": {"type": int, "metavar": "SEED", "help": "seed of the clusterings"},
    "n_jobs": _N_JOBS,
}
# A group takes none of the first, and a population and band power none of either.
_PAPER_OPTIONS = "scores", "score_penalty", "noise_model", "gamma_min", "solver"
EXPERT_OPTIONS = "loose", "n_clusters", "n_bootstraps", *_PAPER_OPTIONS
_OTHER_KEYWORDS = "overwrite", "subjects_dir", "min_people", "subject_to", "fit_sensors"


class _Parser(ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"mne-ecdmtl: error: {message}. See '{self.prog} --help'.\n")


def make_parser() -> ArgumentParser:
    """Build the command's parser.

    Returns
    -------
    parser : argparse.ArgumentParser
        With a subparser for each subcommand.
    """
    # Slow to load, and Ctrl-C is not handled until the package is imported.
    from importlib.metadata import version

    parser = _Parser(
        prog="mne-ecdmtl",
        description="Corrected p-value maps for MEG and EEG source imaging.",
    )
    parser.add_argument("--version", action="version", version=version("mne-ecdmtl"))
    commands = parser.add_subparsers(dest="command", required=True)
    for name, summary, add_arguments in (
        ("demo", "find sources planted in a template head, offline", _add_demo),
        ("run", "test the sources of an average or of epochs", _add_run),
        ("group", "test which sources the people of a study share", _add_group),
        ("population", "test a mean, two groups or a covariate", _add_population),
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


def method_options(args: Namespace) -> dict[str, Any]:
    """Return the keywords of ``apply_ecdmtl`` that were given."""
    return {key: vars(args)[key] for key in _METHOD_OPTIONS if key in args}


def as_flags(message: str) -> str:
    """Spell the keywords in a message of the library as the command's options."""
    keywords = "|".join([*_METHOD_OPTIONS, *_OTHER_KEYWORDS])

    def flag(found: re.Match[str]) -> str:
        name, value = found[1], found[2] or found[3]
        # Alone, "window" or "step" is a plain word.
        if value is None and "_" not in name:
            return name
        words = [] if value in (None, "True") else [value.replace("None", "none")]
        return " ".join([f"--{name.replace('_', '-')}", *words])

    given = r"(?:='(\w+)'|=(-?\w+(?:\.\d+)?))?"
    return re.sub(rf"(?<!\S)({keywords}){given}(?=[,.:;]?(?:\s|$))", flag, message)


def _add_demo(parser: ArgumentParser) -> None:
    default = Path("ecdmtl-demo.png")
    _add_path(parser, "--out", "NAME.png", f"the figure (default: {default})")
    parser.set_defaults(out=default)
    _add_path(parser, "--subjects-dir", "DIR", "keep the template here, not in a cache")
    _add_options(parser, {"n_jobs": _N_JOBS}, default=None)


def _add_run(parser: ArgumentParser) -> None:
    parser.usage = "%(prog)s DATA [FORWARD [COV]] [options]"
    summary = "an average (-ave.fif), or epochs (-epo.fif, or EEGLAB's .set)"
    _add_path(parser, "data", "DATA", summary)
    for name, summary in (
        ("forward", "the forward solution (default: the template head)"),
        ("cov", "the noise covariance (default: the trials or baseline)"),
    ):
        # With nargs="?", no option could stand between the files.
        _add_path(parser, name, name.upper(), summary).required = False
    summary = "the noise covariance, when there is no FORWARD"
    _add_path(parser, "--noise-cov", "COV", summary)
    parser.add_argument(
        "--band",
        nargs=2,
        type=float,
        metavar=("FMIN", "FMAX"),
        help="test the epochs' power in this band, in Hz, such as: 13 30; it is "
        "compared by --contrast, or with the span of --baseline",
    )
    _add_selection(parser)
    _add_options(parser, _METHOD_OPTIONS, default=SUPPRESS)
    _add_results(parser, "save a report, with sLORETA and dSPM, or with --band DICS")


def _add_group(parser: ArgumentParser) -> None:
    _add_study(parser, [x for x in _METHOD_OPTIONS if x not in _PAPER_OPTIONS])
    summary = "how many people a detection speaks for (default: a quarter, at least 2)"
    parser.add_argument("--min-people", type=int, metavar="N", help=summary)


def _add_population(parser: ArgumentParser) -> None:
    summary = "a row for each person, such as participants.tsv (default: test the mean)"
    _add_path(parser, "--design", "TABLE", summary)
    parser.add_argument(
        "--effect",
        nargs="+",
        metavar="TERM[=WEIGHT]",
        help="a column, such as: age; one category less another, such as: patient "
        "control; an interaction, such as: patient:age; or intercept, for the mean",
    )
    summary = "more columns, to adjust for"
    parser.add_argument("--covariates", nargs="+", metavar="COLUMN", help=summary)
    _add_study(parser, [x for x in _METHOD_OPTIONS if x not in EXPERT_OPTIONS])


def _add_study(parser: ArgumentParser, keywords: list[str]) -> None:
    parser.epilog = (
        "A FILE with * or {person} in its name is looked up in the folder of each "
        "person's DATA; quote it. {person} is sub-LABEL, or else the name of DATA "
        "without -ave.fif or -epo.fif. The guide has a recipe for MNE-BIDS-Pipeline."
    )
    summary = "one file a person, of averages or of epochs"
    parser.add_argument("data", type=Path, nargs="+", metavar="DATA", help=summary)
    for name, summary in (
        ("--forward", "the forward solution (default: the template head)"),
        ("--noise-cov", "the noise covariance (default: the trials or baseline)"),
    ):
        parser.add_argument(name, metavar="FILE", help=summary)
    summary = "the subject to morph to, or a -src.fif (default: theirs, or fsaverage)"
    parser.add_argument("--subject-to", metavar="NAME", help=summary)
    summary = "keep finished people here, to resume (default: %(default)s)"
    _add_path(parser, "--cache", "DIR", summary).default = Path("ecdmtl-cache")
    _add_selection(parser)
    _add_options(parser, {x: _METHOD_OPTIONS[x] for x in keywords}, default=SUPPRESS)
    _add_results(parser, "save a report, with sLORETA, dSPM and each person")


def _add_results(parser: ArgumentParser, report: str) -> None:
    parser.add_argument(
        "--alpha", type=float, default=0.05, help="the level (default: %(default)s)"
    )
    parser.add_argument(
        "--labels",
        nargs="+",
        metavar="LABEL",
        help="also test these regions: .label or .annot files; names in aparc, such as "
        "precentral-lh, or precentral for both sides; PARCELLATION:NAME; or a whole "
        "PARCELLATION",
    )
    summary = "for names, MNI positions and surfaces; or where to keep the template"
    _add_path(parser, "--subjects-dir", "DIR", summary)
    _add_path(parser, "--out", "NAME-ecdmtl.h5", "save the result, for read_ecdmtl")
    _add_path(parser, "--tracks", "NAME.csv", "save the table of tracks")
    _add_path(parser, "--foci", "NAME.csv", "save the table of foci")
    _add_path(parser, "--csv", "NAME.csv", "save the table of regions")
    _add_path(parser, "--report", "NAME.html", report)


def _add_selection(parser: ArgumentParser) -> None:
    """Add the options that choose a response, and place its sensors."""
    choice = parser.add_mutually_exclusive_group()
    choice.add_argument(
        "--condition",
        metavar="NAME",
        help="an average's name or tag, or else its number from 0; or the trials' "
        "name, tag or query",
    )
    choice.add_argument(
        "--contrast",
        nargs="+",
        metavar="NAME[=WEIGHT]",
        help="one condition minus another, such as: faces cars; or a weighted sum, "
        "such as: faces=1 cars=-0.5 houses=-0.5",
    )
    parser.add_argument(
        "--baseline",
        nargs=2,
        type=_number_or(float, "none"),
        metavar=("START", "END"),
        help="subtract the mean over these seconds, such as: none 0",
    )
    parser.add_argument(
        "--montage",
        metavar="NAME",
        help="the electrodes' positions: a file, or one of MNE's montages, such as "
        "biosemi128; electrodes with 10-05 names need none",
    )
    parser.add_argument(
        "--fit-sensors",
        action="store_true",
        help="with no forward and no head position, as from some OPMs: fit the MEG "
        "array to the template's scalp",
    )


def _add_path(parser: ArgumentParser, name: str, metavar: str, summary: str) -> Action:
    return parser.add_argument(name, type=Path, metavar=metavar, help=summary)


def _add_options(
    parser: ArgumentParser, options: dict[str, dict[str, Any]], default: str | None
) -> None:
    for name, details in options.items():
        parser.add_argument(f"--{name.replace('_', '-')}", default=default, **details)
