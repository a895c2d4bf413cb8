"""How every kernel is compiled."""

import pickle
from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])
# Without the GIL, threads run clusterings side by side.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
# What a cache raises on a full disk, or if a file of it was cut short.
_CACHE_ERRORS = OSError, EOFError, pickle.UnpicklingError


def kernel(function: _Function) -> _Function:
    """Compile a kernel for others to call, with its arithmetic in the written order.

    A caller holds its own copy of it, optimised a second time, and caches that.
    """
    return cast(_Function, numba.njit(**_OPTIONS)(function))


def outer_kernel(function: _Function) -> _Function:
    """Compile a kernel that only Python calls, and cache it if that is possible."""
    # Reordered sums vectorise; infinities keep their meaning.
    return _cached(function, fastmath={"reassoc", "contract", "nsz", "arcp"})


def exact_outer_kernel(function: _Function) -> _Function:
    """Do the same, and keep the order of its arithmetic."""
    return _cached(function, fastmath=False)


def _cached(function: _Function, fastmath: bool | set[str]) -> _Function:
    fresh = numba.njit(fastmath=fastmath, **_OPTIONS)(function)
    try:
        compiled = numba.njit(cache=True, fastmath=fastmath, **_OPTIONS)(function)
    except RuntimeError:  # no folder is writable, so each process compiles afresh
        return cast(_Function, fresh)

    @wraps(function)
    def call(*arguments: Any) -> Any:
        nonlocal compiled
        try:
            return compiled(*arguments)
        except _CACHE_ERRORS:
            # This empties the cache's index, so that the next process can fill it.
            with suppress(*_CACHE_ERRORS):
                compiled.recompile()
            compiled = fresh
            return fresh(*arguments)

    return cast(_Function, call)
