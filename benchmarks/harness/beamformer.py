"""The usual analysis of band power: MNE's DICS, and a cluster permutation test."""

import mne
import numpy as np
from mne.beamformer import apply_dics_epochs, make_dics
from scipy import stats

from .scoring import LEVEL


def dics_cluster_test(
    epochs: mne.BaseEpochs,
    forward: mne.Forward,
    band: tuple[float, float],
    contrast: dict[str, int],
    n_permutations: int,
    seed: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Return each source's t, and a mask of the clusters that pass.

    One filter serves both conditions. Each trial's log power is tested, two-sided, in
    clusters of the sources with an uncorrected p of 0.05.
    """
    epochs = epochs.copy().apply_baseline((None, None))
    csd = mne.time_frequency.csd_multitaper(epochs, *band, bandwidth=2).mean()
    options = {"pick_ori": "max-power", "reduce_rank": "eeg" not in epochs}
    filters = make_dics(epochs.info, forward, csd, 0.05, real_filter=True, **options)
    epochs.filter(*band, method="iir")
    powers = [
        np.log(
            [np.mean(x.data**2, axis=1) for x in apply_dics_epochs(own, filters, True)]
        )
        for own in (epochs[name] for name in contrast)
    ]
    scores, clusters, pvalues, _ = mne.stats.permutation_cluster_test(
        powers,
        stats.t.isf(LEVEL / 2, len(epochs) - 2),
        n_permutations,
        stat_fun=mne.stats.ttest_ind_no_p,
        adjacency=mne.spatial_src_adjacency(forward["src"]),
        seed=seed,
    )
    detected = np.zeros(len(scores), bool)
    for (members,), pvalue in zip(clusters, pvalues, strict=True):
        detected[members] = pvalue <= LEVEL
    return scores, detected
