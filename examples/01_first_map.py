"""
A first map
===========

A checkerboard appears in the right visual field. Where does the brain respond?

The recording is MNE's *sample* data, from the Martinos Center.
"""

# %%
# Three inputs
# ------------
# They are those of MNE's own inverse: a baseline-corrected response, a forward
# solution and a noise covariance.

import mne

from mne_ecdmtl import apply_ecdmtl, viz

mne.set_log_level("warning")

data_path = mne.datasets.sample.data_path()
folder, subjects_dir = data_path / "MEG" / "sample", data_path / "subjects"
evoked = mne.read_evokeds(
    folder / "sample_audvis-ave.fif", "Right visual", baseline=(None, 0)
)
forward = mne.read_forward_solution(folder / "sample_audvis-meg-eeg-oct-6-fwd.fif")
noise_cov = mne.read_cov(folder / "sample_audvis-cov.fif")

# %%
# One call
# --------
# ``stc`` is a plain MNE source estimate of p-values, already corrected for the search.
# A small one says that a source is active within ``result.delta`` of that vertex.

stc, result = apply_ecdmtl(
    evoked, forward, noise_cov, tmin=0.05, tmax=0.1, return_result=True
)
print(f"{evoked.nave} trials; delta is {1000 * result.delta:.0f} mm")
print(f"{(stc.data <= 0.05).sum()} of {len(stc.data)} vertices are detected")

# %%
# A table and a figure
# --------------------
# The source is in the left occipital lobe, opposite the stimulus. With a display and
# the ``brain`` extra, ``result.plot(subjects_dir=subjects_dir)`` opens the same map in
# MNE's interactive viewer.

print(result.tracks(subjects_dir=subjects_dir))
figure = viz.plot_comparison(result, subjects_dir=subjects_dir)
