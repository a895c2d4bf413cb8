"""How clustering changes the correlations between gains."""

from typing import Any

import numpy as np
from scipy import sparse

from mne_ecdmtl import make_ecdmtl

from .heads import load_head


def correlations() -> dict[str, Any]:
    """Return histograms of the correlations between sources, and between clusters."""
    head = load_head("grad")
    operator = make_ecdmtl(head.info, head.forward, head.noise_cov, n_bootstraps=1)
    ensemble = operator._ensemble
    design, (clustering,) = ensemble.design, ensemble.clusterings
    levels = {
        "sources": (design.blocks[:, 0], design.graph),
        "clusters": (clustering.compress(design)[:, 0], clustering.neighbours),
    }
    results = {}
    for name, (columns, graph) in levels.items():
        matrix = np.abs(columns @ columns.T / design.n_rows)
        nearest = sparse.csr_array(graph > 0).multiply(matrix).max(axis=1).toarray()
        pairs = matrix[np.triu(np.ones(matrix.shape, bool), 1)]
        results[name] = {"mean": float(nearest.mean())} | {
            kind: np.histogram(values, 40, (0, 1), density=True)[0].tolist()
            for kind, values in {"neighbours": nearest, "pairs": pairs}.items()
        }
    return results
