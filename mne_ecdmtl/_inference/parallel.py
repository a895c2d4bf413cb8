"""Running one function over clusterings, windows or people, through joblib."""

import pickle
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import cache, cached_property
from typing import Any, ClassVar, TypeVar
from uuid import uuid4
from weakref import WeakValueDictionary

import numpy as np
import scipy.linalg  # noqa: F401  (loads the kernels' BLAS, so that it is limited too)
from joblib import Parallel, delayed
from joblib.parallel import get_active_backend
from threadpoolctl import ThreadpoolController
from tqdm.auto import tqdm

from .._types import Jobs

_Output = TypeVar("_Output")
_sent: WeakValueDictionary[str, Any] = WeakValueDictionary()


class Workers:
    """Calls ``function(shared, *arguments)`` for many arguments, in order."""

    def __init__(self, shared: Any, n_jobs: int | None, bar: tqdm) -> None:
        self._parcel, self._n_jobs, self._bar = _Parcel(shared), n_jobs, bar
        self._shared = _send_once(self._parcel)

    def map(
        self,
        function: Callable[..., _Output],
        arguments: Iterable[tuple[Any, ...]],
        prefer: str = "threads",
    ) -> Iterator[_Output]:
        """Yield each result as soon as those before it are in.

        Threads have nothing to copy or import, but only the kernels run side by side in
        them. Long tasks, such as whole people, ``prefer`` processes.
        """
        backend, configured_jobs = get_active_backend()
        parallel = Parallel(
            # Given a preference, joblib would forget parallel_config's n_jobs.
            configured_jobs if self._n_jobs is None else self._n_jobs,
            prefer=prefer,
            return_as="generator" if backend.supports_return_generator else "list",
        )
        for output in parallel(
            delayed(_call)(function, self._shared, each) for each in arguments
        ):
            self._bar.update()
            yield output


@contextmanager
def start_workers(
    shared: Any, jobs: Jobs, title: str, n_tasks: int
) -> Iterator[Workers]:
    """Hand out workers that count ``n_tasks`` on a progress bar."""
    n_jobs, progress = jobs
    with (
        one_blas_thread(),
        tqdm(desc=title, total=n_tasks, disable=not progress) as bar,
    ):
        yield Workers(shared, n_jobs, bar)


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Keep BLAS off the other jobs' cores, and its rounding the same everywhere."""
    with _thread_pools().limit(limits=1, user_api="blas"):
        yield


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def _call(
    function: Callable[..., _Output], shared: Any, arguments: tuple[Any, ...]
) -> _Output:
    """Run one task. Outside a tuple, its arrays would be scattered on Dask."""
    # With one worker left, joblib calls this in place, and nothing resolves a future.
    shared = _sent.get(getattr(shared, "key", ""), shared)
    if isinstance(shared, _Parcel):
        shared = shared.content
    with one_blas_thread():
        return function(shared, *arguments)


class _Parcel:
    """Content that is pickled once, and unpickled once in each process."""

    _opened: ClassVar[dict[str, Any]] = {}

    def __init__(self, content: Any) -> None:
        self.content, self._name = content, uuid4().hex

    def __reduce__(self) -> tuple[Any, ...]:
        return self._open, (self._name, self._packed)

    @cached_property
    def _packed(self) -> np.ndarray:
        # joblib maps a large array into memory, instead of sending it with each task.
        return np.frombuffer(pickle.dumps(self.content, protocol=5), np.uint8)

    @classmethod
    def _open(cls, name: str, packed: np.ndarray) -> Any:
        if name not in cls._opened:
            cls._opened = {name: pickle.loads(packed.data)}
        return cls._opened[name]


def _send_once(parcel: _Parcel) -> Any:
    """Return something that each worker fetches only once.

    On Dask that is a future. Scattered data would die with their worker, but a task's
    result can be made again.
    """
    client = getattr(get_active_backend()[0], "client", None)
    if client is None:
        return parcel
    import dask

    with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1TB"}):
        future = client.submit(pickle.loads, pickle.dumps(parcel.content), pure=False)
    _sent[future.key] = parcel
    return future


def warn_unconverged(n_failed: int, problem: str) -> None:
    """Say that a solver stopped short, if it did."""
    if n_failed:
        from sklearn.exceptions import ConvergenceWarning  # slow to import

        warnings.warn(
            f"The {problem} did not converge in {n_failed} fit(s), so the p-values are "
            "approximate. Try fewer clusters or the other solver.",
            ConvergenceWarning,
            stacklevel=2,
        )
