"""The workers change no bit, and operators do not pile up."""

import gc

import joblib
import pytest
from helpers import on_dask
from numpy.testing import assert_array_equal

from mne_ecdmtl._inference.adaptive.ensemble import Ensemble
from mne_ecdmtl._pipeline.study import evidence

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def inputs(people, small_head):
    """Three people share a forward, and two have their own."""
    forwards = [small_head.forward] * 3 + [small_head.forward.copy() for _ in range(2)]
    for factor, forward in zip((0.9, 1.1), forwards[3:], strict=True):
        forward["sol"]["data"] *= factor
    return people[:5], forwards, small_head.noise_cov


@pytest.fixture(scope="module")
def serial(run_group, inputs):
    return run_group(*inputs)


def assert_identical(result, expected):
    assert expected.pvalues.data.min() < 0.05
    assert_array_equal(result.pvalues.data, expected.pvalues.data)
    assert_array_equal(result.foci()[0].moments, expected.foci()[0].moments)


@pytest.mark.parametrize("backend", [{}, {"backend": "threading"}])
def test_two_jobs_give_the_serial_result(run_group, inputs, serial, backend):
    with joblib.parallel_config(**backend):
        assert_identical(run_group(*inputs, n_jobs=2), serial)


def test_dask_gives_the_serial_result(run_group, inputs, serial):
    with on_dask() as client:
        result = run_group(*inputs, n_jobs=-1)
        (count,) = client.run(
            lambda dask_worker: dask_worker.state.executed_count
        ).values()
    assert count >= 3
    assert_identical(result, serial)


def test_operators_are_dropped(run_group, inputs, monkeypatch):
    alive, infer = [], evidence.infer

    def counting(*arguments):
        alive.append(sum(type(each) is Ensemble for each in gc.get_objects()))
        return infer(*arguments)

    monkeypatch.setattr(evidence, "infer", counting)
    gc.collect()
    run_group(*inputs)
    assert len(alive) == 5
    assert max(alive) == alive[0]
