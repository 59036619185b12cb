# Each target sets up .venv itself, with the versions in constraints.txt.
PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable
OLDEST := .venv/oldest
# The tests of one file share fixtures, so they stay in one process.
PYTEST = $(BIN)/python -m pytest --numprocesses auto --dist loadfile --no-loadscope-reorder

.PHONY: demo quick test oldest lint

demo: .venv/.product
	$(BIN)/imc demo --out out/demo

# tests/colmap loads pycolmap and the other tests torch. Together they would abort on macOS.
# The second run starts even if the first fails. The tests start many processes, which would each
# compile the package again where Python writes no bytecode.
quick: CHOICE := -m "not slow"
oldest: CHOICE := -k "not slow or test_the_demo_goes"
oldest: BIN := $(OLDEST)/bin
quick test: .venv/.development
oldest: $(OLDEST)/.development
quick test oldest:
	$(BIN)/python -m compileall -q imc_pipeline
	$(PYTEST) $(CHOICE) tests/colmap; colmap=$$?; \
	$(PYTEST) $(CHOICE) && exit $$colmap

lint: .venv/.development
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

.venv/.created:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	touch $@

.venv/.product: pyproject.toml constraints.txt | .venv/.created
	$(INSTALL) .
	touch $@

.venv/.development: pyproject.toml constraints.txt | .venv/.created
	$(INSTALL) ".[dask,dev,heic,kornia]"
	touch $@ .venv/.product

# The oldest libraries that pyproject.toml admits, in an environment of their own.
$(OLDEST)/.development: pyproject.toml constraints.txt .ci/oldest.py | .venv/.created
	$(PYTHON) -m venv --clear $(OLDEST)
	$(PYTHON) .ci/oldest.py > $(OLDEST)/constraints.txt
	$(OLDEST)/bin/python -m pip install --quiet --constraint $(OLDEST)/constraints.txt --editable ".[dev,heic]"
	touch $@
