PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/installed
# The newest libraries may need a newer Python, as in: make check-versions NEWEST_PYTHON=python3.13
NEWEST_PYTHON ?= $(PYTHON)
VERSIONS := $(CURDIR)/.versions
UV := $(VERSIONS)/uv/bin/uv
LIST_EXAMPLES := import importlib.metadata as m; print(*m.entry_points(group="ssi.examples").names)

.PHONY: demo test test-quick lint install check-versions

demo: $(INSTALLED)
	$(BIN)/ssi demo

# Each worker has a core, so BLAS and OpenMP get no threads of their own. The tests start many
# processes, which should not each compile our source.
PYTEST := OMP_NUM_THREADS=1 PYTHONDONTWRITEBYTECODE= $(BIN)/pytest \
	--numprocesses auto --maxprocesses 4 --dist loadfile

test: $(INSTALLED)
	$(PYTEST) --no-loadscope-reorder $(ARGS)

test-quick: $(INSTALLED)
	$(PYTEST) -m 'not slow' $(ARGS)

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# The ends of the ranges in pyproject.toml. Everything else runs on constraints.txt.
check-versions: check-lowest check-newest

check-lowest: INSTALL := --resolution lowest-direct
check-newest: INSTALL := --resolution highest --upgrade
check-newest: override PYTHON := $(NEWEST_PYTHON)
check-%: $(UV)
	rm -rf $(VERSIONS)/$*
	$(UV) venv --quiet --python $(PYTHON) $(VERSIONS)/$*
	$(UV) pip install --quiet --python $(VERSIONS)/$* $(INSTALL) -e '.[dask,examples,postgres]'
	$(UV) pip install --quiet --python $(VERSIONS)/$* pytest xlwt
	cd $(VERSIONS)/$* && for example in $$(bin/python -c '$(LIST_EXAMPLES)'); do \
		bin/ssi demo $$example || exit; done
	cd $(VERSIONS)/$* && bin/ssi study --quick --settings main --jobs 1 -o study
	$(VERSIONS)/$*/bin/pytest --quiet -m 'not slow' tests/tasks/tables tests/ssi/test_saved_models.py

$(UV):
	$(PYTHON) -m venv $(VERSIONS)/uv
	$(VERSIONS)/uv/bin/pip install --quiet --disable-pip-version-check uv

install: $(INSTALLED)

$(INSTALLED): pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit("Python 3.11 or later is needed." if sys.version_info < (3, 11) else 0)'
	$(PYTHON) -m venv .venv
	@echo "Installing into .venv. This takes a few minutes, once."
	$(BIN)/pip install --quiet --disable-pip-version-check --no-compile -c constraints.txt -e '.[dev]'
	@# pip would compile on one core, and the libraries' own tests too. Like pip, pass over failures.
	@$(BIN)/python -W ignore -m compileall -qq -j 0 -x /tests/ .venv/lib || true
	@touch $@
