"""A program written against a released version keeps working."""

import inspect
import json
import re
from importlib import import_module
from pathlib import Path

import pytest

from mne_ecdmtl.cli._parser import make_parser

DATA = Path(__file__).parent / "data"
RELEASED = {
    f"{commit} {path}": arguments
    for commit in ("c37ef00", "19c175b")
    for path, arguments in json.loads((DATA / f"api-{commit}.json").read_text()).items()
}
FLAGS = json.loads((DATA / "flags-19c175b.json").read_text())
# "auto" is still 100 for the published procedure; the default needs fewer.
NEW_DEFAULTS = {"n_bootstraps": "'auto'"}
# It did nothing there. The step is in doc/upgrading.rst.
FLAGS["group"].remove("--noise-model")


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
    found, released = resolve(path.split()[1]), RELEASED[path]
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


@pytest.mark.parametrize("command", FLAGS)
def test_released_command_takes_its_released_flags(command, capsys):
    with pytest.raises(SystemExit):
        make_parser().parse_args([command, "--help"])
    listed = re.findall(r"(?m)^  (?:-h, )?(--[\w-]+)", capsys.readouterr().out)
    assert set(listed) >= set(FLAGS[command])
