"""
Band power: the beta rhythm of a moving hand
============================================

Moving a hand weakens the 13 to 30 Hz rhythm of the sensorimotor cortex. The rhythm has
no phase that trials share, so it vanishes from their average.

The EDF files are those of person 1 of PhysioNet's EEG Motor Movement/Imagery data set
(Schalk and others, 2004), which :func:`mne.datasets.eegbci.load_data` downloads.
"""

# %%
import mne

from mne_ecdmtl import apply_ecdmtl_power, datasets, viz

mne.set_log_level("warning")
folder = mne.datasets.sample.data_path().parent / "eegbci"
runs = [mne.io.read_raw_edf(folder / f"S001R{run:02}.edf") for run in (3, 7, 11)]
raw = mne.concatenate_raws(runs)
mne.datasets.eegbci.standardize(raw)
events, _ = mne.events_from_annotations(raw, {"T0": 1, "T1": 2, "T2": 2})
epochs = mne.Epochs(raw, events, {"rest": 1, "fist": 2}, 0.5, 3.5, baseline=None)

head = datasets.make_template_head(epochs.info)
options = {"fmin": 13, "fmax": 30, "contrast": {"fist": 1, "rest": -1}}
_, result = apply_ecdmtl_power(epochs, head.forward, **options, return_result=True)
print(result.tracks())
inputs = {"evoked": epochs, "forward": head.forward}
figure = viz.plot_comparison(result, **inputs, subjects_dir=head.subjects_dir)

# %%
# Both rows are of the same trials, and only the first has a threshold with an error
# rate. Each source also has its spectrum, in each condition.

figure = viz.plot_spectra(result)
