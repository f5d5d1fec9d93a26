PYTHON ?= python3
BIN := .venv/bin
# The tests already use every core, so further BLAS threads would only wait for one.
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist worksteal
KERNEL_TESTS := tests/firmware_model tests/radio tests/host/sensing tests/host/test_interpolator.py \
	tests/hdl/energy/test_gates.py tests/traces/current tests/tools/simulation

# The tests start many Python processes. Without .pyc files, each would compile the source.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo quick test test-toolchain test-long test-bounds test-install lint benchmark docs pictures knob faults firmware-faults

demo: .venv/has-product
	$(BIN)/eegtwin run --set channel.kind=kitchen --set duration_s=14400 --out out

quick: .venv/has-dev
	$(PYTEST) -m "not slow and not toolchain and not long"

test: .venv/has-dev
	$(PYTEST) -m "not toolchain and not long"

test-toolchain: .venv/has-dev
	$(PYTEST) --no-shortcuts -m toolchain

test-long: .venv/has-dev
	$(PYTEST) -m long

# Kernels do not check their indices. Here they do, and an index out of range fails its test.
test-bounds: .venv/has-dev
	NUMBA_BOUNDSCHECK=1 $(PYTEST) -m "not toolchain" $(KERNEL_TESTS)

# Installs what is committed as users do, and runs the README. It needs Linux and EEGTWIN_DATA.
test-install: .venv/has-dev
	$(BIN)/pytest .ci --numprocesses 2 --dist loadfile

lint: .venv/has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict
	PYTHONPATH=.typing $(BIN)/lint-imports

benchmark: .venv/has-product
	$(BIN)/python -m eegtwin.tools.benchmarks.day

# Remakes the references of scenario keys and of Python exports. Tests fail while they are stale.
docs: .venv/has-product
	rm -f out/scenario.toml
	$(BIN)/eegtwin init out/scenario.toml
	{ sed '/^```toml$$/q' docs/reference/scenario.md; cat out/scenario.toml; echo '```'; } > out/scenario.md
	mv out/scenario.md docs/reference/scenario.md
	$(BIN)/python docs/make_python_reference.py > out/python.md
	mv out/python.md docs/reference/python.md

# Draws the manual's pictures again. It needs Chromium and the Arm compiler.
pictures: .venv/has-dev
	$(BIN)/python -m tests.pictures

# Plants faults in the RTL, one at a time. It needs Icarus, and about ten minutes of one core.
faults: .venv/has-dev
	$(BIN)/python -m eegtwin.hdl.faults

# Plants faults in the C firmware, for `hil --stress` to catch. It takes about 20 minutes of one core.
firmware-faults: .venv/has-dev
	$(BIN)/python -m eegtwin.tools.hil.board.faults

# Remakes the knob and prior that the package ships.
knob: .venv/has-product
	$(BIN)/eegtwin knob train --eeg "$(EEGTWIN_DATA)"/epoc/*.csv.gz --out out/knob \
		--credit "Resting EPOC recordings by van Hees et al. 2018, Zenodo 1252141, CC BY 4.0"
	cp out/knob/knob.json firmware_model/knob/knob.json

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/has-product: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

# The pip that comes with Python 3.11 needs twice as long for these libraries as a recent one.
# Compiling them all to .pyc files is slow too, and most of the files are never imported.
.venv/has-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet 'pip>=26'
	$(BIN)/python -m pip install --quiet --no-compile --editable '.[dev]'
	touch $@ .venv/has-product
