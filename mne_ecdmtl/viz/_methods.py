"""A result's settings, as a paragraph for a paper."""

from importlib.metadata import version

import numpy as np

from .._levels import format_span
from ..result import ECDMTLResult
from ._common import method_name

CITATION = (
    "Chevalier, J.-A., Gramfort, A., Salmon, J. and Thirion, B. (2020). Statistical "
    "control for spatio-temporal MEG/EEG source imaging with desparsified multi-task "
    "Lasso. Advances in Neural Information Processing Systems 33."
)
_NOISE_MODELS = {
    "ar1": "The noise was modelled as first-order autoregressive in time.",
    "white": "The noise was modelled as white in time.",
}


def methods_paragraph(result: ECDMTLResult, alpha: float) -> str:
    """Say what was done, exactly enough to do it again."""
    opening = (
        f"Sources were tested with the {method_name(result)} (Chevalier et al., 2020), "
        f"using mne-ecdmtl {version('mne-ecdmtl')} and MNE-Python {version('mne')}."
    )
    closing = (
        "P-values were Bonferroni-corrected over clusters and windows, and thresholded "
        f"at {alpha:g}. A detection indicates an active source within "
        f"{1000 * result.delta:.0f} mm."
    )
    parts = (_model, _clusters, _windows, _noise, _scores)
    return " ".join([opening, *(part(result) for part in parts), closing])


def _model(result: ECDMTLResult) -> str:
    facts, sources = result.diagnostics, result._sources
    loose = facts["settings"]["loose"]
    if result._moments.ndim == 2:
        orientation = "of fixed orientation"
    elif isinstance(loose, dict):
        kinds = " and ".join(kind for kind in sorted(loose) if loose[kind])
        orientation = f"(of free orientation in {kinds} spaces only)"
    elif sources.kind == "mixed" and loose == "auto":
        orientation = "(normal to the cortex, and of free orientation elsewhere)"
    else:
        orientation = "of free orientation"
    return (
        f"The model had {len(sources.positions)} {sources.kind} sources {orientation} "
        f"and {len(facts['channels'])} channels, whitened to rank {facts['rank']}."
    )


def _clusters(result: ECDMTLResult) -> str:
    settings = result.diagnostics["settings"]
    if method_name(result) == "d-MTLasso":
        return "Each source was its own cluster."
    grouped = (
        f"Sources were grouped into {settings['n_clusters']} connected clusters by "
        "Ward's method"
    )
    if settings["n_bootstraps"] == 1:
        return f"{grouped}."
    seed = "" if settings["rng"] is None else f", seed {settings['rng']}"
    return (
        f"{grouped}, {settings['n_bootstraps']} times on random subsets of the "
        f"whitened sensors (subsample {settings['subsample']:g}{seed}), and the maps "
        f"were combined by adaptive quantile aggregation (gamma_min "
        f"{settings['gamma_min']:g})."
    )


def _windows(result: ECDMTLResult) -> str:
    windows, step = result.windows, result.diagnostics["settings"]["step"]
    opening = f"The span from {format_span(windows[0, 0], windows[-1, 1])} was tested"
    if len(windows) == 1:
        return f"{opening} as one window."
    length = 1000 * (np.ptp(windows[0]) + 1 / result._sfreq)
    sliding = "" if step is None else f", in steps of {1000 * step:g} ms"
    return f"{opening} in {len(windows)} windows of {length:.3g} ms{sliding}."


def _noise(result: ECDMTLResult) -> str:
    facts = result.diagnostics
    return _NOISE_MODELS.get(
        facts["settings"]["noise_model"],
        f"Each window was reduced to at most {facts['n_components'].max()} cosine "
        "components, whose full noise covariance was estimated from the residuals.",
    )


def _scores(result: ECDMTLResult) -> str:
    settings = result.diagnostics["settings"]
    if settings["scores"] == "nodewise":
        return (
            "Score vectors came from nodewise Lassos, with a penalty of "
            f"{settings['score_penalty']:g} times its largest useful value."
        )
    return (
        "Score vectors were mne-ecdmtl's adaptive ones, not the published nodewise "
        "ones; their error control rests on simulations rather than on proof."
    )
