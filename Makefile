PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt

# A strict editable install links each source file, so it is redone when the list of files changes.
SOURCES := $(shell find api pipeline cluster storage models -type f -not -name '*.pyc' | sort | cksum | cut -d' ' -f1)
LINKED := build/linked-$(SOURCES)
LINK := --config-settings editable_mode=strict -e
QUICK := -m "not slow and not slurm" -n auto --maxprocesses 4 --dist loadfile

# For `test-versions`. uv finds each Python on the machine, or downloads it.
UV ?= $(BIN)/uv
ENVIRONMENTS ?= build/versions
OLDEST_PYTHON ?= 3.11
NEWEST_PYTHON ?= 3.15

# Workers and tests start many processes, each of which would compile the source again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo docs test test-slow test-cluster test-versions test-oldest test-newest lint bench install clean

demo: $(LINKED)
	test -f demo/study.toml || $(BIN)/hazardgrid example roti demo
	$(BIN)/hazardgrid run demo/study.toml --store demo/roti.zarr
	test -f demo/marks/study.toml || $(BIN)/hazardgrid example marks demo/marks
	$(BIN)/hazardgrid run demo/marks/study.toml --store demo/marks.zarr

test: install
	$(BIN)/pytest $(QUICK)

test-slow: install
	$(BIN)/pytest -m "slow and not slurm" -n auto --maxprocesses 4 --dist worksteal

test-cluster: install
	tests/cluster/with-slurm $(BIN)/pytest -m slurm

test-versions: test-oldest test-newest

# Each lower bound in pyproject.toml becomes a pin.
test-oldest: $(UV)
	mkdir -p $(ENVIRONMENTS)
	sed -n '/^dependencies/,/^\[project.scripts/p' pyproject.toml | grep -oE '"[[:alnum:]-]+>=[0-9.]+' | sed 's/"//; s/>=/==/' >$(ENVIRONMENTS)/oldest.txt
	$(call test-in,oldest,$(OLDEST_PYTHON),--constraints $(ENVIRONMENTS)/oldest.txt)

test-newest: $(UV)
	$(call test-in,newest,$(NEWEST_PYTHON),--upgrade)

define test-in
$(UV) venv --quiet --seed --allow-existing --python $(2) $(ENVIRONMENTS)/$(1)
$(UV) pip install --quiet --python $(ENVIRONMENTS)/$(1) $(3) --reinstall-package hazardgrid \
	--config-settings-package hazardgrid:editable_mode=strict -e '.[dev]'
$(ENVIRONMENTS)/$(1)/bin/pytest $(QUICK) $(ONLY)
endef

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	cd build && ../$(BIN)/mypy --config-file ../pyproject.toml -p hazardgrid
	$(BIN)/lint-imports --no-logo

docs: install
	$(BIN)/python -m docs._site.references
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning --conf-dir docs/_site docs build/site

bench: install
	$(BIN)/python -m benchmarks $(ONLY)

install: $(VENV)/dev $(LINKED)

clean:
	rm -rf $(VENV) build demo *.egg-info

$(VENV)/pyvenv.cfg:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "hazardgrid needs Python 3.11 or later")'
	$(PYTHON) -m venv $(VENV)

$(BIN)/uv: $(VENV)/pyvenv.cfg
	$(INSTALL) uv

$(LINKED): pyproject.toml constraints.txt $(VENV)/pyvenv.cfg
	$(INSTALL) $(LINK) .
	rm -f build/linked-* && touch $@

$(VENV)/dev: pyproject.toml constraints.txt $(VENV)/pyvenv.cfg
	$(INSTALL) $(LINK) '.[dev]'
	rm -f build/linked-* && touch $@ $(LINKED)
