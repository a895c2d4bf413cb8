"""The foci of real responses whose places are known, with default settings.

It reads MNE-sample-data and, beside it, ``auditory-55``, ``ctf-somato``,
``eeglab-visual`` and ``n170``. The exit status is 1 if a response has no focus within
40 mm of an expected place, or if anything is claimed before a stimulus.
"""

import argparse
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import mne
import numpy as np
from scipy.spatial.distance import cdist

from mne_ecdmtl import ECDMTLResult, apply_ecdmtl

from ..harness.data import data_folder, sample_recording, subjects_dir
from ..harness.scoring import LEVEL
from ..harness.store import save_results
from ..simulated.recorded import eeglab_recording, n170_contrasts, template_under

Mni = tuple[int, int, int]

_AUDITORY = (-52, -28, 7), (52, -22, 7)
_LEFT_OCCIPITAL, _RIGHT_OCCIPITAL = (-8, -83, -5), (26, -92, 1)
_POSTCENTRAL, _FUSIFORM = (-46, -26, 40), (38, -62, -12)
_REACH = 40  # mm


class Response(NamedTuple):
    """A recording, a span, and the places in MNI space that should be active in it."""

    name: str
    inputs: tuple[Any, ...]  # of apply_ecdmtl
    subjects_dir: Path
    span: tuple[float, float]
    expected: tuple[Mni, ...]
    possible: tuple[Mni, ...] = ()  # may be active, but need not be found


def responses() -> Iterator[Response]:
    """Read the recordings one by one."""
    evokeds, forward, noise_cov = sample_recording()
    by_name, anatomy = {each.comment: each for each in evokeds}, subjects_dir()
    file = data_folder("auditory-55") / "left_auditory-ave.fif"
    inputs = mne.read_evokeds(file, 0, baseline=(None, 0)), forward, noise_cov
    yield Response("Left ear, 55 trials", inputs, anatomy, (0.07, 0.12), _AUDITORY)
    for name, condition, span, place, *others in (
        ("Right ear", "Right Auditory", (0.06, 0.11), *_AUDITORY),
        ("Left visual field", "Left visual", (0.07, 0.12), _RIGHT_OCCIPITAL),
        ("Right visual field", "Right visual", (0.05, 0.1), _LEFT_OCCIPITAL),
    ):
        evoked = by_name[condition].copy().pick("grad")
        inputs = evoked, forward, noise_cov
        title = f"{name}, {evoked.nave} trials"
        yield Response(title, inputs, anatomy, span, (place,), tuple(others))

    stem = data_folder("ctf-somato") / "somato"
    inputs = (
        mne.read_evokeds(f"{stem}-ave.fif", 0),
        mne.read_forward_solution(f"{stem}-fwd.fif"),
        mne.read_cov(f"{stem}-cov.fif"),
    )
    yield Response("Somatosensory, CTF", inputs, anatomy, (0.03, 0.05), (_POSTCENTRAL,))

    raw = eeglab_recording()
    head = template_under("eeglab", raw.info)
    epochs = mne.Epochs(raw, event_id="square", tmin=-0.2, tmax=0.5, preload=True)
    yield Response(
        f"Visual targets, {len(epochs)} EEG trials",
        (epochs, head.forward),
        head.subjects_dir,
        (0.08, 0.23),
        (_RIGHT_OCCIPITAL,),
    )

    faces = mne.grand_average(n170_contrasts()[::2])
    head = template_under("n170", faces.info)
    yield Response(
        "Faces less cars, mean of 20 people's EEG",
        (faces, head.forward),
        head.subjects_dir,
        (0.11, 0.16),
        (_FUSIFORM,),
    )


def analyse(response: Response) -> dict[str, Any]:
    """Test the response's span, and then all that comes before its stimulus."""
    during = _apply(response, *response.span)
    before = _apply(response, None, -1 / response.inputs[0].info["sfreq"])
    foci = list(during.foci(LEVEL, subjects_dir=response.subjects_dir))
    places = response.expected + response.possible
    distances = cdist(np.array([f.mni for f in foci]).reshape(-1, 3), places)
    reached = (distances <= _REACH).any(axis=0)
    p_before = min(before.pvalues.data.min(), before.window_pvalues.min())
    p_before = min([p_before, *(focus.pvalue for focus in before.foci(LEVEL))])
    return {
        "span": response.span,
        "delta": during.delta,
        "map": float(during.neg_log10.data.max()),
        "window p": float(during.window_pvalues.min()),
        "p before": float(p_before),
        "found": bool(reached[: len(response.expected)].all()),
        "warnings": during.diagnostics["warnings"],
        "foci": [
            {
                "span": [focus.tmin, focus.tmax],
                "name": focus.name,
                "hemi": focus.hemi,
                "mni": np.round(focus.mni).astype(int).tolist(),
                "neg_log10": focus.neg_log10,
                "radius": focus.radius,
                "from expected": float(away.min() / 1000),
            }
            for focus, away in zip(foci, distances, strict=True)
        ],
    }


def main() -> int:
    """Analyse and save all responses, and return the exit status."""
    argparse.ArgumentParser(description=__doc__).parse_args()
    mne.set_log_level("ERROR")
    results = {}
    for response in responses():
        results[response.name] = row = analyse(response)
        verdict = "found" if row["found"] else "NOT FOUND"
        print(
            f"{response.name}: {verdict}; p before the stimulus {row['p before']:.2g}"
        )
        for focus in row["foci"]:
            print(
                "    {hemi} {name} at {mni}, -log10 p {neg_log10:.1f}".format(**focus),
                f"{1000 * focus['from expected']:.0f} mm from the expected place",
                sep=", ",
                flush=True,
            )
    save_results("recordings", results)
    return int(any(not r["found"] or r["p before"] <= LEVEL for r in results.values()))


def _apply(response: Response, tmin: float | None, tmax: float) -> ECDMTLResult:
    # Results keep their warnings, which are saved.
    with warnings.catch_warnings(action="ignore"):
        _, result = apply_ecdmtl(
            *response.inputs, tmin=tmin, tmax=tmax, return_result=True
        )
    return result


if __name__ == "__main__":
    raise SystemExit(main())
