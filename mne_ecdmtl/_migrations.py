"""Saved states of every earlier format, brought to today's.

Format 2 adds the foci, the windows' p-values and the checks of the sensors.
Format 3 adds the head's error, the eyes and the cerebellum.
Format 4 has the moments' factors in place of the moments.
Format 5 adds the tracks and the labels.
Formats 6 and 7 add the results of a design, of a population and of band power.
Format 8 adds pairs, and lets a nodewise operator leave its scores to the trials.
Format 9 has one kind of result, with one record for each source.
Format 10 adds what ``measure`` needs, prevalence, and a population's tests.

No value is changed or made up. So an old focus keeps its own place and moment, and an
old result that had no tracks has none.
"""

from typing import Any

import numpy as np

from ._types import Array

State = dict[str, Any]
_PLACE = "window", "log_p", "peak", "radius", "sources", "weights"
_HELD = "windows", "sfreq", "comment", "delta", "head_error", "label_names", "people"
_OF_CONTRAST = "min_people", "design", "effect", "tested"


def migrate(version: int, kind: str, state: State) -> State:
    """Return an operator's or a result's state as today's format has it."""
    if kind == "operator":
        of_format_1 = {"vector": state["directions"].shape[1] > 1, "covariance": "full"}
        return {"outside": None} | state | {"settings": of_format_1 | state["settings"]}
    return state if version >= 9 else _result(kind, state)


def _result(kind: str, old: State) -> State:
    new = {name: old[name] for name in (*_HELD, *_OF_CONTRAST) if name in old}
    new |= {"geometry": old["sources"], "delta_along": old.get("delta_along", "cortex")}
    if kind == "power result":
        new["band"] = tuple(old["diagnostics"]["band"])
        new["baseline"] = old["baseline"] and tuple(old["baseline"])
        masks = zip(old["condition_names"], old["condition_masks"], strict=True)
        new["conditions"] = dict(masks)
    kept = "log_p", "diagnostics", "window_log_p", "label_log_p", "weights"
    new["findings"] = {name: old.get(name) for name in kept} | {
        "moments": _moments(old["moments"]) | {"first_time": old["first_time"]},
        "sources": None if old.get("foci") is None else _sources(old),
    }
    return new


def _moments(old: State | Array) -> State:
    """Write the whole array of formats 1 to 3 as one window's factors."""
    if isinstance(old, dict):
        return old
    samples, courses = np.array([[0, old.shape[-1]]]), np.eye(old.shape[-1])
    return {"samples": samples, "normals": None, "factors": [(old, courses)]}


def _sources(old: State) -> list[State]:
    """Give each focus to its track, or with no tracks make it a source of its own."""
    foci = [_record(each, old) for each in old["foci"]]
    if old.get("tracks") is None:
        in_window = np.eye(len(old["windows"]))
        return [
            each
            | {"window_log_p": each["log_p"] * in_window[each["window"]]}
            | {"foci": [each], "onset_log_p": None}
            for each in foci
        ]
    tests, places = ("window_log_p", "onset_log_p"), old["sources"]["positions"]
    sources: list[State] = [
        _record({x: y for x, y in each.items() if x not in tests}, old)
        | {name: each[name] for name in tests}
        | {"foci": []}
        for each in old["tracks"]
    ]
    for focus in foci:
        # A track has the p-value of its best focus in each window.
        log_p = np.array([x["window_log_p"][focus["window"]] for x in sources])
        peaks = places[[x["peak"] for x in sources]]
        away = np.linalg.norm(peaks - places[focus["peak"]], axis=1)
        owner = np.lexsort((away, log_p > focus["log_p"], log_p != focus["log_p"]))[0]
        sources[owner]["foci"].append(focus)
    return sources


def _record(saved: State, old: State) -> State:
    """Tell the place of a focus or a track from what is measured of it."""
    measures = dict(saved)
    record = {name: measures.pop(name) for name in _PLACE}
    record["map_log_p"] = float(old["log_p"][record["peak"], record["window"]])
    record["pair_chance"] = measures.pop("pair_chance", 0.0)
    record["alternatives"] = tuple(measures.pop("alternatives", ()))
    steps = np.arange(len(measures["goodness"])) / old["sfreq"]
    measures["times"] = measures.pop("first_time") + steps
    if "orientation" not in measures:
        axis = np.linalg.svd(measures["moment"], full_matrices=False).U[:, 0]
        peak = max(axis @ measures["moment"], key=abs)
        measures["orientation"] = -axis if peak < 0 else axis
    if "densities" in measures:
        names, densities = measures.pop("spectrum_names"), measures.pop("densities")
        measures["spectra"] = dict(zip(names, densities, strict=True))
    return record | {"measures": measures}
