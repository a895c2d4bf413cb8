"""From a study's files to tables, a result file and a report; it can be resumed."""

import glob
import hashlib
import re
from argparse import Namespace
from dataclasses import replace
from functools import lru_cache, partial
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import joblib
import mne

from .._inference.settings import Settings, check_n_jobs, from_keywords
from .._pipeline.driver import analyse_study, warn_of
from .._pipeline.question import Question, least_people
from .._pipeline.study.evidence import Cache
from .._pipeline.study.people import Inputs, Person, naming
from .._prepare.identity import bids_label
from .._prepare.trials import as_recording
from .._storage import check_output, writing
from .._wording import listed
from ..datasets._subject import prepare_subjects_dir
from ..result._anatomy import check_subject
from ..result._facts import list_facts
from ..viz._baselines import mean_baselines
from ..viz._report import add_to_report
from ._conditions import check_numbers_agree
from ._console import say
from ._effect import read_contrast
from ._files import read_forward, read_noise_cov, read_source_space
from ._inputs import fit_template, leave_out_strays, read_response
from ._labels import read_labels
from ._output import TEMPLATE, check_destinations, deliver
from ._parser import method_options

_ENDING = re.compile(r"([-_.](ave|epo))?(\.fif(\.gz)?|\.set)$", re.IGNORECASE)
# MNE-BIDS-Pipeline writes its grand average, and the empty room, as subjects.
_NOT_PEOPLE = "sub-average", "sub-emptyroom"
# Beside a person's responses it writes those to blinks and heartbeats, and later parts.
_BY_PRODUCT = re.compile(r"[-_+](ecg|eog)[-_](ave|epo)\.fif|_split-(?!0*1_)\d+_")
_PLACEHOLDER = "{person}"
_SELECTION = "condition", "contrast", "baseline", "montage"


class Files(NamedTuple):
    """One person's files."""

    name: str
    data: Path
    forward: Path | None
    noise_cov: Path | None


def find_files(args: Namespace) -> list[Files]:
    """Name the people after their data files, and look up their other files."""
    paths = [found for given in args.data for found in _expand(given)]
    for path in paths[:]:
        if (name := _bids_name(path)) in _NOT_PEOPLE:
            say(f"Leaving out {path}: {name} is not a person.")
            paths.remove(path)
    labels = [_bids_name(path) for path in paths if not _BY_PRODUCT.search(path.name)]
    extra = [x for x in paths if _BY_PRODUCT.search(x.name) and _bids_name(x) in labels]
    if extra:
        say(
            f"Leaving out {len(extra)} files, such as {extra[0].name}: they hold "
            "artefacts, or continue another file."
        )
        paths = [path for path in paths if path not in extra]
    return [
        Files(
            name,
            path,
            _look_up("--forward", args.forward, name, path),
            _look_up("--noise-cov", args.noise_cov, name, path),
        )
        for name, path in zip(_names(paths), paths, strict=True)
    ]


def _expand(given: Path) -> list[Path]:
    """Expand a pattern that the shell left as it was."""
    path = given.expanduser()
    found = [path] if path.exists() else _matches(str(path))
    if not found:
        raise FileNotFoundError(f"There is no file {given}. Check the name.")
    return found


def _matches(pattern: str) -> list[Path]:
    # Path.glob takes no absolute pattern.
    return sorted(map(Path, glob.glob(pattern)))  # noqa: PTH207


def _bids_name(path: Path) -> str | None:
    return bids_label(path.name)


def _names(paths: list[Path]) -> list[str]:
    """Use ``sub-LABEL``, or else whichever part of the paths tells them apart."""
    if len({path.resolve() for path in paths}) < len(paths):
        raise ValueError("A data file is given twice. Give each person once.")
    labels = [label for path in paths if (label := _bids_name(path))]
    if twice := [label for label in labels if labels.count(label) > 1]:
        own = listed(x.name for x in paths if _bids_name(x) == twice[0])
        raise ValueError(
            f"{twice[0]} has several files, which would count as several people: "
            f"{own}. Narrow the pattern to one session and task."
        )
    if len(labels) == len(paths):
        return labels
    stems = [_ENDING.sub("", path.name) for path in paths]
    folders = zip(*(path.absolute().parent.parts[::-1] for path in paths), strict=False)
    candidates = stems, *map(list, folders), list(map(str, paths))
    return next(names for names in candidates if len(set(names)) == len(paths))


def _look_up(option: str, given: str | None, name: str, data: Path) -> Path | None:
    """Return the file that all share, or the one match beside a person's data."""
    if given is None:
        return None
    path = Path(given).expanduser()
    if "*" not in given and _PLACEHOLDER not in given:
        return path
    own = str(path).replace(_PLACEHOLDER, glob.escape(name))
    found = _matches(str(Path(glob.escape(str(data.parent))) / own))
    if len(found) != 1:
        which = f", {listed(each.name for each in found)}" * bool(found)
        raise ValueError(
            f"{name}: {option} {given!r} matches {len(found)} files in "
            f"{data.parent}{which}. It must match one; {_PLACEHOLDER} stands for "
            f"{name}."
        )
    return found[0]


