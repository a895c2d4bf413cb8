"""A program written against the released version keeps working."""

import inspect
import json
import re
from functools import cache
from importlib import import_module
from pathlib import Path

import pytest

from mne_ecdmtl import ECDMTLResult, read_ecdmtl
from mne_ecdmtl.cli._parser import make_parser

DATA = Path(__file__).parents[1] / "data"
# What the manual of the last release shows.
RELEASED = json.loads((DATA / "api-7c5576b.json").read_text())
FLAGS = json.loads((DATA / "flags-7c5576b.json").read_text())

# Each of these has its step in doc/upgrading.rst.
FLAGS["group"].remove("--noise-model")
GROUP = "mne_ecdmtl:apply_ecdmtl_group"
DEAD = {"scores", "score_penalty", "noise_model", "gamma_min"}
RELEASED[GROUP] = [each for each in RELEASED[GROUP] if each[0] not in DEAD]


@cache
def saved_objects():
    """Return one object of each class that a file can give, by the class's name."""
    found = [read_ecdmtl(each) for each in sorted(DATA.glob("format9-*.h5"))]
    results = [each for each in found if isinstance(each, ECDMTLResult)]
    tables = [
        x for each in results for x in (each.regions(), each.foci(), each.tracks())
    ]
    rows = [table[0] for table in tables]
    return {type(each).__name__: each for each in (*found, *tables, *rows)}


def resolve(path):
    module, _, attributes = path.partition(":")
    name, _, member = attributes.partition(".")
    found = getattr(import_module(module), name)
    if not member or member in getattr(found, "__dataclass_fields__", ()):
        return found
    return getattr(found if hasattr(found, member) else saved_objects()[name], member)


@pytest.mark.parametrize("path", RELEASED)
def test_released_name_takes_its_released_arguments(path):
    found, released = resolve(path), RELEASED[path]
    if released is None:
        return
    today = inspect.signature(found).parameters
    for position, (name, kind, default) in enumerate(released):
        assert today[name].kind.name == kind
        if kind == "POSITIONAL_OR_KEYWORD":
            assert list(today).index(name) == position
        if default is not None:
            assert repr(today[name].default) == default
    for name in today.keys() - {name for name, _, _ in released}:
        assert today[name].default is not inspect.Parameter.empty


@pytest.mark.parametrize("command", FLAGS)
def test_released_command_takes_its_released_flags(command, capsys):
    with pytest.raises(SystemExit):
        make_parser().parse_args([command, "--help"])
    listed = re.findall(r"(?m)^  (?:-h, )?(--[\w-]+)", capsys.readouterr().out)
    assert set(listed) >= set(FLAGS[command])
