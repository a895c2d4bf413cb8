"""Who is in a study, and which files are theirs."""

import glob
import re
from argparse import Namespace
from pathlib import Path
from typing import NamedTuple

from ._console import say

_BIDS_NAME = re.compile(r"sub-[^\W_]+")
_ENDING = re.compile(r"[-_](ave|epo)$")
# MNE-BIDS-Pipeline writes its grand average, and the empty room, as subjects.
_NOT_PEOPLE = "sub-average", "sub-emptyroom"
# Beside a person's responses it writes those to blinks and heartbeats, and later parts.
_BY_PRODUCT = re.compile(r"[-_+](ecg|eog)[-_](ave|epo)\.fif|_split-(?!0*1_)\d+_")
_PLACEHOLDER = "{person}"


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
    found = _BIDS_NAME.match(path.name)
    return found[0] if found else None


def _names(paths: list[Path]) -> list[str]:
    """Use ``sub-LABEL``, or else whichever part of the paths tells them apart."""
    if len({path.resolve() for path in paths}) < len(paths):
        raise ValueError("A data file is given twice. Give each person once.")
    labels = [label for path in paths if (label := _bids_name(path))]
    if len(labels) == len(paths):
        if twice := [label for label in labels if labels.count(label) > 1]:
            own = ", ".join(x.name for x in paths if _bids_name(x) == twice[0])
            raise ValueError(
                f"{twice[0]} has several files, which would count as several people: "
                f"{own}. Narrow the pattern to one session and task."
            )
        return labels
    stems = [_ENDING.sub("", path.name.partition(".fif")[0]) for path in paths]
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
        listed = "".join(f", {each.name}" for each in found)
        raise ValueError(
            f"{name}: {option} {given!r} matches {len(found)} files in "
            f"{data.parent}{listed}. It must match one; {_PLACEHOLDER} stands for "
            f"{name}."
        )
    return found[0]
