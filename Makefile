ifeq ($(OS),Windows_NT)
PYTHON ?= python
SCRIPTS := Scripts
else
PYTHON ?= python3
SCRIPTS := bin
endif
BIN := .venv/$(SCRIPTS)
OLDEST := .venv-oldest/$(SCRIPTS)
INSTALL := $(BIN)/python -m pip install --constraint constraints.txt --editable
TESTS := pytest --quiet --numprocesses 2 --dist loadfile

.PHONY: demo test test-oldest lint docs pictures benchmark-tools

demo: .venv/installed
	$(BIN)/python examples/demo.py

test: lint docs
	OMP_NUM_THREADS=1 $(BIN)/$(TESTS)

# On Linux, this torch is a CUDA build of some gigabytes.
test-oldest:
	$(PYTHON) -m venv .venv-oldest
	$(OLDEST)/python -m pip install --constraint constraints-oldest.txt --editable '.[test]'
	OMP_NUM_THREADS=1 $(OLDEST)/$(TESTS)

lint: .venv/installed-test
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

# Into site/. A broken link or anchor is an error.
docs: .venv/installed-test
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict

pictures: .venv/installed
	cd docs/pictures && for name in before_after instrument light_curve velocity ecg photo live own_noise paper \
		slow_sensor shaken_photo microscope_stack mri; \
		do ../../$(BIN)/python ../../examples/$$name.py || exit 1; done

benchmark-tools: .venv/installed-benchmarks

.venv/installed: pyproject.toml constraints.txt | .venv/pyvenv.cfg
	$(INSTALL) .
	touch $@

.venv/installed-%: pyproject.toml constraints.txt | .venv/pyvenv.cfg
	$(INSTALL) '.[$*]'
	touch $@ .venv/installed

.venv/pyvenv.cfg:
	$(PYTHON) -m venv .venv
