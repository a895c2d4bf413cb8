"""A study of two conditions in real noise, and MNE's usual analysis of it."""

import mne
import numpy as np

from ..simulated.recorded import eegbci_recording, random_stretches

_TMIN, _N_TIMES, _N_TRIALS, _WINDOW = -0.2, 112, 40, 0.05
# In the head frame, in metres; each one's latency, and its gain in the first condition.
_SOURCES = ((-0.045, 0, 0.09), 0.1, 1.5), ((0.055, 0.02, 0.05), 0.25, 1)


def paired_study(count: int, forward: mne.Forward) -> list[list[mne.Evoked]]:
    """Return each person's two averages, with sources of 200 nA·m on any folds."""
    raw, rng = eegbci_recording(1, (3, 7, 11)).filter(0.5, 40), np.random.default_rng(0)
    recording, times = raw.get_data(), _TMIN + np.arange(_N_TIMES) / raw.info["sfreq"]
    gain, people = forward["sol"]["data"].reshape(len(recording), -1, 3), []
    for _ in range(count):
        noises = [random_stretches(recording, _N_TIMES, rng, _N_TRIALS) for _ in "ab"]
        data = np.mean(noises, axis=1)
        for place, latency, factor in _SOURCES:
            away = np.linalg.norm(
                forward["source_rr"] - rng.normal(place, 0.005), axis=1
            )
            field = gain[:, away.argmin()] @ rng.normal(0, 2e-7 / np.sqrt(3), 3)
            course = np.exp(-(((times - latency) / 0.025) ** 2) / 2)
            data += np.multiply.outer(
                [factor, 1], np.outer(field - field.mean(), course)
            )
        people.append(
            [
                mne.EvokedArray(x, raw.info, _TMIN, name, _N_TRIALS, baseline=(None, 0))
                for x, name in zip(data, "ab", strict=True)
            ]
        )
    return people


def dspm_cluster_test(people: list[list[mne.Evoked]], forward: mne.Forward) -> None:
    """Test the difference of each person's dSPM, averaged in windows like ours.

    Each person has an inverse for their own noise. All else is MNE's default.
    """
    maps = []
    for evokeds in people:
        info, data = evokeds[0].info, np.array([each.data for each in evokeds])
        epochs = mne.EpochsArray(data, info, tmin=_TMIN, baseline=(None, 0))
        noise_cov = mne.compute_covariance(epochs, tmax=0, method="diagonal_fixed")
        inverse = mne.minimum_norm.make_inverse_operator(info, forward, noise_cov)
        first, second = (mne.minimum_norm.apply_inverse(x, inverse) for x in evokeds)
        maps.append((first - second).bin(_WINDOW).data.T)
    adjacency = mne.spatial_src_adjacency(forward["src"])
    mne.stats.spatio_temporal_cluster_1samp_test(
        np.array(maps), adjacency=adjacency, seed=0
    )
