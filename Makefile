# Each target sets up what it needs in its own virtual environment.
PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
OUT = demo-output

.PHONY: demo test test-lowest lint bench clean

demo: $(VENV)/.demo
	mkdir -p $(OUT)
	$(BIN)/python examples/demo_data.py $(OUT)/tumours.csv
	$(BIN)/ghfamily compare $(OUT)/tumours.csv -g 1-4 --label diagnosis --plot $(OUT)/comparison.png
	$(BIN)/ghfamily fit $(OUT)/tumours.csv -g 2 --output $(OUT)/groups.csv --plot $(OUT)/groups.png

test: $(VENV)/.dev
	$(BIN)/pytest -q -n auto

# The built wheel, beside the oldest release of each requirement that pyproject.toml allows.
test-lowest: $(VENV)/.dev
	rm -rf dist $(VENV)-lowest/work
	$(BIN)/pip wheel --quiet --disable-pip-version-check --no-deps --wheel-dir dist .
	$(PYTHON) -m venv $(VENV)-lowest
	$(BIN)/python .ci/lowest.py > dist/lowest.txt
	$(VENV)-lowest/bin/pip uninstall --quiet --yes ghfamily
	$(VENV)-lowest/bin/pip install --quiet --disable-pip-version-check -r dist/lowest.txt polars dist/*.whl
	mkdir $(VENV)-lowest/work
	cd $(VENV)-lowest/work && ../bin/python $(CURDIR)/.ci/smoke.py

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# DATA is a folder of CSV files; without it, data that PyPI packages ship are used.
bench: $(VENV)/.bench
	$(BIN)/python benchmarks/speed.py
	$(BIN)/python benchmarks/quality.py $(DATA)
	$(BIN)/python benchmarks/partial_data.py $(DATA)
	$(BIN)/python benchmarks/calibration.py
	$(BIN)/python benchmarks/scaling.py

$(VENV)/.demo: EXTRAS = cli,plot
$(VENV)/.dev: EXTRAS = dev
$(VENV)/.bench: EXTRAS = bench,dask
$(VENV)/.demo $(VENV)/.dev $(VENV)/.bench: pyproject.toml setup.py $(wildcard kernel/*) | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable ".[$(EXTRAS)]"
	touch $@

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

clean:
	rm -rf $(VENV) $(VENV)-lowest $(OUT) dist
