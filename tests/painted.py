"""Results whose maps and foci are painted by hand, for tables and figures."""

from dataclasses import fields, replace
from functools import cache

import mne
import numpy as np
from matplotlib.text import Text

from mne_ecdmtl import apply_ecdmtl
from mne_ecdmtl.result._findings import FocusRecord, SourceRecord
from mne_ecdmtl.result._kinds import make_result
from mne_ecdmtl.simulation import simulate_evoked

# Millimetres in the template, whose MRI frame is MNI space.
LEFT, RIGHT, DEEP = (-55, -27, 8), (40, -25, 52), (14, -14, 7)
HOSTILE = '=1+1,"<script>alert(1)</script>$\\x$'
ORBITOFRONTAL, OCCIPITAL_POLE = (-22, 35, -18), (-14, -103, -2)
# The moment of every painted focus, in A·m.
DIRECTION, COURSE = np.array([0.6, 0, -0.8]), 1e-9 * np.array([-5, 1, 9, 30, 12, 2])


@cache
def computed(head):
    """Return noise in three windows of 10 ms, and the method's result on it."""
    inputs = head.forward, head.info, head.noise_cov
    evoked = simulate_evoked(*inputs, n_patches=0, n_times=18).evoked
    options = {"window": 0.01, "n_bootstraps": 2, "picks": "grad"}
    return evoked, apply_ecdmtl(
        evoked, head.forward, head.noise_cov, return_result=True, **options
    )[1]


def positions(head):
    src = head.forward["src"]
    in_head = np.concatenate([space["rr"][space["vertno"]] for space in src])
    return 1000 * mne.transforms.apply_trans(head.trans, in_head)


def nearest(head, point):
    return int(np.linalg.norm(positions(head) - point, axis=1).argmin())


def painted(head, spots=(), foci=(), tracks=None, **changes):
    """Make a result whose p is 1 but at the spots: (rows, window, log10 of p).

    Each of ``foci`` is a source of its own, with no course. None gives no sources.
    """
    like = computed(head)[1]
    log_p = np.zeros_like(like.pvalues.data)
    for rows, window, log10_p in spots:
        log_p[rows, window] = log10_p * np.log(10)
    if tracks is None and foci is not None:
        foci = [replace(x, map_log_p=log_p[x.peak, x.window]) for x in foci]
        tracks = [
            SourceRecord(**vars(x), foci=[x], window_log_p=None, onset_log_p=None)
            for x in foci
        ]
    found = {"log_p": log_p, "window_log_p": None, "sources": tracks}
    found |= {x: changes.pop(x) for x in vars(like._findings) if x in changes}
    held = {each.name: getattr(like, each.name) for each in fields(like)}
    findings = replace(like._findings, **found)
    return make_result(findings, **held | {"delta": 0.02} | changes)


def focus(rows, window=0, log10_p=-4, radius=0.008, **measures):
    """Make a record whose peak is the first of its rows."""
    rows = np.atleast_1d(rows)
    weights = 1 / np.arange(1, len(rows) + 1)
    measures |= {
        "times": window / 100 + np.arange(6) / 600,
        "orientation": DIRECTION,
        "moment": np.outer(DIRECTION, COURSE),
        "goodness": np.linspace(0.1, 0.6, 6),
    }
    place = int(rows[0]), radius, rows, 0.95 * weights / weights.sum()
    return FocusRecord(window, log10_p * np.log(10), 0, *place, 0.0, (), measures)


def track(rows, log10_p=-4, radius=0.008):
    """Make one that is shown in the middle window, active by its second sample."""
    amplitude = np.r_[np.zeros(6), COURSE, np.zeros(6)]
    best = focus(rows, 1, log10_p, radius)
    measures = {
        "times": np.arange(18) / 600,
        "orientation": DIRECTION,
        "goodness": np.zeros(18),
        "amplitude": amplitude,
        "standard_error": np.linspace(1e-9, 2e-9, 18),
    }
    return SourceRecord(
        **vars(best) | {"measures": measures},
        foci=[best],
        window_log_p=np.array([0, best.log_p, 0]),
        onset_log_p=best.log_p * (np.arange(18) >= 7),
    )


def coarse_volume(template):
    return template(space="volume", spacing=0.015)


def disc(head, center):
    """Return a source and its neighbours, by MNE's adjacency."""
    adjacency = mne.spatial_src_adjacency(head.forward["src"]).tocsr()
    return np.union1d(adjacency[[center]].indices, center)


def words(figure):
    figure.draw_without_rendering()
    return " ".join(" ".join(t.get_text() for t in figure.findobj(Text)).split())


def restricted(head):
    """Return the head with sources only near ``LEFT``, and their former rows."""
    away = np.linalg.norm(positions(head) - LEFT, axis=1)
    rows = np.flatnonzero(away < 25)
    label = mne.Label(head.forward["src"][0]["vertno"][rows], hemi="lh")
    forward = mne.forward.restrict_forward_to_label(head.forward, label)
    return replace(head, forward=forward), rows


def as_epochs(head, **responses):
    """Return 20 trials of each response, named by keyword, in white noise."""
    info = next(iter(responses.values())).info
    signals = np.repeat([each.data for each in responses.values()], 20, axis=0)
    signals = np.pad(signals, [(0, 0), (0, 0), (30, 0)])
    scale = np.sqrt(np.diag(head.noise_cov.data))[:, None]
    data = signals + scale * np.random.default_rng(0).standard_normal(signals.shape)
    codes = np.repeat(np.arange(len(responses)), 20) + 1
    events = np.c_[100 * np.arange(len(codes)), 0 * codes, codes]
    event_id = {name: code for code, name in enumerate(responses, 1)}
    return mne.EpochsArray(data, info, events, -30 / info["sfreq"], event_id)


def painted_group(head, n_foci=2):
    """Make three people, whose evidence for focus k is k, k + 1 and k + 2."""
    foci = [
        focus(
            *(40 * k, k % 3, -20 + k),
            evidence=k + np.arange(3.0),
            amplitudes=1e-9 * np.array([7.25, -2, k]),
            moments=np.zeros((3, 3, 6)),
        )
        for k in range(n_foci)
    ]
    return painted(head, foci=foci, people=["Ann", HOSTILE, "Cy"], min_people=2)
