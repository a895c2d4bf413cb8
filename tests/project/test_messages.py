"""A refusal names the cause and the remedy in three sentences at most."""

import ast
import re
from importlib import import_module
from pathlib import Path

import mne_ecdmtl

PACKAGE = Path(mne_ecdmtl.__file__).parent


def text_of(node, names):
    """Spell a message out, with the module's constants and a word for each value."""
    match node:
        case ast.Constant(value=str(text)):
            return text
        case ast.JoinedStr(values=parts):
            return "".join(text_of(each, names) for each in parts)
        case ast.FormattedValue(value=value):
            return text_of(value, names)
        case ast.BinOp(left=left, right=right, op=ast.Add()):
            return text_of(left, names) + text_of(right, names)
        case ast.Name(id=name) if isinstance(names.get(name), str):
            return names[name]
    return "X"


def test_no_error_has_over_three_sentences():
    messages = []
    for file in PACKAGE.rglob("*.py"):
        raised = [
            node.exc.args[-1]
            for node in ast.walk(ast.parse(file.read_text("utf-8")))
            if isinstance(node, ast.Raise) and getattr(node.exc, "args", None)
        ]
        if raised and file.stem[:2] != "__":
            parts = file.relative_to(PACKAGE.parent).with_suffix("").parts
            names = vars(import_module(".".join(parts)))
            messages += [text_of(each, names) for each in raised]
    assert len(messages) > 200
    assert [x for x in messages if len(re.findall(r"[.?] [A-Z]", x)) > 2] == []
