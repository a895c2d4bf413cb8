"""
Where and when, over a whole epoch
==================================

With no options, all sensors are used and the whole response is cut into windows. The
p-values are corrected over sources and windows together.
"""

# %%
import mne

from mne_ecdmtl import apply_ecdmtl, viz

mne.set_log_level("warning")

data_path = mne.datasets.sample.data_path()
folder, subjects_dir = data_path / "MEG" / "sample", data_path / "subjects"
evoked = mne.read_evokeds(
    folder / "sample_audvis-ave.fif", "Right visual", baseline=(None, 0)
)
forward = mne.read_forward_solution(folder / "sample_audvis-meg-eeg-oct-6-fwd.fif")
noise_cov = mne.read_cov(folder / "sample_audvis-cov.fif")

_, result = apply_ecdmtl(evoked, forward, noise_cov, return_result=True)
print(f"{evoked.nave} trials, {len(result.windows)} windows")
print(result.regions(subjects_dir=subjects_dir))

# %%
# When
# ----
# The windows before the stimulus are a check that comes free: they should be silent.
# Windows with a detection are shaded.

figure = viz.plot_time_course(result, evoked, subjects_dir=subjects_dir)

# %%
# Where
# -----
# By default each source shows its smallest p over all windows, which the correction
# allows. Pass ``time`` to see one window.

figure = viz.plot_comparison(
    result, views=["medial", "ventral"], subjects_dir=subjects_dir
)

# %%
# Regions as labels
# -----------------
# Each region is also an MNE label, to extract time courses from any source estimate.

labels = result.to_labels(alpha=0.05)
courses = mne.extract_label_time_course(result.amplitudes, labels, forward["src"])
for label, course in zip(labels, courses, strict=True):
    print(f"{label.name}: up to {1e9 * abs(course).max():.1f} nA·m a source")

# %%
# A report
# --------
# One call adds the table, the figures and a methods paragraph to an MNE report. Write
# it with ``report.save("visual.html")``.

report = mne.Report(title="Visual response")
viz.add_to_report(report, result, evoked=evoked, subjects_dir=subjects_dir)
