"""
Labels: is there a source in this region?
=========================================

A tone is played in the right ear. Do the superior temporal gyri respond, and do the
superior parietal lobules? The regions are named before looking at the data.

The recording is MNE's *sample* data, from the Martinos Center.
"""

# %%
import matplotlib.pyplot as plt
import mne
import numpy as np
from mne.minimum_norm import apply_inverse, make_inverse_operator

from mne_ecdmtl import apply_ecdmtl

mne.set_log_level("warning")

data_path = mne.datasets.sample.data_path()
folder, subjects_dir = data_path / "MEG" / "sample", data_path / "subjects"
evoked = mne.read_evokeds(
    folder / "sample_audvis-ave.fif", "Right Auditory", baseline=(None, 0)
).pick("grad")
forward = mne.read_forward_solution(folder / "sample_audvis-meg-eeg-oct-6-fwd.fif")
noise_cov = mne.read_cov(folder / "sample_audvis-cov.fif")
labels = mne.read_labels_from_annot(
    "sample", regexp="superior(temporal|parietal)", subjects_dir=subjects_dir
)

# %%
# The test
# --------
# A small p says that a source is active in the label or within ``delta`` of it. It is
# corrected over these labels and the windows, and not over the whole cortex.

_, result = apply_ecdmtl(
    evoked, forward, noise_cov, tmax=0.3, labels=labels, return_result=True
)
print(f"{evoked.nave} trials; delta is {1000 * result.delta:.0f} mm")
for name, pvalues in zip(result.label_names, result.label_pvalues, strict=True):
    print(f"{name:22} p = {pvalues.min():.2g}")

# %%
# Beside MNE's label time courses
# -------------------------------
# dSPM's mean in a label holds what leaks in from everywhere, and has no threshold. The
# test cancels the sources elsewhere.

inverse = make_inverse_operator(evoked.info, forward, noise_cov)
dspm = apply_inverse(evoked.copy().crop(tmax=0.3), inverse)
courses = mne.extract_label_time_course(dspm, labels, inverse["src"], "mean")

figure, (above, below) = plt.subplots(2, sharex=True, layout="constrained")
edges = 1000 * np.r_[result.windows[:, 0], result.windows[-1, 1]]
for label, course, pvalues in zip(labels, courses, result.label_pvalues, strict=True):
    (line,) = above.plot(1000 * dspm.times, course, label=label.name)
    below.stairs(-np.log10(pvalues), edges, color=line.get_color(), linewidth=1.5)
below.axhline(-np.log10(0.05), color="k", linestyle="--", linewidth=1)
above.set(ylabel="Mean dSPM")
above.legend(fontsize="small")
below.set(xlabel="Time (ms)", ylabel=r"$-\log_{10}$ corrected p")
plt.show()

# %%
# Existing is not being placed
# ----------------------------
# Ask for 5 mm, and these data cannot promise it. The map is then empty, the sources
# are still there, and the tables say why.

_, strict = apply_ecdmtl(
    evoked, forward, noise_cov, tmin=0.06, tmax=0.11, delta=0.005, return_result=True
)
print(strict.regions())
print(strict.foci(subjects_dir=subjects_dir))
