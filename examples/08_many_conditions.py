"""
One operator for many conditions, and Dask
==========================================

Whitening and clustering need no data. Do them once for a recording, and apply the
operator to each condition or contrast, on one machine or on a cluster.
"""

# %%
import joblib
import mne
import numpy as np
from dask.distributed import Client

from mne_ecdmtl import datasets, make_ecdmtl, simulation, viz

mne.set_log_level("warning")

head = datasets.make_template_head("vectorview")
model = head.forward, head.info, head.noise_cov
auditory, hand = 2731, 7646  # indices of the forward's sources
tone, both = (
    simulation.simulate_evoked(*model, centers=centers, nave=60, rng=seed).evoked
    for seed, centers in enumerate([[auditory], [auditory, hand]])
)
contrast = mne.combine_evoked([both, tone], weights=[1, -1])

# %%
# Make once, apply many times
# ---------------------------
# The auditory source is in both conditions, so it cancels in their contrast. Each map
# is corrected on its own: divide the level by their number to cover all three.

operator = make_ecdmtl(head.info, head.forward, head.noise_cov, n_bootstraps=25)
results = operator.apply_epochs([tone, both, contrast])

figure = viz.plot_comparison(
    results[0],
    {"Tone and touch": results[1], "Contrast": results[2]},
    alpha=0.05 / 3,
    views="lateral",
    subjects_dir=head.subjects_dir,
)
title = figure.suptitle("A tone (top), a tone with a touch, and their contrast")

# %%
# ``operator.save("sub-ecdmtl.h5")`` keeps the operator for
# :func:`~mne_ecdmtl.read_ecdmtl`. It refuses data with other channels or projectors.
#
# On Dask
# -------
# The clusterings run through joblib, so its Dask backend (the ``dask`` extra) spreads
# them over a client's workers. This client stays inside the process; give ``Client`` a
# scheduler's address to use a cluster, as :doc:`/performance` describes.

with (
    Client(processes=False, dashboard_address=None),
    joblib.parallel_config(backend="dask"),
):
    on_dask = operator.apply(contrast, n_jobs=-1)

print("Same map:", np.array_equal(on_dask.pvalues.data, results[2].pvalues.data))
