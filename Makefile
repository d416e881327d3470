PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
SOURCES := pyproject.toml Cargo.toml Cargo.lock $(shell find rust -name '*.rs' -o -name Cargo.toml)
export PATH := $(abspath $(BIN)):$(PATH)
# Cargo would look in it for a job server that make does not pass on.
unexport MAKEFLAGS

.PHONY: demo test test-estimators test-others test-python test-rust test-torch test-sklearn test-oldest soak lint bench wheel
.PRECIOUS: $(VENV)/has-%

demo: $(VENV)/has-core
	$(BIN)/pyasync demo

# In parts that take about as long as each other, so that `make --jobs=2` keeps two cores busy.
test: test-others test-rust test-estimators

test-estimators: $(VENV)/has-dev
	$(BIN)/pytest tests/estimators tests/nmf

test-others: $(VENV)/has-dev
	$(BIN)/pytest --ignore=tests/estimators --ignore=tests/nmf

test-python: $(VENV)/has-dev
	$(BIN)/pytest $(ARGS)

# Asking for the workspace keeps the dependencies' features, and so their builds, as the extension's.
test-rust: $(VENV)/has-dev
	cargo test --release --locked --workspace --exclude pyasync-protocols
	cargo test --locked -p pyasync-protocols

test-torch: $(VENV)/has-dev $(VENV)/has-torch
	$(BIN)/pytest -m torch

# scikit-learn's own tests of the estimators that we share, on ours. Some are expected to fail.
SKLEARN_TESTS := \
	$(addprefix sklearn.linear_model.tests.test_,common coordinate_descent sparse_coordinate_descent logistic) \
	$(addprefix sklearn.svm.tests.test_,svm sparse bounds) sklearn.decomposition.tests.test_nmf
test-sklearn: $(VENV)/has-dev
	$(BIN)/python -m pytest -p tests.estimators.swap -q --tb=no --disable-warnings \
		--import-mode=prepend --override-ini=addopts= --pyargs $(SKLEARN_TESTS) $(ARGS)

# The Python tests, in a venv that has exactly the floors of pyproject.toml. PYENV_VERSION is for
# those who get their Pythons from pyenv.
PYTHON_FLOOR := $(shell sed -n 's/^requires-python = ">=\(.*\)"/\1/p' pyproject.toml)
OLDEST_PYTHON ?= PYENV_VERSION=$(PYTHON_FLOOR) python$(PYTHON_FLOOR)
OLDEST_VENV ?= .venv-oldest
test-oldest: $(OLDEST_VENV)/floors.txt
	PIP_CONSTRAINT=$(abspath $<) $(MAKE) test-python VENV=$(OLDEST_VENV) PYTHON='$(OLDEST_PYTHON)'

# A newer pyparsing warns about the oldest matplotlib, and the tests take warnings for errors.
$(OLDEST_VENV)/floors.txt: pyproject.toml
	mkdir -p $(@D)
	grep -oE '"[A-Za-z0-9_-]+>=[0-9.]+' $< | sed 's/"//; s/>=/==/' | sort -u > $@
	echo 'pyparsing<3.3' >> $@

soak: $(VENV)/has-dev
	$(BIN)/pytest -m soak

lint: $(VENV)/has-dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	cargo fmt --check
	cargo clippy --release --locked --all-targets -- -D warnings

# adelie asks for NumPy 1 but runs on NumPy 2, so it comes without its pins. It is optional.
bench: $(VENV)/has-bench
	-$(BIN)/pip install --quiet --no-deps adelie
	$(BIN)/python -m benchmarks.compare $(ARGS)

wheel: $(VENV)/has-dev
	$(BIN)/maturin build --release --locked --out dist

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

# An editable install of the package, with the extra that the stamp names.
$(VENV)/has-%: $(SOURCES) | $(BIN)/pip
	@echo "Installing pyasync and what it needs. The first time, compiling its Rust takes minutes."
	$(BIN)/pip install --quiet --no-compile --editable '.$(if $(filter core,$*),,[$*])'
	touch $@ $(VENV)/has-core
