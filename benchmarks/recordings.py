"""What each method finds in the real auditory, visual and somatosensory responses."""

import warnings
from collections.abc import Iterator
from typing import Any

import mne
import numpy as np

from mne_ecdmtl import make_ecdmtl
from mne_ecdmtl.baselines import apply_baseline_inverse

from .heads import sample_folder, sample_recording

_SPANS = {
    "Left Auditory": (0.05, 0.1),
    "Right Auditory": (0.05, 0.12),
    "Left visual": (0.07, 0.12),
    "Right visual": (0.05, 0.1),
    "somatosensory": (0.03, 0.05),
}
# The paper's threshold for sLORETA, and the number of samples that it keeps.
_SLORETA_THRESHOLD, _N_SAMPLES = 3.0, 6


def analyse_recordings() -> dict[str, Any]:
    """Return, for each response and method, the peak, its place and the detections."""
    results = {}
    for name, evokeds, forward, noise_cov, picks in _recordings():
        inputs = evokeds[0].info, forward, noise_cov
        unclustered = make_ecdmtl(
            *inputs, picks=picks, scores="nodewise", n_clusters=None
        )
        published = {
            "d-MTLasso AR0": (unclustered, "white"),
            "d-MTLasso AR1": (unclustered, "ar1"),
            "ecd-MTLasso": (
                make_ecdmtl(*inputs, picks=picks, scores="nodewise"),
                "ar1",
            ),
        }
        default, places = make_ecdmtl(*inputs, picks=picks), _places(forward["src"])
        for evoked in evokeds:
            response = evoked.copy().crop(*_SPANS[evoked.comment])
            stc = apply_baseline_inverse(
                response, forward, noise_cov, picks=picks, window=None
            )
            row = {"sLORETA": _describe(stc, _SLORETA_THRESHOLD, places)}
            with warnings.catch_warnings(action="ignore"):
                few = response.copy().decimate(
                    (len(response.times) - 1) // (_N_SAMPLES - 1)
                )
                maps = {
                    method: operator.apply(few, window=None, noise_model=model)
                    for method, (operator, model) in published.items()
                }
                maps["default"] = default.apply(response)
            for method, result in maps.items():
                row[method] = _describe(result.neg_log10, -np.log10(0.05), places)
            results[f"{evoked.comment.capitalize()}, {name}"] = row
    return results


def _recordings() -> Iterator[tuple[str, list[mne.Evoked], Any, Any, str]]:
    yield "gradiometers", *sample_recording(), "grad"
    yield "EEG", *sample_recording(), "eeg"
    stem = sample_folder().parent / "ctf-somato" / "somato"
    if stem.parent.is_dir():
        evokeds = mne.read_evokeds(f"{stem}-ave.fif")[:1]
        forward = mne.read_forward_solution(f"{stem}-fwd.fif")
        yield "CTF", evokeds, forward, mne.read_cov(f"{stem}-cov.fif"), "meg"


def _places(src: mne.SourceSpaces) -> np.ndarray:
    """Name each source after its anatomical label."""
    places = [np.full(space["np"], "unknown", object) for space in src]
    subjects_dir = sample_folder() / "subjects"
    for label in mne.read_labels_from_annot("sample", subjects_dir=subjects_dir):
        places[label.hemi == "rh"][label.vertices] = label.name
    return np.concatenate(
        [p[space["vertno"]] for p, space in zip(places, src, strict=True)]
    )


def _describe(stc: Any, threshold: float, places: np.ndarray) -> dict[str, Any]:
    values = stc.data[:, 0]
    return {
        "peak": float(values.max()),
        "place": places[values.argmax()],
        "sources": int(np.sum(values >= threshold)),
        "labels": len(set(places[values >= threshold])),
    }
