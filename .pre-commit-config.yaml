# The checks of `make lint`, with the programs in .venv. Run `.venv/bin/pre-commit install` once.
repos:
  - repo: local
    hooks:
      - id: ruff-check
        name: ruff check
        entry: .venv/bin/ruff check --fix --force-exclude
        language: system
        types_or: [python, pyi]
      - id: ruff-format
        name: ruff format
        entry: .venv/bin/ruff format --force-exclude
        language: system
        types_or: [python, pyi]
      - id: mypy
        name: mypy
        entry: .venv/bin/mypy --strict
        language: system
        types_or: [python, pyi]
        pass_filenames: false
      - id: import-layers
        name: import layers
        entry: env PYTHONPATH=.typing .venv/bin/lint-imports
        language: system
        types: [python]
        pass_filenames: false
