"""
Auditory and visual responses
=============================

Map real responses from MNE's *sample* data, beside sLORETA and dSPM on the same
channels, sources and windows.
"""

# %%
import mne

from mne_ecdmtl import apply_ecdmtl, baselines, viz

mne.set_log_level("warning")

data_path = mne.datasets.sample.data_path()
folder, subjects_dir = data_path / "MEG" / "sample", data_path / "subjects"
forward = mne.read_forward_solution(folder / "sample_audvis-meg-eeg-oct-6-fwd.fif")
noise_cov = mne.read_cov(folder / "sample_audvis-cov.fif")


def compare(condition, tmin, tmax):
    """Test one window of one condition on the gradiometers."""
    evoked = mne.read_evokeds(
        folder / "sample_audvis-ave.fif", condition, baseline=(None, 0)
    )
    inputs = evoked, forward, noise_cov
    options = {"tmin": tmin, "tmax": tmax, "window": None, "picks": "grad"}
    _, result = apply_ecdmtl(*inputs, **options, return_result=True)
    others = {
        method: baselines.apply_baseline_inverse(*inputs, method, **options)
        for method in ("sLORETA", "dSPM")
    }
    print(f"{condition}, {evoked.nave} trials")
    print(result.regions(subjects_dir=subjects_dir))
    viz.plot_comparison(result, others, subjects_dir=subjects_dir)


# %%
# Visual responses
# ----------------
# A checkerboard in one half of the visual field drives the occipital cortex of the
# opposite hemisphere. sLORETA and dSPM come with no threshold, so they are cut at half
# of their peak.

compare("Right visual", 0.05, 0.1)

# %%

compare("Left visual", 0.07, 0.12)

# %%
# An auditory response
# --------------------
# A tone drives the superior temporal cortex on both sides. Whether either side passes
# depends on the number of trials. The lower rows cannot tell you: half of a peak always
# leaves something to see, however weak the evidence.

compare("Right Auditory", 0.05, 0.12)
