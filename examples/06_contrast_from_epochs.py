"""
A contrast from epochs
======================

Two maps that look different do not show a difference. Test the contrast itself: with
epochs, the trials give the noise of the very window under test.

The recording is EEGLAB's tutorial data (Makeig, Delorme and others).
"""

# %%
# Each square is a target. For a second condition, take the two quiet moments 0.6 and
# 1.2 s before it. The trial counts need not match, and both conditions add noise.

import mne
import numpy as np

from mne_ecdmtl import datasets, make_ecdmtl, viz

mne.set_log_level("error")
fname = mne.datasets.sample.data_path().parent / "eeglab-visual" / "eeglab_data.set"
raw = mne.io.read_raw_eeglab(fname, eog=["EOG1", "EOG2"], preload=True)

targets, _ = mne.events_from_annotations(raw, {"square": 1})
targets[1::2, 2] = 2
before = (targets[2:, :1] - np.rint(raw.info["sfreq"] * np.array([0.6, 1.2]))).ravel()
events = np.vstack([targets, [(sample, 0, 3) for sample in before.astype(int)]])
names = {"target/odd": 1, "target/even": 2, "quiet": 3}
epochs = mne.Epochs(raw, events[events[:, 0].argsort()], names, -0.2, 0.3, preload=True)
print(epochs)

head = datasets.make_template_head(epochs.info)
operator = make_ecdmtl(epochs.info, head.forward)
span = {"tmin": 0.1, "tmax": 0.2}

# %%
# Targets against quiet
# ---------------------
# A contrast weights the conditions' averages. A tag such as ``"target"`` stands for all
# the conditions that have it.

contrast = {"target": 1, "quiet": -1}
result = operator.apply(epochs, contrast=contrast, **span)
print(result.foci(subjects_dir=head.subjects_dir))
figure = viz.plot_comparison(result, subjects_dir=head.subjects_dir)

# %%
# A control
# ---------
# Odd and even targets both have that response, so it cancels between them.

control = operator.apply(epochs, contrast={"odd": 1, "even": -1}, **span)
print(control.foci())
