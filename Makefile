PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# uv, if it is there, installs in a fraction of pip's time.
UV ?= $(shell command -v uv)
install = $(if $(UV),$(UV) pip install --compile-bytecode --python $(1)/bin/python,$(1)/bin/python -m pip install) --quiet

.PHONY: demo test test-all lint docs bench gpu-check

demo: $(VENV)/.core
	$(BIN)/jaxswarm run psogsa dispatch --units jaxswarm/problems/example_fleet.csv --demand 1500 --runs 256

test: $(VENV)/.test
	$(BIN)/python -m pytest -n 2 --quick $(ARGS)

# Also the slow tests, the whole grid of algorithms and types, the papers' references and the notebooks.
test-all: $(VENV)/.test
	$(BIN)/python -m pytest -n 2 $(ARGS)

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Open build/site/index.html.
docs: $(VENV)/.docs
	$(BIN)/mkdocs build

# mealpy pins a NumPy too old for JAX, but runs on the new one.
bench: $(VENV)/.bench
	$(call install,$(VENV)) --no-deps mealpy opfunu
	$(BIN)/python -m benchmarks $(ARGS)

# It has an environment of its own, since the CUDA compiler is large.
gpu-check: $(VENV)-gpu/.gpu-check
	JAX_PLATFORMS=cpu $(VENV)-gpu/bin/python -m benchmarks.gpu $(ARGS)

$(VENV)-gpu/.gpu-check: pyproject.toml
	$(PYTHON) -m venv $(VENV)-gpu
	$(call install,$(VENV)-gpu) --editable ".[gpu-check]"
	touch $@

$(VENV)/.core: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(call install,$(VENV)) --editable .
	touch $@

$(VENV)/.test $(VENV)/.lint $(VENV)/.docs $(VENV)/.bench: $(VENV)/.%: $(VENV)/.core
	$(call install,$(VENV)) --editable ".[$*]"
	touch $@
