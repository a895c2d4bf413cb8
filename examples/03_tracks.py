"""
Tracks: each source, its time course and its onset
==================================================

A tone is played in the left ear. How many sources respond, where, and from when?

The recording is MNE's *sample* data, from the Martinos Center. If ``auditory-55`` lies
beside it, the average comes from there, as shipped with bfieldtools.
"""

# %%
import mne

from mne_ecdmtl import apply_ecdmtl, viz

mne.set_log_level("warning")

data_path = mne.datasets.sample.data_path()
folder, subjects_dir = data_path / "MEG" / "sample", data_path / "subjects"
forward = mne.read_forward_solution(folder / "sample_audvis-meg-eeg-oct-6-fwd.fif")
noise_cov = mne.read_cov(folder / "sample_audvis-cov.fif")
fname = data_path.parent / "auditory-55" / "left_auditory-ave.fif"
if not fname.is_file():
    fname = folder / "sample_audvis-ave.fif"
evoked = mne.read_evokeds(fname, "Left Auditory", baseline=(None, 0))

# %%
# One row a source
# ----------------
# With no options, the whole response is tested in windows of 50 ms. The level bounds
# the chance of any spurious row, and of any onset that is too early.

_, result = apply_ecdmtl(evoked, forward, noise_cov, return_result=True)
tracks = result.tracks(alpha=0.05, subjects_dir=subjects_dir)
print(f"{evoked.nave} trials\n{tracks}")

# %%
# Where, and when
# ---------------
# Each course has the other sources cancelled. Its band is wider at the peak, because a
# source that is a little deeper must be stronger. An onset says that the source is
# active by then, so two onsets do not prove which came first.

figure = viz.plot_tracks(result, subjects_dir=subjects_dir)

# %%
# Window by window
# ----------------
# A track joins the foci of the windows in which its source is shown to exist. Those
# before the stimulus are a check that comes free: they should be silent.

print(result.foci(subjects_dir=subjects_dir))
figure = viz.plot_time_course(result, evoked, subjects_dir=subjects_dir)

# %%
# Back to MNE
# -----------
# A track is a dipole, and its 95 % region is a label.

print(*tracks.to_dipoles(), *tracks.to_labels(), sep="\n")

# %%
# Does the model fit?
# -------------------
# What the sources leave unexplained should look like noise. If it is far more, the
# call warns.

figure = viz.plot_diagnostics(result)
