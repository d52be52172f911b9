# Each target sets up what it needs in .venv.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: install demo quick test test-all warm-up lint bench bench-quick clean

install: .venv/has-$(or $(EXTRA),cpu)

demo: install
	$(BIN)/dh2 demo

# Packages are compiled to bytecode as they are first imported, since the tests use few of their modules.
.venv/has-test: PIP_FLAGS := --no-compile
quick test test-all lint warm-up: export PYTHONDONTWRITEBYTECODE :=

PYTEST := DH2_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n 2 --dist worksteal

quick: .venv/has-test
	$(BIN)/ruff check .
	$(PYTEST) -m "quick and not slow"

test: .venv/has-test
	$(MAKE) --no-print-directory -j2 lint warm-up
	$(PYTEST) -m "not slow"

test-all: test
	$(PYTEST) -m slow

warm-up: .venv/has-test
	$(BIN)/dh2 warm-up --device cpu

# mypy and import-linter find packages by their folders' names, which differ from the import names.
lint: .venv/has-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	mkdir -p .venv/source && cd .venv/source && ln -sfn ../../dh2 dh2 && ln -sfn ../../server dh2_server \
	  && ln -sfn ../../cli dh2_cli && ln -sfn ../../gpu_kernels dh2_gpu && ln -sfn ../../clients/python/dh2_client dh2_client
	cd .venv/source && ../bin/mypy --config-file ../../pyproject.toml
	cd .venv/source && ../bin/lint-imports ../../pyproject.toml --no-cache

bench: .venv/has-bench
	$(BIN)/python -m benchmarks.speed

bench-quick: .venv/has-bench
	$(BIN)/python -m benchmarks.speed --quick

clean:
	rm -rf .venv build *.egg-info

$(BIN)/pip:
	$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "dh2 needs Python 3.11 or later: set PYTHON.")'
	$(PYTHON) -m venv .venv

.venv/has-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check $(PIP_FLAGS) --editable '.[$*]'
	touch $@
