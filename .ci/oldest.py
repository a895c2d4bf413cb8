"""Print a pip constraint for each dependency, at its lower bound."""

import tomllib
from pathlib import Path

pyproject = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())
for requirement in pyproject["project"]["dependencies"]:
    name, _, oldest = requirement.partition(">=")
    if not oldest:
        raise SystemExit(f"{requirement} has no lower bound in pyproject.toml.")
    print(f"{name}=={oldest}")
