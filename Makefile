# Each target sets up what it needs, given Python 3.10 or later and Rust.
PYTHON ?= python3
# The number of processes that run the tests.
JOBS ?= 2
BIN := .venv/bin
# opticomlib pins NumPy 1.26, so it lives apart, with a built wheel.
PEER := .venv-opticomlib/bin
# PyTorch is very large, so it lives apart too.
TORCH := .venv-torch/bin
CORE := Cargo.toml Cargo.lock pyproject.toml $(shell find rust -name '*.rs')

.PHONY: demo view test test-slow test-rust browser test-opticomlib test-torch test-sax test-install lint docs wheel peer bench accuracy precision real_gratings profiles endurance live peaks clean

demo: .venv/built
	$(BIN)/fbgstrain demo --plot demo.png --crack-plot crack.png

view: .venv/built
	$(BIN)/fbgstrain view

test: .venv/built .venv/tools
	$(BIN)/pytest -n $(JOBS) -m 'not slow and not install'

test-slow: .venv/built .venv/tools test-rust
	$(BIN)/pytest -n $(JOBS) -m slow

# These compile the core a second time, which takes minutes, so `test` leaves them out.
test-rust:
	cargo test --locked

# The tests of the page drive the system's Chromium, or else the one that this downloads.
# They are skipped if there is neither.
browser: .venv/tools
	command -v chromium >/dev/null || $(BIN)/playwright install --only-shell chromium

test-opticomlib: peer
	$(PEER)/python -c "import opticomlib, numpy; assert numpy.__version__.startswith('1.26')"
	$(PEER)/pytest -n $(JOBS) $(addprefix tests/,compat estimation fem simulation monitoring recording tracking)

test-torch: .venv-torch/created wheel
	$(TORCH)/pip install --quiet --group torch dist/*.whl
	$(TORCH)/pip install --quiet --force-reinstall --no-deps dist/*.whl
	$(TORCH)/python -c "import torch"
	$(TORCH)/pytest tests/backend/test_torch.py

# SAX holds JAX back to an older version, so it lives apart too.
test-sax: .venv-sax/created wheel
	.venv-sax/bin/pip install --quiet --group sax dist/*.whl
	.venv-sax/bin/pip install --quiet --force-reinstall --no-deps dist/*.whl
	.venv-sax/bin/python -c "import sax"
	.venv-sax/bin/pytest tests/compat/test_sax.py

test-install: .venv/built wheel
	$(BIN)/pytest -m install

lint: .venv/built .venv/tools
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports
	cargo fmt --check
	PYO3_PYTHON=$(abspath $(BIN))/python cargo clippy --locked --all-targets --all-features -- -D warnings

docs: .venv/built .venv/docs
	$(BIN)/mkdocs build --strict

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
	$(BIN)/python -m benches.backend_costs
	$(BIN)/python -m benches.simulation
	$(BIN)/python -m benches.scaling
	$(BIN)/python -m benches.derivatives
	cargo bench --quiet --bench peak
	cargo bench --quiet --features bench-faer --bench linear_algebra
	$(BIN)/python -m benches.monitor
	$(BIN)/python -m benches.crossings
	$(BIN)/python -m benches.files
	$(BIN)/python -m benches.viewer
	$(PEER)/python -m benches.drop_ins

accuracy precision real_gratings profiles endurance live peaks: .venv/built .venv/tools
	$(BIN)/python -m benches.$@

clean:
	rm -rf .venv .venv-opticomlib .venv-torch .venv-sax target dist site demo.png crack.png python/fbgstrain/_core*.so

# Dependency groups need pip 25.1.
.venv/created .venv-opticomlib/created .venv-torch/created .venv-sax/created:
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

.venv/docs: .venv/created pyproject.toml
	$(BIN)/pip install --quiet --group docs
	touch $@
