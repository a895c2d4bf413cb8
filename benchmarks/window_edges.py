"""How a weak, real response's p-value moves with its window's edges.

Run ``python -m benchmarks.window_edges``.
"""

from itertools import product

import mne

from mne_ecdmtl import make_ecdmtl

from .heads import sample_recording


def main() -> None:
    """Move each edge of the right visual 50-100 ms window by one sample."""
    mne.set_log_level("ERROR")
    evokeds, forward, noise_cov = sample_recording()
    evoked = evokeds[3]
    operator = make_ecdmtl(evoked.info, forward, noise_cov, picks="grad", n_jobs=-1)
    period = 1 / evoked.info["sfreq"]
    for start, stop in product((-1, 0, 1), repeat=2):
        span = {"tmin": 0.05 + start * period, "tmax": 0.1 + stop * period}
        result = operator.apply(evoked, **span, n_jobs=-1)
        print(
            f"edges {start:+} {stop:+}: p = {result.pvalues.data.min():.1g}, "
            f"{result.diagnostics['n_components'][0]} components, "
            f"mean support {result.diagnostics['support_sizes'].mean():.0f}"
        )


if __name__ == "__main__":
    main()
