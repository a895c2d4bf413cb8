# The tools come from the environment, pip install ".[lint]", as in CI.
repos:
  - repo: local
    hooks:
      - { id: ruff-check, name: ruff check, entry: ruff check, language: system, types: [python] }
      - { id: ruff-format, name: ruff format, entry: ruff format, language: system, types: [python] }
      - { id: codespell, name: codespell, entry: codespell, language: system, types: [text] }
      - { id: mypy, name: mypy, entry: mypy, language: system, types: [python], pass_filenames: false }
      - { id: imports, name: import order, entry: lint-imports, language: system, types: [python], pass_filenames: false }
