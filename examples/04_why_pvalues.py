"""
Why p-values matter
===================

A threshold on sLORETA or dSPM that suits one recording need not suit the next: as the
signal grows, its leakage grows too and crosses any fixed value. Here each method keeps
one threshold while the same sources are averaged over more and more trials.
"""

# %%
import matplotlib.pyplot as plt
import mne
import numpy as np

from mne_ecdmtl import baselines, datasets, make_ecdmtl, metrics, simulation, viz

mne.set_log_level("warning")

head = datasets.make_template_head("vectorview")
model = head.forward, head.info, head.noise_cov
operator = make_ecdmtl(head.info, head.forward, head.noise_cov, n_bootstraps=25)


def simulate_and_map(nave, centers, rng):
    """Return a simulation, its result, and its sLORETA and dSPM maps."""
    planted = simulation.simulate_evoked(
        *model, centers=centers, amplitude=2e-9, nave=nave, rng=rng
    )
    inputs = planted.evoked, head.forward, head.noise_cov
    others = {
        method: baselines.apply_baseline_inverse(*inputs, method)
        for method in ("sLORETA", "dSPM")
    }
    return planted, operator.apply(planted.evoked), others


# %%
# One threshold a method
# ----------------------
# The p-values are cut at 0.05. The others are cut just above the largest value that
# they reach on a recording of pure noise.

_, _, on_noise = simulate_and_map(nave=1, centers=[], rng=0)
thresholds = {method: 1.1 * stc.data.max() for method, stc in on_noise.items()}

centers = [2731, 7646]  # the left auditory cortex and the right hand area
trials = [1, 4, 16, 64, 256, 1024]
runs = [simulate_and_map(nave, centers, rng=nave) for nave in trials]

# %%
# Found, and falsely found
# ------------------------
# A patch counts as found if a source within 20 mm of its centre passes. A source that
# passes is false if it is ``result.delta`` or more from both patches, along the cortex.
# This is one simulation a point; :doc:`/validation` has error rates over many.

planted, result, _ = runs[0]
near = metrics.source_distances(head.forward["src"], centers) < 0.02
to_truth = metrics.source_distances(head.forward["src"], planted.active).min(axis=0)
far = to_truth >= result.delta

passed = {"ecd-MTLasso": [result.pvalues.data[:, 0] <= 0.05 for _, result, _ in runs]}
for method, threshold in thresholds.items():
    passed[method] = [others[method].data[:, 0] >= threshold for *_, others in runs]

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.5), layout="constrained")
for (method, masks), style in zip(passed.items(), ["o-", "s--", "^:"], strict=True):
    found = [np.any(near & mask, axis=1).sum() for mask in masks]
    left.semilogx(trials, found, style, label=method, fillstyle="none")
    right.semilogx(
        trials, [np.sum(far & mask) for mask in masks], style, fillstyle="none"
    )
left.set(xlabel="Trials", ylabel="Patches found", yticks=[0, 1, 2], ylim=(-0.1, 2.1))
right.set(xlabel="Trials", ylabel="False sources")
left.legend(loc="lower right")
plt.show()

# %%
# The maps
# --------
# The same thresholds with few trials, and with many.

for planted, result, others in (runs[2], runs[-1]):
    figure = viz.plot_comparison(
        result,
        others,
        thresholds=thresholds,
        truth=planted.active,
        subjects_dir=head.subjects_dir,
    )
    figure.suptitle(f"{planted.evoked.nave} trials")

# sphinx_gallery_thumbnail_number = 3
