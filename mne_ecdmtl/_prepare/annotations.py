"""FreeSurfer's parcellations, as a name for each vertex."""

import re
from pathlib import Path

import numpy as np
from nibabel.freesurfer.io import read_annot

from .._types import Array

# What a parcellation calls the parts that are no region of the cortex.
NO_REGION = re.compile(r"unknown|corpus_?callosum|medial_?wall|\?\?\?", re.IGNORECASE)


def read_annotation(path: Path) -> tuple[Array, list[str]]:
    """Return each vertex's place in a list of names, or -1 if it has none.

    A vertex names its region by its colour. If the table skips an index, nibabel leaves
    a black row among the colours, and no gap among the names.
    """
    colours, table, read = read_annot(path, orig_ids=True)  # type: ignore[no-untyped-call]
    names, known = [x.decode(errors="replace") for x in read], table[:, 4]
    if len(names) < len(known):
        known = known[known != 0]
        if len(names) == len(known) + 1 and NO_REGION.search(names[0]):
            known = np.r_[0, known]
        if len(names) != len(known):
            raise ValueError(
                f"The colour table of {path} skips an index and has a black region, so "
                "its names cannot be matched to its colours. Write it again, with "
                "mne.write_labels_to_annot."
            )
    places = {colour: place for place, colour in enumerate(known.tolist()) if colour}
    return np.array([places.get(x, -1) for x in colours.tolist()]), names
