# Each target sets up what it needs, given Python 3.10 or later and Rust.
PYTHON ?= python3
BIN := .venv/bin
# opticomlib pins NumPy 1.26, so it lives apart, with a built wheel.
PEER := .venv-opticomlib/bin
CORE := Cargo.toml Cargo.lock pyproject.toml $(shell find rust -name '*.rs')

.PHONY: demo view test browser test-opticomlib test-install lint wheel peer bench accuracy precision real_gratings profiles endurance live clean

demo: .venv/built
	$(BIN)/fbgstrain demo --plot demo.png --crack-plot crack.png

view: .venv/built
	$(BIN)/fbgstrain view

test: .venv/built .venv/tools browser
	cargo test --locked
	$(BIN)/pytest

# The viewer's tests drive the system's Chromium, or else Playwright's own.
browser: .venv/tools
	command -v chromium >/dev/null || $(BIN)/playwright install --only-shell chromium

test-opticomlib: peer
	$(PEER)/python -c "import opticomlib, numpy; assert numpy.__version__.startswith('1.26')"
	$(PEER)/pytest tests/compat tests/estimation tests/fem tests/test_simulation.py tests/monitoring

test-install: .venv/built wheel
	$(BIN)/pytest -m install

lint: .venv/built .venv/tools
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports
	cargo fmt --check
	PYO3_PYTHON=$(abspath $(BIN))/python cargo clippy --locked --all-targets --all-features -- -D warnings

wheel: .venv/tools
	rm -rf dist
	$(BIN)/maturin build --release --locked --quiet --out dist

peer: .venv-opticomlib/created wheel
	$(PEER)/pip install --quiet --group opticomlib dist/*.whl
	$(PEER)/pip install --quiet --force-reinstall --no-deps dist/*.whl

bench: .venv/built .venv/tools browser peer
	$(BIN)/pip install --quiet --group peers
	$(BIN)/python -m benches.compare 1 Numba JAX
	$(BIN)/python -m benches.compare 2 Numba JAX
	$(PEER)/python -m benches.compare 1 opticomlib
	$(BIN)/pytest benches --benchmark-columns=median,iqr,rounds
	$(BIN)/python -m benches.scaling
	$(BIN)/python -m benches.derivatives
	cargo bench --quiet --bench peak
	$(BIN)/python -m benches.monitor
	$(BIN)/python -m benches.crossings
	$(BIN)/python -m benches.files
	$(BIN)/python -m benches.viewer
	$(PEER)/python -m benches.drop_ins

accuracy precision real_gratings profiles endurance live: .venv/built .venv/tools
	$(BIN)/python -m benches.$@

clean:
	rm -rf .venv .venv-opticomlib target dist demo.png crack.png python/fbgstrain/_core*.so

# Dependency groups need pip 25.1.
.venv/created .venv-opticomlib/created:
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/python -m pip install --quiet 'pip>=25.1'
	touch $@

.venv/built: .venv/created $(CORE)
	@echo "Building the Rust core; the first time takes a minute or two."
	$(BIN)/pip install --quiet --editable '.[plot,files,view]'
	touch $@

.venv/tools: .venv/created pyproject.toml
	$(BIN)/pip install --quiet --group dev
	touch $@
