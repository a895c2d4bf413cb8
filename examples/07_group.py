"""
A group: the N170 to faces
==========================

Faces evoke a larger negativity than cars, over the back of the head. Where do the
people of a study have its source?

The averages of 20 people, at 28 electrodes, are from the ``eegusta`` package (Finos,
Maffei and Andreella), in the layout of the ERP CORE N170 study (Kappenman and others,
2021). There are no trials, covariances or MRIs.
"""

# %%
import mne

from mne_ecdmtl import apply_ecdmtl_group, datasets, make_ecdmtl, viz

mne.set_log_level("warning")

contrasts = {}
for fname in sorted((mne.datasets.sample.data_path().parent / "n170").glob("*.fif")):
    pair = mne.read_evokeds(fname, ["Faces", "Cars"], baseline=(None, 0))
    contrasts[fname.name.removesuffix("-ave.fif")] = mne.combine_evoked(pair, [1, -1])

info = contrasts["sub-01"].info
head = datasets.make_template_head(info)
span, anatomy = {"tmin": 0.11, "tmax": 0.16}, {"subjects_dir": head.subjects_dir}

# %%
# One person at a time
# --------------------
# With so few electrodes, most people's own maps are empty. Counting detections
# would throw most of the evidence away.

alone = make_ecdmtl(info, head.forward).apply_epochs([*contrasts.values()], **span)
count = sum(each.pvalues.data.min() <= 0.05 for each in alone)
print(f"{count} of {len(alone)} people have a detection of their own")

# %%
# Together
# --------
# The group test pools their evidence. A detection says that at least ``min_people``
# have a source within ``delta``, so no one person can carry it. The lower rows are the
# means of the people's sLORETA and dSPM.

_, group = apply_ecdmtl_group(contrasts, head.forward, **span, return_result=True)
print(f"At least {group.min_people} people, within {1000 * group.delta:.0f} mm")
print(group.foci(**anatomy))
inputs = {"evoked": contrasts, "forward": head.forward}
figure = viz.plot_comparison(group, **inputs, **anatomy)

# %%
# Who carries it
# --------------
# Evidence above 0 speaks for a source in that person.

figure = viz.plot_people(group, **anatomy)

# %%
# Its time course
# ---------------
# A group's track is the mean of the people's courses, over the whole response, and its
# band is that of a mean over people.

figure = viz.plot_tracks(group, **anatomy)
