"""
A volume source space
=====================

The same call works on a grid that fills the skull. Orientations are then free. This
response is simulated, on the template head.
"""

# %%
import mne

from mne_ecdmtl import apply_ecdmtl, datasets, simulation, viz

mne.set_log_level("warning")

head = datasets.make_template_head("vectorview", space="volume", spacing=0.01)
src = head.forward["src"]
planted = simulation.simulate_evoked(
    head.forward,
    head.info,
    head.noise_cov,
    centers=[1056, 1732],  # left temporal and right parietal grid points
    radius=0,
    amplitude=5e-8,
    nave=100,
)

inputs = {
    "evoked": planted.evoked,
    "forward": head.forward,
    "noise_cov": head.noise_cov,
}
stc, result = apply_ecdmtl(**inputs, return_result=True)
print(type(stc).__name__)
print(result.foci(subjects_dir=head.subjects_dir))

# %%
# Seen through the brain
# ----------------------
# Each view shows the best value along the line of sight. For a subject with an
# ``aseg.mgz``, the table above also names the structures.

figure = viz.plot_comparison(
    result, **inputs, truth=planted.active, subjects_dir=head.subjects_dir
)

# %%
# On the MRI
# ----------
# ``result.plot`` gives MNE's slice viewer, at the most significant source. To export
# the map, use ``result.neg_log10.save_as_volume("map.nii.gz", src)``.

figure = result.plot(src=src, subjects_dir=head.subjects_dir)
