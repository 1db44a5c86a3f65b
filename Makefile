PYTHON ?= python3
BIN := $(CURDIR)/.venv/bin
READY := .venv/.ready
BOOK_READY := .venv/.book-ready
export PATH := $(BIN):$(PATH)
# Two workers of one thread each beat one of two.
PYTEST := OMP_NUM_THREADS=1 "$(BIN)/pytest" -n 2

.PHONY: run test quick lint reproduce lab notebooks book

run: $(READY)
	mkdir -p outputs/runs
	"$(BIN)/papermill" notebooks/05_cap.ipynb outputs/runs/05_cap.ipynb -p n 100
	@"$(BIN)/jupyter" nbconvert outputs/runs/05_cap.ipynb --to markdown --stdout --log-level ERROR \
		--no-input --TemplateExporter.exclude_markdown=True \
		--NbConvertBase.display_data_priority=text/plain | grep -v "<Figure" | cat -s
	@echo "The executed notebook, with its figures, is outputs/runs/05_cap.ipynb"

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
