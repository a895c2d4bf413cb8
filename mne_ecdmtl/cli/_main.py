"""Start a subcommand, and turn whatever stops it into one line and a status."""

import os
import signal
import threading
import warnings
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from functools import partial
from pathlib import Path

import mne

from ..inverse._functions import apply_ecdmtl
from ..result._anatomy import check_subject
from ..viz._report import add_to_report
from ._files import read_forward, read_noise_cov
from ._inputs import fit_template, read_response
from ._output import TEMPLATE, announce, check_destinations, deliver, say
from ._parser import as_flags, make_parser, method_options

_INTERRUPTED = 130


def run(args: Namespace) -> None:
    """Print what was tested and what was found, and write the files asked for."""
    options = method_options(args)
    _check_arguments(args)
    response = read_response(args.data, args)
    cov_path = args.cov or args.noise_cov
    noise_cov = None if cov_path is None else read_noise_cov(cov_path)
    forward, subjects_dir, head = _find_head(args, response.data.info)

    inputs = {"evoked": response.data, "forward": forward, "noise_cov": noise_cov}
    inputs["contrast"] = response.contrast
    _, result = apply_ecdmtl(
        **inputs, **options, return_result=True, verbose=announce()
    )
    heading = f"Condition: {response.description}\nHead: {head}"
    fill_report = partial(add_to_report, **inputs)
    deliver(args, result, heading, subjects_dir, args.data.name, fill_report)


def _check_arguments(args: Namespace) -> None:
    if args.cov is not None and args.noise_cov is not None:
        raise ValueError("COV and --noise-cov are both given. Leave out one.")
    if args.foci is not None and vars(args).get("scores") == "nodewise":
        raise ValueError("Nodewise scores give no foci. Save their regions with --csv.")
    check_destinations(args)


def _find_head(args: Namespace, info: mne.Info) -> tuple[mne.Forward, Path | None, str]:
    """Return the forward, the folder of its subject, and where the head is from."""
    if args.forward is None:
        head = fit_template(info, args)
        return head.forward, head.subjects_dir, TEMPLATE
    forward = read_forward(args.forward)
    if args.subjects_dir is not None:
        check_subject(forward, args.subjects_dir)
    return forward, args.subjects_dir, str(args.forward)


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
    try:
        with warnings.catch_warnings():
            _start(argv)
    except (MemoryError, OSError, RuntimeError, TypeError, ValueError) as error:
        say(f"mne-ecdmtl: error: {as_flags(str(error)) or type(error).__name__}")
        return 1
    except KeyboardInterrupt:
        return _interrupted()
    return 0


def _start(argv: Sequence[str] | None) -> None:
    # The libraries load only now, so that --help and Ctrl-C need not wait for them.
    with _leaving_on_interrupt() if argv is None else nullcontext():
        args = make_parser().parse_args(argv)
        # MNE compiles its forward model on first use, which takes longer than it saves.
        os.environ.setdefault("MNE_USE_NUMBA", "false")
        # Some versions of nilearn warn that no window can open; none is meant to.
        warnings.filterwarnings("ignore", r"\s*You are using the 'agg'")
        import matplotlib
        import mne

        from ._demo import demo
        from ._group import group

    matplotlib.use("agg")
    warnings.simplefilter("default", RuntimeWarning)
    warnings.showwarning = _show_warning
    with mne.use_log_level("warning"):
        {"demo": demo, "run": run, "group": group}[args.command](args)


@contextmanager
def _leaving_on_interrupt() -> Iterator[None]:
    """End the process on Ctrl-C: a loading library may swallow or disguise it."""
    usual = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if not (usual and threading.current_thread() is threading.main_thread()):
        yield
        return
    signal.signal(signal.SIGINT, lambda *_: os._exit(_interrupted()))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)


def _interrupted() -> int:
    say("mne-ecdmtl: interrupted")
    return _INTERRUPTED


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    say(f"mne-ecdmtl: warning: {as_flags(str(message))}")
