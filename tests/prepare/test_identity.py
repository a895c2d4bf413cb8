"""Rows follow their names, for people and for trials, or the table is refused."""

import mne
import numpy as np
import pandas as pd
import pytest

from mne_ecdmtl._prepare.identity import (
    check_one_each,
    check_own_inputs,
    name_in_header,
    names_of_responses,
    rows_for_epochs,
    rows_for_people,
)

NAMES = [f"sub-{k:02}" for k in range(1, 13)]
TABLE = pd.DataFrame({"participant_id": NAMES, "age": np.arange(12.0) + 20})
FORMS = {
    "column": lambda x: x,
    "reset": lambda x: x.reset_index(drop=True),
    "index": lambda x: x.set_index("participant_id"),
    "series": lambda x: {"age": x.set_index("participant_id")["age"]},
    "lists": lambda x: x.to_dict("list"),
    "integers": lambda x: x.assign(participant_id=x.index + 1),
    "numbered index": lambda x: x[["age"]].set_axis(x.index + 1),
    "two levels": lambda x: x.assign(task="a").set_index(["task", "participant_id"]),
    "another heading": lambda x: x.rename(columns={"participant_id": "who"}),
    "other people": lambda x: pd.concat([TABLE[:2].assign(participant_id=[*"ab"]), x]),
}


def average(name=None):
    evoked = mne.EvokedArray(np.zeros((1, 2)), mne.create_info(1, 100.0, "eeg"))
    evoked.info["subject_info"] = {"his_id": name} if name else None
    return evoked


def ages(design, keys=(), responses=()):
    known = names_of_responses(responses) if responses else []
    columns = rows_for_people(design, list(keys), known)
    assert list(columns) == ["age"]
    return [int(x) - 20 for x in columns["age"]]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("form", FORMS)
def test_the_order_of_rows_and_of_people_does_not_matter(form, seed):
    rng = np.random.default_rng(seed)
    design, people = FORMS[form](TABLE.iloc[rng.permutation(12)]), rng.permutation(12)
    names = [NAMES[k] for k in people]
    assert ages(design, names) == people.tolist()
    assert ages(design, responses=[*map(average, names)]) == people.tolist()


def test_files_name_their_people(tmp_path):
    for name in NAMES:
        average().save(tmp_path / f"{name}_task-a_ave.fif")
    responses = [mne.read_evokeds(x, 0) for x in sorted(tmp_path.iterdir())]
    assert ages(TABLE[::-1].reset_index(drop=True), responses=responses) == [*range(12)]


@pytest.mark.parametrize(
    "design", [TABLE, TABLE[["age"]], TABLE[["age"]].set_axis(range(5, 29, 2))]
)
def test_people_with_no_names_go_by_position(design):
    assert ages(design) == [*range(12)]


@pytest.mark.parametrize(
    ("design", "keys", "message"),
    [
        (TABLE[1:], NAMES, "no row for sub-01; its column 'participant_id' has sub-02"),
        (pd.concat([TABLE, TABLE[:1]]), NAMES, "several rows for sub-01"),
        (TABLE[["age"]][::-1], [], "another order.*reset_index"),
        (TABLE[["age"]][::-1], NAMES, "another order.*participant_id"),
        (TABLE[["age"]], [*map(str, range(12))][::-1], "read in two ways"),
        (TABLE.assign(participant_id=NAMES[:6] * 2), [], "2 rows for sub-01"),
        (
            {"age": FORMS["index"](TABLE)["age"], "iq": [*range(12)]},
            NAMES[::-1],
            "one data frame",
        ),
    ],
)
def test_a_table_in_doubt_is_refused(design, keys, message):
    with pytest.raises(ValueError, match=message):
        rows_for_people(design, keys, [])


@pytest.mark.parametrize("name", ["0", "X", "", "n/a", "anonymous"])
def test_a_stand_in_is_nobodys_name(name):
    assert name_in_header(average(name).info) is None


def test_sessions_are_not_people():
    check_one_each([*"abc"], ["lab"] * 3)
    for names, headers in (
        ([*"abc"], ["s1", "s2", "s1"]),
        ([*"ac"], ["sub-1"] * 2),
        (["sub-1_ses-a", "sub-2_ses-a", "sub-1_ses-b"], [None] * 3),
    ):
        with pytest.raises(ValueError, match=r"are all s.*1, who would count as 2"):
            check_one_each(names, headers)


def test_another_persons_file_is_refused():
    check_own_inputs(NAMES[:3], ["sub-01", "sub-02", "bert"], "forward")
    check_own_inputs(NAMES[:3], ["sub-01"] * 3, "forward")
    with pytest.raises(ValueError, match="forward of sub-02 is that of sub-01"):
        check_own_inputs(NAMES[:3], ["sub-02", "sub-01", "sub-03"], "forward")


@pytest.fixture
def trials():
    """Epochs that have lost two trials, and the table of all twenty."""
    table = pd.DataFrame({"rt": np.random.default_rng(0).uniform(size=20)})
    info = mne.create_info(1, 100.0, "eeg")
    return mne.EpochsArray(np.zeros((20, 1, 2)), info, metadata=table).drop(
        [3, 9]
    ), table


@pytest.mark.parametrize("order", [np.arange(18), np.arange(18)[::-1]])
def test_rows_follow_their_epochs(trials, order):
    epochs, table = trials[0][order], trials[1]
    own = epochs.metadata
    afresh = own.reset_index(drop=True)
    for design in own, own.sort_values("rt"), afresh, table, table[::-1], own["rt"]:
        assert list(rows_for_epochs(design, epochs)["rt"]) == list(own["rt"])


def test_a_table_that_was_sorted_into_the_epochs_order_stays(trials):
    epochs = trials[0]
    design = epochs.metadata.set_axis(epochs.selection[::-1])
    assert list(rows_for_epochs(design, epochs)["rt"]) == list(design["rt"])
    with pytest.raises(ValueError, match=r"another order.*loc\[epochs.selection\]"):
        rows_for_epochs(design.rename(columns={"rt": "speed"}), epochs)
