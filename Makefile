PYTHON ?= python3
BIN := $(CURDIR)/.venv/bin
READY := .venv/.ready
BOOK_READY := .venv/.book-ready
export PATH := $(BIN):$(PATH)
# Two workers of one thread each beat one of two.
PYTEST := OMP_NUM_THREADS=1 "$(BIN)/pytest" -n 2

.PHONY: run test quick lint reproduce lab notebooks book

# The results of `make run`, beside the paper's.
define SHOW_RUN
import glob, pandas as pd
ours = pd.read_csv(*glob.glob("outputs/runs/main/*/results.csv"))
cells = ours.merge(pd.read_csv("params/published.csv")).query("method in ['DPO', 'QP-PGDPO']")
cells = cells.set_index(["metric", "method"])
errors = {"Error of the weights": "u_rmse", "Error of consumption": "c_rmse"}
table = pd.concat({name: cells.loc[metric, ["value", "paper"]] for name, metric in errors.items()})
table = table.rename(columns={"value": "ours"}).rename_axis([None, None])
print(table.to_string(float_format="{:.1e}".format, col_space=9))
endef
export SHOW_RUN

run: $(READY)
	@rm -rf outputs/runs/main && mkdir -p outputs/runs/main
	@PGDPO_PROGRESS=0 TQDM_LEAVE= "$(BIN)/papermill" notebooks/05_cap.ipynb outputs/runs/05_cap.ipynb \
		-p n 100 -p output_dir outputs/runs/main --log-level ERROR
	@echo "The executed notebook, with its figures, is outputs/runs/05_cap.ipynb."
	@echo "With 100 assets, DPO is the trained network, and QP-PGDPO the action recovered from it."
	@echo && "$(BIN)/python" -c "$$SHOW_RUN"

test: lint book
	$(PYTEST) --dist loadfile --nbval notebooks/*.ipynb tests

quick: lint
	$(PYTEST) -m "not slow" tests

lint: $(READY)
	"$(BIN)/ruff" check .
	"$(BIN)/ruff" format --check . --exclude "*.ipynb"
	"$(BIN)/mypy"

reproduce: $(READY)
	"$(BIN)/pgdpo" reproduce

lab: $(READY)
	"$(BIN)/jupyter" lab notebooks/00_overview.ipynb --ServerApp.root_dir=.

# Rebuild and execute notebooks from their .py halves: make notebooks ONLY=05
notebooks: $(READY)
	set -e; for source in notebooks/$(ONLY)*.py; do \
		"$(BIN)/jupytext" --quiet --update --to ipynb $$source; \
		PGDPO_PROGRESS=0 "$(BIN)/jupyter" nbconvert --to notebook --execute --inplace \
			--ExecutePreprocessor.record_timing=False $${source%.py}.ipynb; \
	done

# Always from nothing, so that no deleted page or broken link survives. A warning is an error.
book: $(BOOK_READY)
	rm -rf outputs/book outputs/cache/book
	"$(BIN)/sphinx-build" --quiet --fail-on-warning --conf-dir .book \
		--doctree-dir outputs/cache/book/doctrees . outputs/cache/book/html
	mv outputs/cache/book/html outputs/book
	@echo "The book is outputs/book/index.html"

$(BOOK_READY): $(READY)
	"$(BIN)/python" -m pip install --quiet --constraint constraints.txt --editable ".[book]"
	touch $@

$(READY): pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit("pgdpo needs Python 3.11 or later: try make PYTHON=python3.11" if sys.version_info < (3, 11) else 0)'
	$(PYTHON) -m venv .venv
	"$(BIN)/python" -m pip install --quiet --constraint constraints.txt --editable ".[test,cluster]"
	touch $@
