import os
import signal
import sys
import threading
import time

import joblib
import numpy as np
import pytest
from designs import chain, planted, smooth_gain
from numpy.testing import assert_array_equal
from threadpoolctl import threadpool_info, threadpool_limits

from mne_ecdmtl import ECDMTLasso, apply_ecdmtl
from mne_ecdmtl._inference.parallel import start_workers
from mne_ecdmtl.simulation import simulate_evoked

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def inputs(head):
    simulation = simulate_evoked(head.forward, head.info, head.noise_cov, nave=100)
    return simulation.evoked, head.forward, head.noise_cov


def fit_arrays(**options):
    rng = np.random.default_rng(0)
    gain = smooth_gain(rng, 80, 300)
    data = planted(rng, gain, [50], amplitude=1)
    return ECDMTLasso(chain(300), **options).fit(gain, data)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"scores": "nodewise"},
        {"scores": "nodewise", "n_clusters": None, "n_bootstraps": 1},
    ],
)
def test_n_jobs_changes_no_bit(options):
    options = {"n_bootstraps": 9} | options
    one, many = (fit_arrays(n_jobs=n, **options) for n in (1, 3))
    assert_array_equal(one.uncorrected_pvalues_, many.uncorrected_pvalues_)
    assert_array_equal(one.coef_, many.coef_)


def test_n_jobs_changes_no_bit_of_a_map(inputs):
    one, two = (apply_ecdmtl(*inputs, n_bootstraps=6, n_jobs=n) for n in (None, 2))
    assert one.data.min() < 0.05
    assert_array_equal(one.data, two.data)


def test_n_jobs_comes_from_parallel_config_unless_it_is_given():
    both = threading.Barrier(2, timeout=30)

    def meet(_):
        both.wait()
        return threading.get_ident()

    with joblib.parallel_config(n_jobs=2):
        with start_workers(None, (None, False), "", 2) as workers:
            assert len(set(workers.map(meet, [()] * 2))) == 2
        with start_workers(None, (1, False), "", 1) as workers:
            alone = workers.map(lambda _: threading.get_ident(), [()])
            assert list(alone) == [threading.get_ident()]


def test_multiprocessing_backend_gives_the_same_fit():
    expected = fit_arrays(n_bootstraps=2)
    with joblib.parallel_config(backend="multiprocessing", n_jobs=2):
        assert_array_equal(fit_arrays(n_bootstraps=2).coef_, expected.coef_)


def test_jobs_use_one_blas_thread_and_give_the_others_back():
    def count(_):
        return {p["num_threads"] for p in threadpool_info() if p["user_api"] == "blas"}

    with threadpool_limits(2):
        before = count(None)
        with start_workers(None, (2, False), "", 4) as workers:
            assert list(workers.map(count, [()] * 4)) == [{1}] * 4
        assert count(None) == before


@pytest.mark.parametrize("verbose", [True, False])
def test_progress_bar_follows_verbose(inputs, capsys, verbose):
    apply_ecdmtl(*inputs, n_bootstraps=2, verbose=verbose)
    assert ("Testing: 100%" in capsys.readouterr().err) == verbose


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("n_jobs", [1, 2])
def test_ctrl_c_leaves_the_other_tasks_undone(n_jobs):
    started = []

    def task(_, index):
        started.append(index)
        if index == 3:
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        time.sleep(0.02)

    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with (
            pytest.raises(KeyboardInterrupt),
            start_workers(0, (n_jobs, False), "", 0) as w,
        ):
            list(w.map(task, ((index,) for index in range(1000))))
    finally:
        signal.signal(signal.SIGINT, previous)
    assert len(started) < 500


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    with (
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


def test_dask_gives_the_same_map_and_gets_the_gain_once_a_stage(client, inputs):
    def received(dask_scheduler):
        return dask_scheduler.received_sizes

    def record_graphs(dask_scheduler):
        sizes = dask_scheduler.received_sizes = []
        handle = dask_scheduler.stream_handlers["update-graph"]

        async def recording(**message):
            frames = message["expr_ser"].frames
            sizes.append(sum(memoryview(frame).nbytes for frame in frames))
            await handle(**message)

        dask_scheduler.stream_handlers["update-graph"] = recording

    client.run_on_scheduler(record_graphs)
    with joblib.parallel_config(backend="dask"):
        remote = apply_ecdmtl(*inputs, n_bootstraps=12)
    assert_array_equal(remote.data, apply_ecdmtl(*inputs, n_bootstraps=12).data)
    sizes = np.array(client.run_on_scheduler(received))
    assert len(sizes) > 4
    single_precision_gain = 4 * 306 * 1284
    assert np.sum(sizes >= single_precision_gain) == 2


def test_dask_survives_a_killed_worker(client, inputs):
    from distributed.diagnostics.plugin import SchedulerPlugin

    class Killer(SchedulerPlugin):
        """Kill the worker that has just finished the eighth task."""

        def __init__(self, pids):
            self.pids, self.n_done = pids, 0

        def transition(self, key, start, finish, *args, worker=None, **kwargs):
            if (start, finish) == ("processing", "memory"):
                self.n_done += 1
                if self.n_done == 8:
                    os.kill(self.pids[worker], signal.SIGKILL)

    pids = client.run(os.getpid)
    client.register_plugin(Killer(pids), name="killer")
    with joblib.parallel_config(backend="dask"):
        remote = apply_ecdmtl(*inputs, n_bootstraps=40)
    client.unregister_scheduler_plugin("killer")
    assert set(pids.values()) - set(client.run(os.getpid).values())
    assert_array_equal(remote.data, apply_ecdmtl(*inputs, n_bootstraps=40).data)
