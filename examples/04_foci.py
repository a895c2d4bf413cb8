"""
Foci: how many sources, where, give or take how much
====================================================

A map says where a source is near. A focus is the source itself: a p-value that it
exists, its best position, a 95 % confidence region and a time course.

The recording is MNE's *sample* data, from the Martinos Center.
"""

# %%
import matplotlib.pyplot as plt
import mne

from mne_ecdmtl import apply_ecdmtl, viz

mne.set_log_level("warning")

data_path = mne.datasets.sample.data_path()
folder, subjects_dir = data_path / "MEG" / "sample", data_path / "subjects"
evoked = mne.read_evokeds(
    folder / "sample_audvis-ave.fif", "Right Auditory", baseline=(None, 0)
).pick("grad")
forward = mne.read_forward_solution(folder / "sample_audvis-meg-eeg-oct-6-fwd.fif")
noise_cov = mne.read_cov(folder / "sample_audvis-cov.fif")
inputs, span = (evoked, forward, noise_cov), {"tmin": 0.06, "tmax": 0.11}

# %%
# The table
# ---------
# The level bounds the chance of any spurious row. In the figure, each focus is ringed
# and its confidence region is tinted.

_, result = apply_ecdmtl(*inputs, **span, return_result=True)
foci = result.foci(alpha=0.05, subjects_dir=subjects_dir)
print(f"{evoked.nave} trials\n{foci}")
figure = viz.plot_comparison(result, views="lateral", subjects_dir=subjects_dir)

# %%
# Dipoles and labels
# ------------------
# Each focus is refitted with the others cancelled, so its amplitude is not shrunk. Its
# region is an MNE label, to use on any other source estimate.

figure, ax = plt.subplots(figsize=(7, 3), layout="constrained")
for focus, dipole in zip(foci, foci.to_dipoles(), strict=True):
    name = f"{focus.hemi} {focus.name}"
    ax.plot(1e3 * dipole.times, 1e9 * dipole.amplitude, label=name)
ax.set(xlabel="Time (ms)", ylabel="Moment (nA·m)")
ax.legend()
plt.show()

print(*foci.to_labels(), sep="\n")

# %%
# Existing is not being placed
# ----------------------------
# Ask for 5 mm, and these data cannot promise it. The map is then empty, the foci are
# still there, and the table says why.

_, strict = apply_ecdmtl(*inputs, **span, delta=0.005, return_result=True)
print(strict.regions())
print(strict.foci(subjects_dir=subjects_dir))
