"""
Where and when, over a whole epoch
==================================

With no options, all sensors are used and the whole response is cut into windows of
50 ms. The p-values are corrected over sources and windows together.

The recording is MNE's *sample* data, from the Martinos Center.
"""

# %%
import mne

from mne_ecdmtl import apply_ecdmtl, viz

mne.set_log_level("warning")

data_path = mne.datasets.sample.data_path()
folder, subjects_dir = data_path / "MEG" / "sample", data_path / "subjects"
forward = mne.read_forward_solution(folder / "sample_audvis-meg-eeg-oct-6-fwd.fif")
noise_cov = mne.read_cov(folder / "sample_audvis-cov.fif")
evoked = mne.read_evokeds(
    folder / "sample_audvis-ave.fif", "Left visual", baseline=(None, 0)
)

_, result = apply_ecdmtl(evoked, forward, noise_cov, return_result=True)
print(f"{evoked.nave} trials, {len(result.windows)} windows")
print(result.foci(subjects_dir=subjects_dir))

# %%
# When
# ----
# The windows before the stimulus are a check that comes free: they should be silent.

figure = viz.plot_time_course(result, evoked, subjects_dir=subjects_dir)

# %%
# Where
# -----
# Each vertex shows its smallest p over all windows, which the correction allows. Pass
# ``time`` to see one window.

figure = viz.plot_comparison(result, subjects_dir=subjects_dir)

# %%
# Does the model fit?
# -------------------
# What the sources leave unexplained should look like noise. If it is far more, the
# call warns.

figure = viz.plot_diagnostics(result)
