"""From a study's files to tables, a result file and a report; it can be resumed."""

from argparse import Namespace
from pathlib import Path
from typing import Any

import joblib

from .._storage import check_output, reading, write_state
from ..datasets._subject import prepare_subjects_dir
from ..group._options import Method, Pooling
from ..group._people import naming
from ..group._records import Evidence
from ..group._study import run_study
from ..result._anatomy import check_subject
from ..viz._report import add_to_report
from ..viz._rivals import mean_rivals
from ._console import say
from ._files import read_source_space
from ._group_files import find_files
from ._group_people import make_people
from ._parser import method_options
from ._results import TEMPLATE, check_destinations, deliver


def group(args: Namespace) -> None:
    """Print what the people share, and write the files asked for."""
    options = method_options(args)
    n_jobs = options.pop("n_jobs", None)
    method, subjects_dir = Method(**options).checked(), args.subjects_dir
    check_destinations(args)
    study = find_files(args)
    if args.forward is None:
        subjects_dir = prepare_subjects_dir(subjects_dir)
    subject_to = args.subject_to
    if subject_to is not None and ".fif" in subject_to:
        subject_to = read_source_space(Path(subject_to))
    pooling = Pooling(args.min_people, subject_to, subjects_dir, n_jobs)
    least = pooling.least(len(study))

    args.cache = _make_folder(args.cache)
    say(f"Checking {len(study)} people. Those finished are kept in {args.cache}.")
    people, keys = make_people(study, args)
    if subjects_dir is not None and subject_to is None:
        with naming(people[0].name):
            check_subject(people[0].forward(), subjects_dir)
    result = run_study(people, method, pooling, False, _Cache(args.cache, keys))
    heading = (
        f"People: {len(people)}; a detection speaks for at least {least}\n"
        f"Condition: {result.comment or 'named differently between people'}\n"
        f"Head: {args.forward or TEMPLATE}"
    )

    def fill_report(*arguments: Any, **options: Any) -> None:
        others = mean_rivals(result, people, subjects_dir)
        add_to_report(*arguments, others=others, **options)

    title = f"A group of {len(people)} people"
    deliver(args, result, heading, subjects_dir, title, fill_report)


class _Cache:
    """Keeps each finished person in a file, and tells the user how far the run is."""

    def __init__(self, folder: Path, keys: dict[str, str]) -> None:
        self._folder, self._keys, self._done = folder, keys, 0

    def recall(self, name: str, key: str) -> Evidence | None:
        path = self._path(name, key)
        if not path.is_file():
            return None
        try:
            with reading(path) as (_, state):
                evidence = Evidence(**state)
        except ValueError:
            say(f"{path} is damaged. Computing {name} again.")
            return None
        self._count(f"{name}, from an earlier run")
        return evidence

    def keep(self, name: str, key: str, evidence: Evidence) -> None:
        write_state(self._path(name, key), "person", evidence._asdict(), overwrite=True)
        self._count(name)

    def _path(self, name: str, key: str) -> Path:
        return self._folder / f"person-{joblib.hash((self._keys[name], key))}.h5"

    def _count(self, text: str) -> None:
        self._done += 1
        say(f"[{self._done}/{len(self._keys)}] {text}")


def _make_folder(given: Path) -> Path:
    folder = given.expanduser()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        check_output(folder / "person.h5", overwrite=True)
    except OSError as error:
        raise OSError(
            f"Cannot keep finished people in {folder} ({error}). Give --cache a "
            "writable folder."
        ) from error
    return folder
