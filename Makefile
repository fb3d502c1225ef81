PYTHON ?= python3
CORES ?= all
BIN := .venv/bin

.PHONY: install demo recipes test test-all lint check-r check-wheels lock graph

install: .venv/installed

.venv/installed: envs/requirements.lock pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(not (3, 11) <= sys.version_info < (3, 14) and "cpueflow needs Python 3.11, 3.12 or 3.13: make PYTHON=python3.11")'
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
	$(BIN)/pytest --numprocesses 2 --dist loadfile -m "not slow"

test-all: install
	$(BIN)/pytest --numprocesses 2 --dist loadfile

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# It needs R and the packages of envs/r.yaml. R CMD check itself fails only on an error.
check-r: install
	rm -rf dist/r && mkdir -p dist/r
	cd dist/r && R CMD build ../../r
	cd dist/r && RETICULATE_PYTHON="$(CURDIR)/$(BIN)/python" CPUEFLOW_SHARED="$(CURDIR)/../shared" \
		CPUEFLOW_CHECKOUT="$(CURDIR)" _R_CHECK_FORCE_SUGGESTS_=false R CMD check --no-manual cpueflow_*.tar.gz
	! grep '^Status:.*WARNING' dist/r/cpueflow.Rcheck/00check.log

# connection-pool is plain Python, and has no wheel for any system.
check-wheels: install
	for system in x86_64-pc-windows-msvc aarch64-apple-darwin x86_64-manylinux_2_28 aarch64-manylinux_2_28; do \
		for python in 3.11 3.12 3.13; do \
			MACOSX_DEPLOYMENT_TARGET=14.0 $(BIN)/uv pip compile --quiet --only-binary :all: --no-binary connection-pool \
				--python-platform $$system --python-version $$python pyproject.toml >/dev/null || exit; \
			echo "$$system, Python $$python: resolved"; \
		done; \
	done

# The figure is of a main run, so it leaves out the arrows from one run to another.
graph: install
	$(BIN)/snakemake --rulegraph --configfile config/five_recipes.yaml | gvpr -c 'E[head==tail]{delete($$G,$$)}' | tred \
		| dot -Tsvg -Gnodesep=0.15 -Granksep=0.25 -Nheight=0.3 -o docs/images/rules.svg

lock:
	$(BIN)/uv pip compile --quiet --universal --generate-hashes --python-version 3.11 --extra dev \
		--custom-compile-command "make lock" pyproject.toml --output-file envs/requirements.lock
