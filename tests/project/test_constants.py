"""The statistics keep their numbers in one module, and classes have one name each."""

import ast
from collections import Counter
from pathlib import Path
from typing import get_args

import mne_ecdmtl
from mne_ecdmtl._inference import constants

PACKAGE = Path(mne_ecdmtl.__file__).parent
INFERENCE = PACKAGE / "_inference"
STATISTICS = [
    *INFERENCE.glob("adaptive/*.py"),
    *INFERENCE.glob("noise/*.py"),
    *INFERENCE.glob("power/*.py"),
    *INFERENCE.glob("strength/*.py"),
    INFERENCE / "group.py",
    INFERENCE / "linear_model.py",
    INFERENCE / "population.py",
    INFERENCE / "prevalence.py",
    INFERENCE / "sites.py",
]


def nodes(files, kind):
    trees = (ast.parse(file.read_text("utf-8")) for file in files)
    return [node for tree in trees for node in ast.walk(tree) if isinstance(node, kind)]


def test_constants_say_their_kind():
    kinds = Counter(get_args(x)[1] for x in constants.__annotations__.values())
    assert set(kinds) == {"derived", "tolerance", "tuned"}
    assert kinds.total() == sum(map(str.isupper, vars(constants)))


def test_every_constant_is_used():
    used = {node.attr for node in nodes(PACKAGE.rglob("*.py"), ast.Attribute)}
    assert set(constants.__annotations__) <= used


def test_the_statistics_have_no_other_numbers():
    """Formulas need a few small integers, a root, and floors that avoid 0 / 0."""
    values = {node.value for node in nodes(STATISTICS, ast.Constant)}
    numbers = {x for x in values if isinstance(x, int | float) and not 0 < x <= 1e-9}
    assert numbers <= {0, 0.5, 1, 2, 3, 4}


def test_no_two_classes_share_a_name():
    classes = nodes(PACKAGE.rglob("*.py"), ast.ClassDef)
    counts = Counter(node.name.lstrip("_") for node in classes)
    assert [name for name, count in counts.items() if count > 1] == []