def make_people(
    study: list[Files], args: Namespace
) -> tuple[list[Person], dict[str, str]]:
    """Return the people, and by name a digest of the files that were named."""
    forwards = [each.forward for each in study if each.forward is not None]
    words = args.contrast or [args.condition or ""]
    infos, numbered = [], {}
    if not forwards or any(x.partition("=")[0].isdecimal() for x in words):
        for files in study:
            with naming(files.name):
                response = read_response(files.data, args)
            infos.append(response.info)
            numbered[files.name] = response.numbered
    check_numbers_agree(numbered)
    forwards = forwards or _fit_templates(study, infos, args)
    digest, people, keys = lru_cache(_digest), [], {}
    montage = Path(args.montage or "").expanduser()
    selection = [vars(args)[name] for name in _SELECTION]
    for files, forward in zip(study, forwards, strict=True):
        paths = files.data, forward, files.noise_cov, montage
        with naming(files.name):
            digests = [path and digest(path) for path in paths]
        keys[files.name] = joblib.hash((digests, selection, version("mne-ecdmtl")))
        read = partial(_read_forward, forward, digest(forward))
        people.append(Person(files.name, partial(_read_inputs, files, args), read))
    return people, keys


def _read_inputs(files: Files, args: Namespace) -> Inputs:
    response = read_response(files.data, args)
    if files.forward is None:
        for each in response.parts:
            leave_out_strays(each.info, vars(args).get("picks"))
    noise_cov = None if files.noise_cov is None else read_noise_cov(files.noise_cov)
    return as_recording(response.data, response.contrast), noise_cov


@lru_cache(1)
def _read_forward(path: Path, _digest: str) -> mne.Forward:
    """Read a forward, only once for the people who share it."""
    return read_forward(path)


def _digest(path: Path) -> str:
    if not path.is_file():
        return ""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _fit_templates(
    study: list[Files], infos: list[mne.Info], args: Namespace
) -> list[Path]:
    """Put the template under each distinct set of sensors."""
    options, paths = (vars(args).get("picks"), args.fit_sensors), []
    for files, info in zip(study, infos, strict=True):
        path = args.cache / f"template-{_sensors_digest(info, options)}-fwd.fif"
        if not path.is_file():
            say(f"Fitting the template head to the sensors of {files.name}.")
            with naming(files.name):
                head = fit_template(info, args)
            with writing(path, overwrite=True) as draft:
                mne.write_forward_solution(draft, head.forward)
        paths.append(path)
    return paths


def _sensors_digest(info: mne.Info, options: object) -> str:
    channels = [
        (x["ch_name"], int(x["kind"]), int(x["coil_type"]), x["loc"].tolist())
        for x in info["chs"]
    ]
    points = [(int(x["kind"]), x["r"].tolist()) for x in info["dig"] or ()]
    helmet = info["dev_head_t"] and info["dev_head_t"]["trans"].tolist()
    facts = channels, points, helmet, sorted(info["bads"]), options
    return hashlib.sha256(repr((facts, version("mne-ecdmtl"))).encode()).hexdigest()[
        :16
    ]


def run_study(args: Namespace) -> None:
    """Analyse the files of a group or a population, and write those asked for."""
    options, subjects_dir = method_options(args), args.subjects_dir
    question = from_keywords(Question, options)
    settings = from_keywords(Settings, options)
    question.check(settings)
    check_n_jobs(n_jobs := options.get("n_jobs"))
    study, tables = find_files(args), [vars(args).get("design"), args.subject_to]
    check_destinations(args, [*tables, *(path for each in study for path in each[1:])])
    if args.forward is None:
        subjects_dir = prepare_subjects_dir(subjects_dir)
    if (subject_to := args.subject_to) is not None and ".fif" in subject_to:
        subject_to = read_source_space(Path(subject_to))
    contrasts, least = [], None
    if args.command == "group":
        least = least_people(len(study), args.min_people)
    else:
        contrasts = [read_contrast(args, [each.name for each in study])]
    labels = args.labels and partial(read_labels, args.labels, args.subjects_dir)
    question = replace(question, labels=labels, min_people=least)

    args.cache = _make_folder(args.cache)
    say(f"Checking {len(study)} people. Those finished are kept in {args.cache}.")
    people, digests = make_people(study, args)
    if subjects_dir is not None and subject_to is None:
        with naming(people[0].name):
            check_subject(people[0].forward(), subjects_dir)
    asked = contrasts, question, settings, (subject_to, subjects_dir)
    cache = Cache(args.cache, digests, say)
    result = warn_of(analyse_study(people, *asked, (n_jobs, False), cache))
    claim = f"at least {least}" if least else "their population"
    known = list_facts(result)
    facts: dict[str, str] = {
        "People": f"{len(people)}; a detection speaks for {claim}",
        **{name: known[name] for name in ("Effect", "Adjusted for") if name in known},
        "Condition": result.comment or "named differently between people",
        "Head": args.forward or TEMPLATE,
    }
    heading = "\n".join(f"{name}: {text}" for name, text in facts.items())

    def fill_report(*arguments: Any, **options: Any) -> None:
        others = mean_baselines(result, people, subjects_dir)
        add_to_report(*arguments, others=others, **options)

    title = f"A {'group' if least else 'sample'} of {len(people)} people"
    deliver(args, result, heading, subjects_dir, title, fill_report)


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
