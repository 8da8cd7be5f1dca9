PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.ready
DATA ?= ../shared/data/rio
PORT ?= 8080
QUICK := --numprocesses 2 tests/selection tests/formats tests/sources/columns tests/sources/files \
	tests/drift/standing/test_rule.py
# Tests need a browser, and the cluster test its servers. Root on Debian gets them installed.
define debian
@command -v $(1) >/dev/null || [ "$$(id -u)" != 0 ] || ! command -v apt-get >/dev/null \
	|| { apt-get update -qq && DEBIAN_FRONTEND=noninteractive \
	apt-get install -y -qq --no-install-recommends $(2) >/dev/null; }
endef

# Python then compiles only the modules that are imported, and each of them only once.
unexport PYTHONDONTWRITEBYTECODE

BY_FILE := --dist loadfile --no-loadscope-reorder
PARALLEL := --numprocesses 2 $(BY_FILE)

.PHONY: install demo up lint browser s3-server suite test test-real test-quick test-lowest test-slow test-cluster bench constraints docs

# Compiling the libraries now spares the first command that wait.
install: $(READY)
	-$(BIN)/python -m compileall -qq -j 0 -x '/tests/' .venv/lib

$(READY): pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt uv
	$(BIN)/uv pip install --python $(BIN)/python --constraint constraints.txt --editable '.[dev,cluster]'
	touch $@

demo: $(READY)
	$(BIN)/sinkdrift --home demo-home demo

up: $(READY)
	exec $(BIN)/sinkdrift up --port $(PORT)

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache --no-logo

browser:
	$(call debian,chromium-headless-shell,chromium-headless-shell fonts-liberation)

# The tests of exports and backups use a real S3 server, and skip without one.
s3-server: $(READY)
	@command -v weed >/dev/null || [ -x .venv/s3/bin/weed ] || ! command -v micromamba >/dev/null \
		|| micromamba create --yes --quiet --prefix $(CURDIR)/.venv/s3 --channel conda-forge seaweedfs

# A third worker keeps two cores busy while the others wait for a server or a lock.
suite: $(READY) browser s3-server
	$(BIN)/pytest --numprocesses 3 $(BY_FILE)

test:
	$(MAKE) --jobs 2 --no-print-directory suite lint

test-real: $(READY)
	$(BIN)/pytest $(PARALLEL) -m 'real_data and not slow'

test-quick: $(READY)
	$(BIN)/pytest $(QUICK)

# The quick tests again, with each library at the lowest version that pyproject.toml allows.
test-lowest: $(READY)
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python .venv-lowest
	$(BIN)/uv pip install --python .venv-lowest --resolution lowest-direct --requirements pyproject.toml
	$(BIN)/uv pip install --quiet --python .venv-lowest --editable . hypothesis pytest pytest-xdist
	NUMBA_CACHE_DIR=.venv-lowest/numba .venv-lowest/bin/pytest $(QUICK)

test-slow: $(READY) browser
	$(BIN)/pytest $(PARALLEL) -m slow

test-cluster: $(READY)
	$(call debian,pg_config,postgresql)
	$(call debian,redis-server,redis-server)
	$(BIN)/pytest -m cluster

bench: $(READY)
	$(BIN)/python -m benchmarks $(DATA) $(PARTS)

# The pages of the manual that are made from the code.
docs: $(READY)
	$(BIN)/python -m pipeline.config.settings_page > docs/reference/settings.md
	$(BIN)/python -m pipeline.warehouse.dictionary > docs/reference/dictionary.md

constraints: $(READY)
	$(BIN)/uv pip compile pyproject.toml --all-extras --quiet --no-header --no-annotate --output-file constraints.txt
