"""The labels that ``--labels`` names: files, or regions of a parcellation."""

import re
from collections.abc import Sequence
from difflib import get_close_matches
from functools import cache
from pathlib import Path

import mne
import numpy as np

from .._prepare.annotations import NO_REGION, read_annotation
from .._prepare.heads import is_fsaverage
from .._prepare.labels import Places, sources_in
from .._wording import listed
from ..result._anatomy import HOW_TO_GET_NAMES, check_vertices, find_parcellation
from ._console import say
from ._files import decode, read_file

_HEMIS = "lh", "rh"
_USUAL_PARCELLATION = "aparc"
_ICOSAHEDRA = [10 * 4**grade + 2 for grade in range(8)]
_SIDE = re.compile(r"^([lr]h)[.-]|[._-]([lr]h)$", re.IGNORECASE)
_SUBJECT = re.compile(r"from subject +(?!vox2ras)(\S+)")


def read_labels(
    wanted: Sequence[str], subjects_dir: Path | None, src: mne.SourceSpaces
) -> list[mne.Label]:
    """Return the labels of these files and names, each once, for this source space."""
    subject, _, used = space = Places.of(src)
    if src.kind not in ("surface", "mixed"):
        raise ValueError(
            f"The labels are outside the source space: they lie on the cortex, and it "
            f"is a {src.kind} one. Leave out --labels, or use a surface forward."
        )

    @cache
    def parcellation(name: str) -> list[mne.Label]:
        files = find_parcellation(name, subject, subjects_dir)
        return [x for pair in zip(files, _HEMIS, strict=False) for x in regions(*pair)]

    def regions(path: Path, hemi: str) -> list[mne.Label]:
        remedy = "Give a FreeSurfer annotation of this subject."
        codes, names = read_file(read_annotation, path, "a parcellation", remedy)
        check_vertices(used[hemi == "rh"], len(codes), path)
        # The vertices of a coarser fsaverage are the first of a finer one.
        if len(codes) != (size := src[hemi == "rh"]["np"]) and not is_fsaverage(
            subject
        ):
            raise ValueError(
                f"{path} has {len(codes)} vertices, and the forward's mesh has {size}, "
                f"so it is of another subject. Give an annotation of {subject!r}."
            )
        if is_fsaverage(subject) and len(codes) not in _ICOSAHEDRA:
            raise ValueError(
                f"{path} has {len(codes)} vertices, which no mesh of fsaverage has, so "
                "it is of another subject. Give an annotation of fsaverage."
            )
        return [
            mne.Label(np.flatnonzero(codes == code), hemi=hemi, name=f"{name}-{hemi}")
            for code, name in enumerate(names)
            if code in codes and not NO_REGION.search(name)
        ]

    labels = []
    for text in wanted:
        path, (atlas, _, name) = Path(text), text.rpartition(":")
        if path.suffix == ".label":
            labels.append(_read_label(path, subject))
        elif path.suffix == ".annot":
            labels += _with_sources(regions(path, _side_of(path)), space)
        elif not atlas and (whole := parcellation(name)):
            labels += _with_sources(whole, space)
        elif known := parcellation(atlas or _USUAL_PARCELLATION):
            labels += _look_up(name, known, atlas or _USUAL_PARCELLATION)
        else:
            raise FileNotFoundError(_no_atlas(text, atlas, subject))
    return list({(x.name, x.vertices.tobytes()): x for x in labels}.values())


def _look_up(text: str, labels: list[mne.Label], atlas: str) -> list[mne.Label]:
    """Find a region in any letter case; a name with no side gives both."""
    name, side = _split_side(text)
    names = [_split_side(each.name)[0].casefold() for each in labels]
    found = [
        label
        for label, own in zip(labels, names, strict=True)
        if own == name.casefold() and side in (None, label.hemi)
    ]
    if found:
        return found
    close = get_close_matches(name.casefold(), set(names), cutoff=0.5)
    raise ValueError(
        f"--labels {text!r} is not a region of {atlas}, whose nearest names are: "
        f"{', '.join(close or sorted(set(names)))}. Give a name such as "
        f"{labels[0].name}, or a file that ends in .label or .annot."
    )


def _with_sources(labels: list[mne.Label], space: Places) -> list[mne.Label]:
    """Keep the regions of a whole parcellation that hold a source, if any does."""
    empty = [each.name for each in labels if not len(sources_in(each, space))]
    if not 0 < len(empty) < len(labels):
        return labels
    say(f"Leaving out regions that are outside the source space: {listed(empty)}.")
    return [each for each in labels if each.name not in empty]


def _no_atlas(text: str, atlas: str, subject: str | None) -> str:
    remedy = f"Give a --subjects-dir that has it in {subject}/label, or a .label file."
    return (
        f"--labels {text!r} needs the parcellation {atlas or _USUAL_PARCELLATION}, "
        f"which was not found. {HOW_TO_GET_NAMES if is_fsaverage(subject) else remedy}"
    )


def _split_side(text: str) -> tuple[str, str | None]:
    found = _SIDE.search(text)
    side = (found[1] or found[2]).lower() if found else None
    return _SIDE.sub("", text, count=1), side


def _side_of(path: Path) -> str:
    if side := _split_side(path.stem)[1]:
        return side
    raise ValueError(
        f"The name of {path} does not say its hemisphere. Rename it, as in "
        f"lh.{path.name} or {path.stem}-rh{path.suffix}."
    )


def _read_label(path: Path, subject: str | None) -> mne.Label:
    remedy = "Give a label as FreeSurfer or mne.write_label writes it."
    comment, vertices = read_file(_parse_label, path, "a label", remedy)
    theirs = found[1] if (found := _SUBJECT.search(comment)) else subject
    if theirs != subject and not (is_fsaverage(theirs) and is_fsaverage(subject)):
        raise ValueError(
            f"{path} was drawn on the subject {theirs!r}, and the sources are of "
            f"{subject!r}. Morph it with mne.morph_labels; or, if the subject was only "
            "renamed, mend the name in the file's first line."
        )
    hemi, name = _side_of(path), _split_side(path.stem)[0]
    return mne.Label(np.unique(vertices), hemi=hemi, name=f"{name}-{hemi}")


def _parse_label(path: Path) -> tuple[str, list[int]]:
    """Read a comment, a count and vertices; MNE's reader never checks the count."""
    lines = [line.split() for line in decode(path.read_bytes()).splitlines()]
    comment = " ".join(" ".join(x) for x in lines if x and x[0].startswith("#"))
    firsts = {k: x[0] for k, x in enumerate(lines, 1) if x and x[0][0] != "#"}
    for number, word in firsts.items():
        if not word.isdecimal():
            raise ValueError(f"line {number} starts with {word!r}, not a whole number")
    count, *vertices = list(map(int, firsts.values())) or [0]
    if count != len(vertices) or not count:
        raise ValueError(f"it announces {count} vertices, and lists {len(vertices)}")
    return comment, vertices
