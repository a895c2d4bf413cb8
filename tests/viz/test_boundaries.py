"""Figures rest on public names only: the result's, and those of libraries."""

import ast
from importlib import import_module
from pathlib import Path

from mne_ecdmtl import viz

NODES = [
    node
    for path in Path(viz.__file__).parent.glob("*.py")
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
]


def test_only_public_members_are_read():
    foreign = {
        node.attr
        for node in NODES
        if isinstance(node, ast.Attribute) and ast.unparse(node.value) != "self"
    }
    assert "pvalues" in foreign
    # Names with an underscore at both ends are protocols, such as _repr_html_.
    assert not {x for x in foreign if x.startswith("_") and not x.endswith("_")}


def test_nilearn_exports_what_is_imported_from_it():
    imports = [
        node
        for node in NODES
        if isinstance(node, ast.ImportFrom) and node.module.startswith("nilearn")
    ]
    assert imports
    for node in imports:
        assert "._" not in node.module
        assert {x.name for x in node.names} <= set(import_module(node.module).__all__)
