"""
A first map
===========

Plant two sources in a template head, and find them again. Nothing is downloaded.
"""

# %%
# Three inputs
# ------------
# The method needs an evoked response, a forward solution and a noise covariance. Here
# a template head gives the last two, and the response is simulated: 50 ms of activity
# in the left auditory cortex and the right hand area, averaged over 60 trials.

import mne

from mne_ecdmtl import apply_ecdmtl, datasets, simulation, viz

mne.set_log_level("warning")

head = datasets.make_template_head("vectorview")
planted = simulation.simulate_evoked(
    head.forward,
    head.info,
    head.noise_cov,
    centers=[2731, 7646],  # indices of the forward's sources
    n_times=31,
    nave=60,
    noise="filtered",
)

# %%
# One call
# --------
# ``stc`` is a plain MNE source estimate of p-values, already corrected for the number
# of tests. The first call ever also compiles the solvers.

stc, result = apply_ecdmtl(
    planted.evoked, head.forward, head.noise_cov, return_result=True
)
print(f"{(stc.data <= 0.05).sum()} of {len(stc.data)} sources are detected")

# %%
# A table and a figure
# --------------------
# Detections that touch form a region. Each says that a source is active within
# ``result.delta`` of it.

print(result.regions(alpha=0.05, subjects_dir=head.subjects_dir))
print(f"Spatial tolerance: {1000 * result.delta:.0f} mm")

figure = viz.plot_comparison(
    result, truth=planted.active, views="lateral", subjects_dir=head.subjects_dir
)

# %%
# With a display and the ``brain`` extra, this opens the same map in MNE's interactive
# viewer: ``result.plot(subjects_dir=head.subjects_dir)``.
#
# Do the assumptions hold?
# ------------------------
# What the sources leave unexplained should look like Gaussian noise.

figure = viz.plot_diagnostics(result)
