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

.PHONY: run env test validate wheel benchmark pfhub peers sweep front sine front-steps cross mineral
.DELETE_ON_ERROR:

run: $(READY)
	$(CHAVS) run $(CASE)

env: $(READY)

.conda/.built: environment.yml
	@PATH="$(SYSTEM_PATH)" python3 tools/make_env.py "$(ENV)"
	touch $@

$(READY): .conda/.built pyproject.toml
	$(PYTHON) -m pip install --quiet --root-user-action=ignore --no-build-isolation -e ".[calphad]"
	$(PYTHON) -m compileall -q src
	$(PYTHON) -c "from chavs.kernels import build; build.start()"
	touch $@

# conda-forge does not have import-linter.
.conda/.lint: $(READY)
	$(PYTHON) -m pip install --quiet --root-user-action=ignore --no-build-isolation -e ".[lint]"
	touch $@

test: .conda/.lint
	$(PYTHON) -m ruff check .
	$(PYTHON) -m ruff format --check .
	"$(ENV)/bin/lint-imports" --no-cache
	$(PYTHON) -m mypy
	$(PYTHON) -m pytest --numprocesses auto --maxprocesses 4 --dist worksteal

# make validate MESHES=DIR also checks a folder of meshes; see tests/mesh/test_mesh.py
validate: $(READY)
	$(PYTHON) -m pytest -m long -rP
	$(PYTHON) validation/run.py

wheel: $(READY)
	$(PYTHON) -m pip wheel --quiet --no-deps --no-build-isolation --wheel-dir dist .

# make benchmark PARTS="speed ranks"
benchmark: $(READY)
	$(PYTHON) benchmarks/run.py $(PARTS)

# make pfhub PARTS="3a 8a"
pfhub: $(READY)
	$(PYTHON) benchmarks/pfhub_table.py $(PARTS)

# Kept apart: py-pde brings Numba, which DOLFINx would then load into every run.
peers: $(READY)
	$(PYTHON) -m venv --clear --system-site-packages .conda-peers
	.conda-peers/bin/python -m pip install --quiet --no-build-isolation -e ".[benchmark]"

# The paper's studies. A run is repeated only if its case or the solver has changed.
PAPER := results/paper
SOURCES := $(shell find src -name '*.py')
WAYS := --over refinement.strategy=uniform,adaptive
SWEEP = $(CHAVS) sweep $< --output $(@D)

sweep: front sine
front: $(PAPER)/front.csv
front-steps: $(PAPER)/front-steps/.done
sine: $(PAPER)/sine.csv
cross mineral: %: $(PAPER)/%/.done

# A sweep notices a changed case by itself, but not a changed solver.
$(PAPER)/%/.begun: $(SOURCES)
	rm -rf $(@D) && mkdir -p $(@D) && touch $@

$(PAPER)/front/.done: configs/paper-front.yaml $(PAPER)/front/.begun | $(READY)
	$(SWEEP) --over order.space=1,2,3 $(WAYS)
	touch $@

# With a fraction of 0.5, 25 steps would reach about ten million unknowns.
$(PAPER)/front-steps/.done: configs/paper-front.yaml $(PAPER)/front-steps/.begun | $(READY)
	$(SWEEP) --over refinement.levels=0,10,25 --set order.space=1 --set refinement.fraction=0.25
	touch $@

$(PAPER)/sine/.done: configs/paper-sine.yaml $(PAPER)/sine/.begun | $(READY)
	$(SWEEP) --over order.space=1,2 $(WAYS)
	touch $@

$(PAPER)/cross/.done $(PAPER)/mineral/.done: $(PAPER)/%/.done: configs/paper-%.yaml $(SOURCES) | $(READY)
	$(CHAVS) run $< --output $(@D) --overwrite && touch $@

$(PAPER)/front.csv: $(PAPER)/front-steps/.done
$(PAPER)/front.csv $(PAPER)/sine.csv: $(PAPER)/%.csv: $(PAPER)/%/.done tools/paper_plots.py
	$(PYTHON) tools/paper_plots.py $(basename $@)
