"""A single-trial noise covariance: the sensors' own noise and the brain's."""

import mne
import numpy as np

# These levels match the covariance of MNE's sample recording (0 to 40 Hz).
_SENSOR_NOISE = {"grad": 2.2e-12, "mag": 2.5e-14, "eeg": 1.5e-6}
# In A·m along each axis: the root of the variance summed over all sources.
_BACKGROUND = 4.5e-8
_N_SAMPLES = 100_000


def make_noise_cov(info: mne.Info, forward: mne.Forward) -> mne.Covariance:
    """Add sensor noise to independent activity at all sources of a free forward."""
    gain = forward["sol"]["data"].astype(float)
    background = _BACKGROUND**2 / forward["nsource"] * (gain @ gain.T)
    # The rows put MEG first, whatever the order of forward.ch_names.
    names = list(forward["sol"]["row_names"])
    kinds = info.get_channel_types(names)
    own = np.array([_SENSOR_NOISE[kind] for kind in kinds])
    return mne.Covariance(
        background + np.diag(own**2),
        names,
        bads=[name for name in info["bads"] if name in names],
        projs=[],
        nfree=_N_SAMPLES,
    )
