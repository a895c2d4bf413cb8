"""
EEG on a template head
======================

Many EEG studies have no MRI, and use a template's cortex. Its folds are not the
subject's, so its normals say little about how a source is oriented. ``loose=1`` tests
all three orientations of each cluster jointly.
"""

# %%
# The response of a patch in the right hand area, at 128 electrodes. For a real
# recording, make the forward from your own montage with ``mne.make_forward_solution``.

import mne
import numpy as np

from mne_ecdmtl import apply_ecdmtl, baselines, datasets, simulation, viz

mne.set_log_level("warning")

head = datasets.make_template_head("eeg128")
times = np.arange(90) / head.info["sfreq"]
planted = simulation.simulate_evoked(
    head.forward,
    head.info,
    head.noise_cov,
    centers=[7646],
    time_courses=np.exp(-(((times - 0.075) / 0.015) ** 2)),
    nave=200,
    noise="filtered",
)

# %%
# Test it
# -------
# The data, the forward and the covariance are all put on the average reference, so the
# reference of the recording does not matter. It costs one dimension of the data.

inputs = planted.evoked, head.forward, head.noise_cov
_, result = apply_ecdmtl(*inputs, loose=1, n_bootstraps=25, return_result=True)
print(f"Rank {result.diagnostics['rank']}")
print(result.regions(subjects_dir=head.subjects_dir))

figure = viz.plot_comparison(
    result,
    {"sLORETA": baselines.apply_baseline_inverse(*inputs, "sLORETA", loose=1)},
    truth=planted.active,
    time=0.075,
    subjects_dir=head.subjects_dir,
)

# %%
# Amplitudes are vectors
# ----------------------
# With free orientation, ``result.amplitudes`` has three components a source. The figure
# draws the moment along its main direction.

print(result.amplitudes.data.shape)
figure = viz.plot_time_course(result, planted.evoked, subjects_dir=head.subjects_dir)
