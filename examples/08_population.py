"""
A population: the N170 to faces
===============================

Do people in general have a source that responds more to faces than to cars, and where?
These 20 are a sample, so they must agree on it, in its place and in its direction.

The averages, at 28 electrodes, are from the ``eegusta`` package (Finos, Maffei and
Andreella), in the layout of the ERP CORE N170 study (Kappenman and others, 2021).
"""

# %%
import mne

from mne_ecdmtl import apply_ecdmtl_population, datasets, viz

mne.set_log_level("warning")

contrasts = {}
for fname in sorted((mne.datasets.sample.data_path().parent / "n170").glob("*.fif")):
    pair = mne.read_evokeds(fname, ["Faces", "Cars"], baseline=(None, 0))
    contrasts[fname.name.removesuffix("-ave.fif")] = mne.combine_evoked(pair, [1, -1])

head = datasets.make_template_head(contrasts["sub-01"].info)
options = {"tmin": 0.11, "tmax": 0.16, "return_result": True}
anatomy = {"subjects_dir": head.subjects_dir}

# %%
# The mean effect
# ---------------
# With no design, the test is whether the mean of the people's contrasts is other than
# zero. Each source has its effect, with a standard error over people.

_, result = apply_ecdmtl_population(contrasts, head.forward, **options)
print(result.tracks(**anatomy))
figure = viz.plot_tracks(result, **anatomy)

# %%
# Each point is one person's moment at a focus.

figure = viz.plot_people(result, **anatomy)

# %%
# Two groups
# ----------
# A design has a row for each person, and ``effect`` weighs its columns. These data come
# with no such table, so we compare the first ten people with the last. Both halves have
# the response, and they should not differ.

design = {"half": ["first"] * 10 + ["last"] * 10}
_, halves = apply_ecdmtl_population(
    contrasts, head.forward, design=design, effect={"last": 1}, **options
)
print(halves.foci())
