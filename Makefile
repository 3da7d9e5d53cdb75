# Every target sets up .venv first. PYTHON=/path/to/python chooses the interpreter for that.
BIN := $(CURDIR)/.venv/bin
PYTEST := "$(BIN)/python" -m pytest -q
WORKERS ?= 2
# These run alone: MPI ranks that share their cores with other work take many times as long.
THREE_RANKS := tests/project/test_on_three_ranks.py
export OMP_NUM_THREADS ?= 1

.PHONY: demo test test-slow lint bench install

demo: .venv/.has-base
	"$(BIN)/wg-dolfinx" tables --quick

test: lint
	$(PYTEST) -n $(WORKERS) --dist worksteal --ignore $(THREE_RANKS)
	$(PYTEST) $(THREE_RANKS)

test-slow: .venv/.has-test
	$(PYTEST) -m slow -n $(WORKERS) --dist worksteal --ignore $(THREE_RANKS)
	$(PYTEST) -m slow $(THREE_RANKS)

lint: .venv/.has-test
	"$(BIN)/python" -m ruff check .
	"$(BIN)/python" -m ruff format --check .
	"$(BIN)/python" -m mypy
	"$(BIN)/lint-imports" --no-cache

bench: .venv/.has-bench
	PATH="$(BIN):$$PATH" "$(BIN)/python" -m benchmarks

install: .venv/.has-base

.venv/.has-%: pyproject.toml tools/constraints.txt
	@sh tools/make_venv.sh $(filter-out base,$*)
	@touch $@
