"""A strong source under a head that is not the forward's, and doubtful places."""

import mne
import numpy as np
import pytest
from helpers import LEFT, detections, distances, most_errors, nearest, noise, plant

from mne_ecdmtl import make_ecdmtl, read_ecdmtl
from mne_ecdmtl.datasets import make_template_head

pytestmark = pytest.mark.slow

N_TIMES = 30


@pytest.fixture(scope="module")
def cap(shared_folder):
    montage = mne.channels.make_standard_montage("biosemi64")
    blank = mne.EvokedArray(
        np.zeros((64, 1)), mne.create_info(montage.ch_names, 600, "eeg")
    )
    info = blank.set_montage(montage).set_eeg_reference(projection=True).info
    head = make_template_head(
        info, spacing="ico3", subjects_dir=shared_folder / "subjects"
    )
    return head, make_ecdmtl(head.info, head.forward, head.noise_cov)


def in_noise(head, field, rng=0):
    evoked = noise(head, n_times=N_TIMES, rng=rng)
    evoked.data += np.outer(field - field.mean(), np.hanning(N_TIMES))
    return evoked


def under_a_crooked_cap(head, n_places, rng):
    """Return places off the grid, and their fields at electrodes 5 mm and 3 % off."""
    info, points = head.info.copy(), head.forward["source_rr"]
    for channel in info["chs"]:
        channel["loc"][:3] += rng.normal(0, 0.003, 3)
    places = 0.95 * rng.choice(points[points[:, 2] > 0.05], n_places)
    axes = rng.standard_normal(places.shape)
    axes /= np.linalg.norm(axes, axis=1, keepdims=True)
    ones = np.ones(n_places)
    dipoles = mne.Dipole(np.arange(n_places), places, ones, axes, ones)
    forward = mne.make_forward_dipole(dipoles, head.bem, info, head.trans)[0]
    return places, forward["sol"]["data"].T * rng.normal(1, 0.03, info["nchan"])


@pytest.mark.parametrize("moment", [2e-7, 1e-6])
def test_one_source_stays_one_under_a_crooked_cap(cap, moment):
    (head, operator), rng = cap, np.random.default_rng(0)
    n_runs, n_extra, n_missed = 12, 0, 0
    for place, field in zip(*under_a_crooked_cap(head, n_runs, rng), strict=True):
        tracks = operator.apply(in_noise(head, moment * field, rng)).tracks()
        away = distances(head.forward, place)
        n_extra += len(tracks) > 1
        n_missed += all(away[each.peak] > each.radius for each in tracks)
    assert max(n_extra, n_missed) <= most_errors(n_runs)


@pytest.mark.parametrize("rank", [0, 3, 20])
def test_a_dead_electrode_is_no_source(cap, rank):
    head, operator = cap
    evoked = plant(head, amplitude=3e-7, time_courses=np.hanning(N_TIMES))
    # An amplifier's zero is the potential of the reference, here the lowest electrode.
    lowest = np.argmin([each["loc"][2] for each in head.info["chs"]])
    evoked.data -= evoked.data[lowest]
    evoked.data[np.argsort(-np.abs(evoked.data).max(axis=1))[rank]] = 0
    result = operator.apply(evoked)
    (focus,) = result.foci()
    away = distances(head.forward, head.forward["source_rr"][nearest(head.forward)])
    assert away[focus.peak] <= focus.radius < 0.04
    assert np.all(away[detections(result)] <= result.delta)


def mirrored(head, x, moment):
    """Return the forward's own field of two dipoles at MNI (±x, -22, 8) mm."""
    to_head = mne.transforms.invert_transform(head.trans)
    places = mne.transforms.apply_trans(
        to_head, [(s * x, -0.022, 0.008) for s in (-1, 1)]
    )
    rows = [nearest(head.forward, each) for each in places]
    gain = head.forward["sol"]["data"].reshape(head.info["nchan"], -1, 3)
    return moment * gain[:, rows].sum(axis=1) @ [0, 0.5, 0.87], rows


def test_a_clear_pair_is_two_lateral_sources(cap):
    head, operator = cap
    field, rows = mirrored(head, 0.05, 2e-7)
    foci = operator.apply(in_noise(head, field)).foci()
    assert len(foci) == 2
    for row in rows:
        away = distances(head.forward, head.forward["source_rr"][row])
        assert any(away[x.peak] <= x.radius < 0.04 for x in foci)


def test_a_faint_pair_has_radii_that_hold_and_says_its_doubt(cap, tmp_path):
    head, operator = cap
    field, rows = mirrored(head, 0.035, 1.5e-8)
    results = [operator.apply(in_noise(head, field, seed)) for seed in range(8)]
    away = np.min(
        [distances(head.forward, head.forward["source_rr"][k]) for k in rows], 0
    )
    foci = [focus for result in results for focus in result.foci()]
    assert len(foci) >= 6
    assert sum(away[x.peak] > x.radius for x in foci) <= most_errors(len(foci))

    result = next(x for x in results if any(y.alternatives for y in x.foci()))
    focus = next(x for x in result.foci() if x.alternatives)
    assert 0.05 < focus.pair_chance < 0.95
    assert any("two explanations fit" in note for note in result.foci().notes)
    result.save(tmp_path / "a-ecdmtl.h5")
    read = read_ecdmtl(tmp_path / "a-ecdmtl.h5").foci()
    assert [x.alternatives for x in read] == [x.alternatives for x in result.foci()]


def test_a_lone_source_is_no_pair(cap):
    head, operator = cap
    (focus,) = operator.apply(plant(head, amplitude=2e-7, n_times=N_TIMES)).foci()
    assert focus.pair_chance < 0.05
    assert not focus.alternatives


def test_a_lasting_source_keeps_its_extent_over_many_windows(cap):
    head, operator = cap
    course = np.tile(np.hanning(N_TIMES), 8)
    evoked = plant(head, position=LEFT, amplitude=2e-7, time_courses=course)
    many = operator.apply(evoked).pvalues.data <= 0.05
    one = operator.apply(evoked, tmin=0, tmax=evoked.times[N_TIMES - 1]).pvalues.data
    assert many.shape[1] == 8
    assert np.median(many.sum(axis=0)) >= 0.6 * np.sum(one <= 0.05) > 3
