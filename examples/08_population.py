"""
A population: the N170 to faces
===============================

Do people in general have a source that responds more to faces than to cars, and where?
These 20 are a sample, so they must agree on it. Each has an average for each condition.

The averages, at 28 electrodes, are from the ``eegusta`` package (Finos, Maffei and
Andreella), in the layout of the ERP CORE N170 study (Kappenman and others, 2021).
"""

# %%
import mne

from mne_ecdmtl import apply_ecdmtl_population, datasets, viz

mne.set_log_level("warning")

folder = mne.datasets.sample.data_path().parent / "n170"
people = {
    fname.name.removesuffix("-ave.fif"): mne.read_evokeds(fname, baseline=(None, 0))
    for fname in sorted(folder.glob("*.fif"))
}

head = datasets.make_template_head(people["sub-01"][0].info)
span = {"tmin": 0.11, "tmax": 0.16}
options = {"contrast": {"Faces": 1, "Cars": -1}, "return_result": True} | span
anatomy = {"subjects_dir": head.subjects_dir}

# %%
# The mean effect
# ---------------
# With no design, the test is whether the mean of the people's contrasts is other than
# zero. Each source has its effect, with a standard error over people. The table says
# which test shows it, and at least what share of the population has it.

_, result = apply_ecdmtl_population(people, head.forward, **options)
print(result.tracks(**anatomy))
figure = viz.plot_tracks(result, **anatomy)

# %%
# Each point is one person's moment at a focus.

figure = viz.plot_people(result, **anatomy)

# %%
# For a program of statistics, ``measure`` has a row for each source, person and
# condition. These sources were chosen because faces and cars differ there, so that
# difference must not be tested on them again.

table = result.measure(**span)
print(table.groupby(["source", "condition"])[["amplitude", "latency"]].mean())

# %%
# Two groups
# ----------
# A design has a row for each person, and ``effect`` weighs its columns. These data come
# with no such table, so we compare the first ten people with the last. Both halves have
# the response, and they should not differ.

design = {"half": ["first"] * 10 + ["last"] * 10}
_, halves = apply_ecdmtl_population(
    people, head.forward, design=design, effect={"last": 1}, **options
)
print(halves.foci())
