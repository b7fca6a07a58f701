PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
BUILD_INPUTS = setup.cfg setup.py $(wildcard casadi_ddkpc/runtime/*.[ch] casadi_ddkpc/runtime/python/*.[ch])

# Few of the installed modules are ever imported. Those are compiled to bytecode once, on first use.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test lint pytest docs notebooks paper quality bench clean

demo: $(VENV)/core.stamp
	$(BIN)/ddkpc demo

# The static checks use one core, so they run beside pytest.
test: $(VENV)/dev.stamp
	$(MAKE) -j2 --no-print-directory lint pytest

lint: $(VENV)/dev.stamp
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

pytest: $(VENV)/dev.stamp
	$(BIN)/pytest -q -n auto --dist worksteal

docs: $(VENV)/docs.stamp
	$(BIN)/sphinx-build -q -W --keep-going -c docs/site -d build/doctrees . build/site
	@echo "Open build/site/docs/site/index.html"

notebooks: $(VENV)/all.stamp
	$(BIN)/jupyter lab notebooks

# Our version of the paper's figures, in docs/images. FIGURE names some of them.
paper: $(VENV)/quadruped.stamp
	$(BIN)/python benchmarks/paper_figures.py $(if $(FIGURE),--only $(FIGURE))

# Closed loops on random plants. SET is small, develop or report.
SET ?= small
quality: $(VENV)/core.stamp
	$(BIN)/python benchmarks/quality.py $(SET)

# The other libraries get an environment of their own. INPUTS is few, six or ten.
bench:
	$(MAKE) VENV=.venv-bench .venv-bench/core.stamp
	.venv-bench/bin/python -m pip install -q -r benchmarks/requirements.txt
	# The acados wheel overwrites CasADi with a copy that has no IPOPT.
	.venv-bench/bin/python -m pip install -q --force-reinstall --no-deps casadi
	.venv-bench/bin/python benchmarks/speed.py $(INPUTS)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install -q --upgrade pip

$(VENV)/core.stamp: $(BUILD_INPUTS) | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	touch $@

$(VENV)/%.stamp: $(BUILD_INPUTS) | $(BIN)/python
	$(BIN)/python -m pip install -q --no-compile -e ".[$*]"
	touch $@

clean:
	rm -rf $(VENV) .venv-bench build dist *.egg-info
