PYTHON ?= python3
BIN := .venv/bin
LOWEST := .venv-lowest
PROGRAMS := .venv-programs
SERVERS := .venv-servers
export PATH := $(PATH):$(CURDIR)/$(PROGRAMS)/bin:$(CURDIR)/$(SERVERS)/usr/bin

# Two workers keep two cores busy, so the linear algebra must not start threads of its own.
WORKERS ?= 2
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -n $(WORKERS) --dist loadgroup --no-loadscope-reorder
QUICK := -m "not services and not slow"
KERNEL_TESTS := tests/kernels/test_twin.py tests/stages/test_against_statsmodels.py tests/stages/test_awkward_series.py \
	tests/stages/test_properties.py tests/monitoring/test_alerts.py

.PHONY: demo check test kernels bounds plain lowest lint install programs servers

# Train on M3 monthly with an embedded Ray, and show forecasts and their accuracy.
demo: .venv/demo-installed
	$(BIN)/python -m examples.demo

# The quick loop: lint, and every test that is neither slow nor needs Ray, a server or a browser.
check: lint kernels
	$(PYTEST) -q $(QUICK)

test: kernels
	$(PYTEST) $(TESTS)

kernels: .venv/dev-installed
	$(BIN)/arimaplus compile

# Some tests again, with every index checked by numba; and as on a numba that we have never tested.
bounds: .venv/dev-installed
	NUMBA_BOUNDSCHECK=1 $(BIN)/python -m pytest -q $(or $(TESTS),$(KERNEL_TESTS))

plain: .venv/dev-installed
	ARIMAPLUS_KERNELS=plain $(BIN)/python -m pytest -q $(or $(TESTS),$(KERNEL_TESTS))

# The tests again, with each dependency at the lowest version that pyproject.toml allows. TESTS goes to pytest.
lowest: $(LOWEST)/installed
	$(LOWEST)/bin/python -m pytest $(TESTS)

lint: .venv/dev-installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

install: .venv/dev-installed

# Two more S3 servers to test against. Their tests skip without them.
programs: $(PROGRAMS)/bin/minio

# Debian's Prometheus and PostgreSQL, unpacked: installing them would start servers, the first on every interface.
servers: $(SERVERS)/usr/bin/postgres

$(SERVERS)/usr/bin/postgres:
	mkdir -p $(SERVERS) && cd $(SERVERS) && \
	apt-get download -qq prometheus $$(apt-cache depends postgresql | grep -om1 'postgresql-[0-9]\+') && \
	for package in *.deb; do dpkg --extract $$package . && rm $$package; done && \
	ln -sr usr/lib/postgresql/*/bin/initdb usr/lib/postgresql/*/bin/postgres usr/bin

$(PROGRAMS)/bin/minio:
	micromamba create --quiet --yes --prefix $(CURDIR)/$(PROGRAMS) --channel conda-forge minio-server=2025.01.20.14.49.07 rclone=1.73.3

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(0 if sys.version_info >= (3, 11) else "Python 3.11 or newer is needed: run make with PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.PRECIOUS: .venv/%-installed
.venv/%-installed: pyproject.toml constraints.txt | $(BIN)/pip
	@echo "Installing into .venv; this takes a few minutes the first time."
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[$*]'
	@touch $@

# Each `>=` becomes `==`. The boto packages keep their pins, or pip would try hundreds of their releases.
# The extra `gcs` is left out, because it needs a later fsspec than the rest do.
$(LOWEST)/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv $(LOWEST)
	grep -oE '"[^" ]+>=[0-9.]+' pyproject.toml | sed -E 's/"|\[.*\]//g; s/>=/==/' > $(LOWEST)/bounds.txt
	grep boto constraints.txt >> $(LOWEST)/bounds.txt
	$(LOWEST)/bin/pip install --constraint $(LOWEST)/bounds.txt --editable '.[plot,sql,database,excel,delta,iceberg,demo,test]'
	@touch $@
