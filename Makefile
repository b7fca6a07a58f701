PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
BUILD_INPUTS = setup.cfg setup.py $(wildcard casadi_ddkpc/runtime/*.[ch] casadi_ddkpc/runtime/python/*.[ch])

.PHONY: demo test docs notebooks bench clean

demo: $(VENV)/core.stamp
	$(BIN)/ddkpc demo

test: $(VENV)/dev.stamp
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	$(BIN)/python -m compileall -q casadi_ddkpc
	$(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal

docs: $(VENV)/docs.stamp
	$(BIN)/sphinx-build -q -W --keep-going -c docs/site -d build/doctrees . build/site
	@echo "Open build/site/docs/site/index.html"

notebooks: $(VENV)/all.stamp
	$(BIN)/jupyter lab notebooks

# The other libraries get an environment of their own.
bench:
	$(MAKE) VENV=.venv-bench .venv-bench/core.stamp
	.venv-bench/bin/python -m pip install -q -r benchmarks/requirements.txt
	# The acados wheel overwrites CasADi with a copy that has no IPOPT.
	.venv-bench/bin/python -m pip install -q --force-reinstall --no-deps casadi
	.venv-bench/bin/python benchmarks/speed.py

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/core.stamp: $(BUILD_INPUTS) | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	touch $@

$(VENV)/%.stamp: $(BUILD_INPUTS) | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[$*]"
	touch $@

clean:
	rm -rf $(VENV) .venv-bench build dist *.egg-info
