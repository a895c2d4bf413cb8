"""
The published procedure, beside sLORETA and the default
=======================================================

This is the layout of the paper's figure of real data, on its auditory response from 50
to 100 ms. The recording is MNE's *sample* data, from the Martinos Center.
"""

# %%
import mne

from mne_ecdmtl import apply_ecdmtl, baselines, viz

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
# One keyword chooses the paper's procedure, ecd-MTLasso. With no clusters, it is
# d-MTLasso. Every result says which method made it.

inputs = evoked, forward, noise_cov
span = {"tmin": 0.05, "tmax": 0.1, "return_result": True}
_, unclustered = apply_ecdmtl(*inputs, scores="nodewise", n_clusters=None, **span)
_, published = apply_ecdmtl(*inputs, scores="nodewise", **span)
_, default = apply_ecdmtl(*inputs, **span)
print(published.regions(subjects_dir=subjects_dir))

# %%
# As in the paper, sLORETA is cut at 3, which has no error rate. The other maps are
# cut at a corrected p of 0.05. The rings, on every map, are the default's foci.

sloreta = baselines.apply_baseline_inverse(*inputs, tmin=0.05, tmax=0.1)
figure = viz.plot_comparison(
    default,
    {"sLORETA": sloreta, unclustered.method: unclustered, published.method: published},
    thresholds={"sLORETA": 3},
    views="lateral",
    layout="columns",
    subjects_dir=subjects_dir,
)
