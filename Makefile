PYTHON ?= python3
CORES ?= all
BIN := .venv/bin

.PHONY: install demo recipes test lint lock graph

install: .venv/installed

.venv/installed: envs/requirements.lock pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "cpueflow needs Python 3.11 or later: make PYTHON=python3.11")'
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --disable-pip-version-check uv
	$(BIN)/uv pip install --quiet --python $(BIN)/python --compile-bytecode --require-hashes -r envs/requirements.lock
	$(BIN)/uv pip install --quiet --python $(BIN)/python --no-deps --no-build-isolation --editable .
	$(BIN)/python -m compileall -q workflow_scripts
	touch $@

demo: install
	$(BIN)/cpueflow run config/demo.yaml --cores $(CORES)

recipes: install
	$(BIN)/cpueflow run config/five_recipes.yaml --cores $(CORES)

test: install
	$(BIN)/pytest --numprocesses 2 --dist loadfile

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The figure is of a main run, so it leaves out what only the runs beside it have.
graph: install
	$(BIN)/snakemake --rulegraph | gvpr -c 'N[label=="refit"]{delete($$G,$$)} E[head==tail]{delete($$G,$$)}' | tred \
		| dot -Tsvg -Gnodesep=0.15 -Granksep=0.25 -Nheight=0.3 -o docs/images/rules.svg

lock:
	$(BIN)/uv pip compile --quiet --universal --generate-hashes --python-version 3.11 --extra dev \
		--custom-compile-command "make lock" pyproject.toml --output-file envs/requirements.lock
