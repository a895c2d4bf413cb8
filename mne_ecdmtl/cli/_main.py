"""Start a subcommand, and turn whatever stops it into one line and a status."""

import os
import signal
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext

from ._console import say
from ._parser import as_flags, make_parser

_INTERRUPTED = 130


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
        from ._run import run
        from ._study import run_study

    matplotlib.use("agg")
    warnings.simplefilter("default", RuntimeWarning)
    warnings.showwarning = _show_warning
    with mne.use_log_level("warning"):
        {"demo": demo, "run": run}.get(args.command, run_study)(args)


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
