"""Run every benchmark once, so that none rots. Nothing is judged, and nothing is saved.

Of each benchmark that counts errors, it takes one run of the first cell of each kind.
"""

import argparse
import pkgutil
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from importlib import import_module
from time import perf_counter

import mne
from joblib import Parallel, delayed
from threadpoolctl import threadpool_limits

from . import ablation, tables
from .accuracy import recordings
from .harness.runner import Experiment
from .harness.store import load_results
from .harness.verdicts import describe, summarize
from .speed import kernels, stages, timings

# Not the seed whose runs are reported.
_SEED = 0


def _one_run(experiment: Experiment) -> None:
    experiment.code()
    describe(summarize([experiment.prepare(_SEED)(0)]))


def _ablation() -> None:
    """Apply each variant, and run one cell under the first that changes something."""
    changes = [each for each in ablation.variants().values() if each.target]
    for variant in changes:
        with variant.applied():
            pass
    cell = next(iter(ablation.TOPICS[changes[0].topic]))
    with changes[0].applied():
        _one_run(ablation.CELLS[cell].experiment)


def _recordings() -> None:
    recordings.analyse(next(recordings.responses()))


def _speed() -> None:
    import_module(f"{__package__}.speed.__main__")
    timings.paper_window(repeats=1)
    stages.scan_rate()
    for kernel in kernels.scan, kernels.principal, kernels.draws:
        kernel()


def _tables() -> None:
    for benchmark, lay_out in tables.TABLES.values():
        if results := load_results(benchmark):
            lay_out(results)


def _checks() -> Iterator[tuple[str, Callable[[], None]]]:
    package = import_module(str(__package__))
    for found in pkgutil.walk_packages(package.__path__, f"{__package__}."):
        module, kinds = import_module(found.name), set()
        for name, cell in getattr(module, "CELLS", {}).items():
            if module is not ablation and type(cell.experiment) not in kinds:
                kinds.add(type(cell.experiment))
                yield f"{found.name}: {name}", partial(_one_run, cell.experiment)
    for check in _ablation, _recordings, _speed, _tables:
        yield check.__name__.lstrip("_"), check


def _timed(name: str, check: Callable[[], None]) -> str:
    start = perf_counter()
    mne.set_log_level("ERROR")
    with warnings.catch_warnings(action="ignore"), threadpool_limits(1):
        check()
    return f"{perf_counter() - start:4.0f} s  {name}"


def main() -> None:
    """Run them all; any error ends the program."""
    argparse.ArgumentParser(description=__doc__).parse_args()
    # The studies come last by name, and take longest.
    tasks = (delayed(_timed)(*each) for each in reversed([*_checks()]))
    for line in Parallel(-1, batch_size=1, return_as="generator_unordered")(tasks):
        print(line, flush=True)


if __name__ == "__main__":
    main()
