"""
The auditory response, beside dSPM and sLORETA
==============================================

A tone in one ear drives both auditory cortices. dSPM and sLORETA show that too, but
leave the threshold to you.

The recording is MNE's *sample* data, from the Martinos Center.
"""

# %%
import mne

from mne_ecdmtl import make_ecdmtl, viz

mne.set_log_level("warning")

data_path = mne.datasets.sample.data_path()
folder, subjects_dir = data_path / "MEG" / "sample", data_path / "subjects"
forward = mne.read_forward_solution(folder / "sample_audvis-meg-eeg-oct-6-fwd.fif")
noise_cov = mne.read_cov(folder / "sample_audvis-cov.fif")

# A reduced copy of the data set has few trials; bfieldtools ships all 55.
whole = data_path.parent / "auditory-55" / "left_auditory-ave.fif"
fname = whole if whole.exists() else folder / "sample_audvis-ave.fif"
evoked = mne.read_evokeds(fname, "Left Auditory", baseline=(None, 0)).pick("mag")
print(f"{evoked.nave} trials")

# %%
# After the tone
# --------------
# An operator does the work that needs no data once, for any window or condition. Given
# the inputs, the figure adds the two other maps, each cut at half of its peak.

operator = make_ecdmtl(evoked.info, forward, noise_cov)
inputs = {"evoked": evoked, "forward": forward, "noise_cov": noise_cov}

after = operator.apply(evoked, tmin=0.07, tmax=0.12)
print(after.foci(subjects_dir=subjects_dir))
figure = viz.plot_comparison(after, **inputs, subjects_dir=subjects_dir)

# %%
# Before the tone
# ---------------
# Half of a peak always leaves something to see. A p-value can say that nothing is there
# to report.

before = operator.apply(evoked, tmin=-0.12, tmax=-0.07)
figure = viz.plot_comparison(before, **inputs, subjects_dir=subjects_dir)
