# Every target sets up .venv first. PYTHON=/path/to/python chooses the interpreter for that.
BIN := $(CURDIR)/.venv/bin
WORKERS ?= 2
export OMP_NUM_THREADS ?= 1

.PHONY: demo test test-slow lint bench install

demo: .venv/.has-base
	"$(BIN)/wg-dolfinx" tables --quick

test: lint
	"$(BIN)/python" -m pytest -q -n $(WORKERS) --dist worksteal

test-slow: .venv/.has-test
	"$(BIN)/python" -m pytest -q -n $(WORKERS) --dist worksteal -m slow

lint: .venv/.has-test
	"$(BIN)/python" -m ruff check .
	"$(BIN)/python" -m ruff format --check .
	"$(BIN)/python" -m mypy

bench: .venv/.has-bench
	PATH="$(BIN):$$PATH" "$(BIN)/python" -m benchmarks

install: .venv/.has-base

.venv/.has-%: pyproject.toml tools/constraints.txt
	@sh tools/make_venv.sh $(filter-out base,$*)
	@touch $@
