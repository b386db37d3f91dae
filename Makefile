PYTHON ?= python3

# The installs leave bytecode to the first import. Without it, every process would compile anew.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run test lint docs benchmark

run: .venv/run
	.venv/bin/hotopt compare

test: .venv/test
	.venv/bin/pytest -n 2 --dist worksteal

lint: .venv/dev
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy
	.venv/bin/lint-imports

docs: .venv/dev
	PATH="$(CURDIR)/.venv/bin:$$PATH" python docs/build.py

benchmark: .venv/dev
	.venv/bin/python -m benchmarks

.venv/bin/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "hotopt needs Python 3.11 or newer: try make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/run: pyproject.toml | .venv/bin/python
	.venv/bin/pip install --quiet --no-compile --editable .
	touch $@

.venv/test: pyproject.toml | .venv/bin/python
	.venv/bin/pip install --quiet --no-compile --editable '.[test]'
	touch $@ .venv/run

.venv/dev: pyproject.toml | .venv/bin/python
	.venv/bin/pip install --quiet --no-compile --editable '.[dev]'
	touch $@ .venv/run .venv/test
