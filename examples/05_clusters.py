"""
d-, cd- and ecd-MTLasso, and the number of clusters
===================================================

The method has three layers: a *desparsified* multi-task Lasso gives p-values,
*clustering* tests neighbours together, and an *ensemble* of clusterings removes the
luck of any single one. Each layer is a setting of the same function.
"""

# %%
import mne

from mne_ecdmtl import apply_ecdmtl, datasets, simulation, viz

mne.set_log_level("warning")

head = datasets.make_template_head("vectorview")
planted = simulation.simulate_evoked(
    head.forward,
    head.info,
    head.noise_cov,
    centers=[2731, 7646, 3220],  # auditory, hand and visual areas
    nave=30,
)
drawing = {"truth": planted.active, "subjects_dir": head.subjects_dir}


def run(**options):
    """Return the result with these options."""
    inputs = planted.evoked, head.forward, head.noise_cov
    return apply_ecdmtl(*inputs, **options, return_result=True)[1]


# %%
# The three layers
# ----------------
# Without clusters (d), every source is a test to correct for. With one clustering (cd),
# whole clusters pass or fail, wherever their borders happen to lie. The ensemble (ecd)
# keeps what many clusterings agree on.

layers = {"cd-MTLasso": run(n_bootstraps=1), "ecd-MTLasso": run()}
figure = viz.plot_comparison(run(n_clusters=None), layers, **drawing)

# %%
# The number of clusters
# ----------------------
# Fewer clusters mean fewer tests, but coarser ones. The result's spatial tolerance
# follows their size, down to the smallest that :doc:`/validation` supports.

results = {count: run(n_clusters=count, n_bootstraps=25) for count in (200, 4000)}
for count, result in sorted((results | {1000: layers["ecd-MTLasso"]}).items()):
    n_detected = sum(region.size for region in result.regions())
    print(
        f"{count:4} clusters: {n_detected:3} sources detected, "
        f"tolerance {1000 * result.delta:.0f} mm"
    )

others = {f"{count} clusters": result for count, result in results.items()}
figure = viz.plot_comparison(layers["ecd-MTLasso"], others, **drawing)
title = figure.suptitle("The default of 1000 clusters, then fewer and more")
