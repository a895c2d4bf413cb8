"""How every kernel is compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(function: _Function) -> _Function:
    """Compile on first use, with the arithmetic in the order in which it is written.

    A caller holds its own copy of each kernel that it calls, optimised a second time.
    Which copy runs depends on what came from the cache, so they must round alike.
    """
    return _compile(function, fastmath=False)


def outer_kernel(function: _Function) -> _Function:
    """Compile a kernel that no other calls, whose sums may therefore be reordered."""
    # Reordered sums vectorise; infinities keep their meaning.
    return _compile(function, fastmath={"reassoc", "contract", "nsz", "arcp"})


def _compile(function: _Function, fastmath: bool | set[str]) -> _Function:
    # Without the GIL, threads run clusterings side by side.
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
    try:
        compiled = numba.njit(cache=True, fastmath=fastmath, **options)(function)
    except RuntimeError:  # no folder is writable, so each process compiles afresh
        compiled = numba.njit(fastmath=fastmath, **options)(function)
    return cast(_Function, compiled)
