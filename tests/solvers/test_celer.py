import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from designs import as_blocks, planted, smooth_gain

from mne_ecdmtl._solvers import celer


def test_threads_leave_the_warning_filters_alone():
    rng = np.random.default_rng(0)
    gain = smooth_gain(rng)
    blocks, data = as_blocks(gain), planted(rng, gain, [20, 70], n_times=4)

    def solve(node):
        celer.solve_multitask(blocks, data, 0.1, np.zeros((len(blocks), 1, 4)), 1e-3)
        celer.CelerNodewise(blocks).residuals(np.array([node]), 0.1)

    solve(0)  # Importing celer may add filters of its own.
    before = list(warnings.filters)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(solve, range(60)))
    assert warnings.filters == before
