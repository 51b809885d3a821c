# Every target first builds the environment in .conda/, if it is missing or out of date.
ENV := $(CURDIR)/.conda
READY := .conda/.ready
SYSTEM_PATH := $(PATH)
export PATH := $(ENV)/bin:$(PATH)

# make run CASE=configs/cross.yaml RANKS=4
CASE ?= configs/quickstart.yaml
RANKS ?= 1
PYTHON := "$(ENV)/bin/python"
CHAVS := $(if $(filter 1,$(RANKS)),,"$(ENV)/bin/mpirun" -n $(RANKS)) "$(ENV)/bin/chavs"

.PHONY: run env test validate wheel
.DELETE_ON_ERROR:

run: $(READY)
	$(CHAVS) run $(CASE)

env: $(READY)

.conda/.built: environment.yml
	PATH="$(SYSTEM_PATH)" python3 tools/make_env.py "$(ENV)"
	touch $@

$(READY): .conda/.built pyproject.toml
	$(PYTHON) -m pip install --quiet --root-user-action=ignore --no-deps --no-build-isolation -e .
	touch $@

test: $(READY)
	$(PYTHON) -m ruff check .
	$(PYTHON) -m ruff format --check .
	$(PYTHON) -m mypy
	$(PYTHON) -m pytest

validate: $(READY)
	$(PYTHON) -m pytest -m long

wheel: $(READY)
	$(PYTHON) -m pip wheel --quiet --no-deps --no-build-isolation --wheel-dir dist .
