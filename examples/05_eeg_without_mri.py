"""
EEG with no MRI and no covariance
=================================

A template head goes under the recording's own electrodes, and the trials give the
noise. Nothing else is needed.

The recording is EEGLAB's tutorial data (Makeig, Delorme and others): 30 electrodes,
with the blinks left in. Someone presses a button whenever a square appears.
"""

# %%
import mne

from mne_ecdmtl import apply_ecdmtl, datasets, viz

mne.set_log_level("error")
fname = mne.datasets.sample.data_path().parent / "eeglab-visual" / "eeglab_data.set"

raw = mne.io.read_raw_eeglab(fname, eog=["EOG1", "EOG2"], preload=True)
epochs = mne.Epochs(raw, event_id="square", tmin=-0.2, tmax=0.5, preload=True)
head = datasets.make_template_head(epochs.info)
_, result = apply_ecdmtl(epochs, head.forward, return_result=True)

anatomy = {"subjects_dir": head.subjects_dir}
inputs = {"evoked": epochs, "forward": head.forward}
figure = viz.plot_comparison(result, **inputs, time=0.175, **anatomy)

# %%
# The early response is occipital
# -------------------------------
# Each radius includes the template's own error, ``result.head_error``.

print(result.foci(**anatomy))

# %%
# The late response is present
# ----------------------------
# Each window has a p-value for any response at all, and none passes before the square.
# The late response is widespread. Its foci are only the few dipoles that account for it
# best, with radii near ``delta``: report that it exists, not that it lies there.

for (start, stop), p in zip(1000 * result.windows, result.window_pvalues, strict=True):
    print(f"{start:4.0f} to {stop:4.0f} ms: p = {p:.1g}")
