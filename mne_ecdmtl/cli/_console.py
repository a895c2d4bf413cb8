"""Lines for the user. No library is needed to print them."""

import re
import sys


def say(message: str) -> None:
    """Write one line beside the results, so that those can be piped."""
    # Spaces within a line stay: they may be part of a name that is to be copied.
    print(re.sub(r"\s*\n\s*", " ", message.strip()), file=sys.stderr, flush=True)


def show(text: str) -> None:
    """Write results, with escapes for what the terminal's encoding lacks."""
    encoding = sys.stdout.encoding or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding), flush=True)


def announce() -> bool:
    """Say that the long work starts, and return True, if someone is watching."""
    watched = sys.stdout.isatty()
    if watched:
        say("Testing the sources. The first run also compiles the solvers.")
    return watched
