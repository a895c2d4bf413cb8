"""A program written against a released version keeps working."""

import inspect
import json
from importlib import import_module
from pathlib import Path

import pytest

RELEASED = json.loads((Path(__file__).parent / "data/api-c37ef00.json").read_text())
# "auto" is still 100 for the published procedure; the default needs fewer.
NEW_DEFAULTS = {"n_bootstraps": "'auto'"}


def resolve(path):
    module, _, attributes = path.partition(":")
    found = import_module(module)
    for name in attributes.split("."):
        if name in getattr(found, "__dataclass_fields__", ()):
            return name
        found = getattr(found, name)
    return found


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
            assert repr(today[name].default) in (default, NEW_DEFAULTS.get(name))
    for name in today.keys() - {name for name, _, _ in released}:
        assert today[name].default is not inspect.Parameter.empty
