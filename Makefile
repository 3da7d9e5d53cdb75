# Every target sets up .venv first. PYTHON=/path/to/python chooses the interpreter for that.
BIN := $(CURDIR)/.venv/bin
PYTEST := "$(BIN)/python" -m pytest -q
WORKERS ?= 2
# These run alone: MPI ranks that share their cores with other work take many times as long.
THREE_RANKS := tests/project/test_on_three_ranks.py
export OMP_NUM_THREADS ?= 1

.PHONY: demo test test-thorough test-slow lint docs bench install

demo: .venv/.has-base
	"$(BIN)/wg-dolfinx" tables --quick

test: lint
	$(PYTEST) -m "not thorough" -n $(WORKERS) --dist worksteal --ignore $(THREE_RANKS)
	$(PYTEST) -m "not thorough" $(THREE_RANKS)

test-thorough: .venv/.has-test
	$(PYTEST) -m thorough -n $(WORKERS) --dist worksteal --ignore $(THREE_RANKS)
	$(PYTEST) -m thorough $(THREE_RANKS)

test-slow: .venv/.has-test
	$(PYTEST) -m slow -n $(WORKERS) --dist worksteal --ignore $(THREE_RANKS)
	$(PYTEST) -m slow $(THREE_RANKS)

lint: .venv/.has-test
	"$(BIN)/python" -m ruff check .
	"$(BIN)/python" -m ruff format --check .
	"$(BIN)/python" -m mypy
	"$(BIN)/lint-imports" --no-cache

# Every warning is an error. --fresh-env, because some pages are made from files that Sphinx does not watch.
docs: .venv/.has-docs
	"$(BIN)/python" -m sphinx --quiet --fail-on-warning --fresh-env --conf-dir docs/site docs build/manual
	@echo "Open build/manual/index.html"

bench: .venv/.has-bench
	PATH="$(BIN):$$PATH" "$(BIN)/python" -m benchmarks

install: .venv/.has-base

.venv/.has-%: pyproject.toml tools/constraints.txt
	@sh tools/make_venv.sh $(filter-out base,$*)
	@touch $@
