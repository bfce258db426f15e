# Each target sets up what it needs in its own virtual environment.
PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
OUT = demo-output
COMPILE = $(CXX) -std=c++17 -Wall -Wextra -Werror kernel/*.cpp \
	$$($(BIN)/python -m pybind11 --includes | sed 's/-I/-isystem /g')

.PHONY: demo test test-numpy test-pandas test-sanitized test-lowest wheel lint docs pictures bench bench-heavy clean

demo: $(VENV)/.demo
	mkdir -p $(OUT)
	$(BIN)/python examples/demo_data.py $(OUT)/tumours.csv
	$(BIN)/ghfamily compare $(OUT)/tumours.csv -g 1-4 --label diagnosis --plot $(OUT)/comparison.png
	$(BIN)/ghfamily fit $(OUT)/tumours.csv -g 2 --output $(OUT)/groups.csv --plot $(OUT)/groups.png

test: $(VENV)/.dev
	$(BIN)/pytest -q -n auto --dist worksteal

# The core again, as it runs where nothing could be compiled.
test-numpy: $(VENV)/.dev
	GHFAMILY_KERNEL=numpy $(BIN)/pytest -q -n auto --dist worksteal \
		--ignore tests/em/test_properties.py \
		tests/density tests/distributions tests/em tests/mixing tests/search tests/test_released.py \
		tests/estimators/test_classification.py

# All that meets frames and files again, on pandas 3. anndata keeps the usual environment on pandas 2.
test-pandas: $(VENV)/.dev
	$(BIN)/pip install --quiet --disable-pip-version-check --upgrade --no-deps --target build/pandas "pandas>=3"
	PYTHONPATH=$(abspath build/pandas) $(BIN)/pytest -q -n auto --dist worksteal \
		tests/cli tests/io tests/workflow tests/columns tests/interpretation \
		tests/test_frames.py tests/test_inputs.py tests/test_risk_in_time.py \
		tests/estimators/test_covariate_values.py

# The kernel's tests on a build under AddressSanitizer and UBSan. Python itself leaks by design.
SANITIZED = build/sanitized
test-sanitized: $(VENV)/.dev
	rm -rf $(SANITIZED) && mkdir -p $(SANITIZED) && cp -r ghfamily $(SANITIZED)
	rm -f $(SANITIZED)/ghfamily/kernel/*.so
	$(COMPILE) -O1 -g -shared -fPIC -fvisibility=hidden -fno-sanitize-recover=all \
		-fsanitize=address,undefined,float-cast-overflow -o $(SANITIZED)/ghfamily/kernel/_compiled.so
	ASAN_OPTIONS=detect_leaks=0 GHFAMILY_KERNEL=baseline \
	LD_PRELOAD="$$($(CXX) -print-file-name=libasan.so) $$($(CXX) -print-file-name=libstdc++.so)" \
		$(BIN)/pytest -q -s -o pythonpath="$(SANITIZED) ." tests/kernel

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

# A Linux wheel that needs no compiler, tried in an environment that has nothing else.
wheel: $(VENV)/.dev
	rm -rf dist build/wheel
	$(BIN)/pip install --quiet --disable-pip-version-check auditwheel patchelf
	GHFAMILY_REQUIRE_KERNEL=1 $(BIN)/pip wheel --quiet --disable-pip-version-check --no-deps -w dist .
	PATH="$(abspath $(BIN)):$$PATH" auditwheel repair --strip --wheel-dir dist/repaired dist/*.whl
	$(PYTHON) -m venv build/wheel
	build/wheel/bin/pip install --quiet --disable-pip-version-check dist/repaired/*.whl
	GHFAMILY_REQUIRE_KERNEL=1 build/wheel/bin/python .ci/first_example.py

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/clang-format --dry-run --Werror kernel/*
	$(COMPILE) -fsyntax-only

# The manual with its API reference, in build/site. A broken link or reference is an error.
docs: $(VENV)/.dev
	rm -rf build/pages && mkdir -p build/pages && cp -r *.md LICENSE docs examples build/pages
	mkdir -p build/pages/ghfamily/mixing && cp ghfamily/mixing/*.py build/pages/ghfamily/mixing
	mkdir -p build/pages/ghfamily/columns && cp ghfamily/columns/*.py build/pages/ghfamily/columns
	$(BIN)/mkdocs build

pictures: $(VENV)/.dev
	$(BIN)/python .ci/pictures.py

# DATA is one or more folders of CSV files; without it, data that PyPI packages ship are used.
# WIDE_DATA is the same for files of hundreds or thousands of columns.
# MIXED_DATA is the same for files that have columns of text too.
# CELLS is one large CSV file of cytometry.
# STUDY is a folder with one CSV file for each sample of a cytometry study.
bench: $(VENV)/.bench
	$(BIN)/python benchmarks/speed.py
	$(BIN)/python benchmarks/real_paths.py $(if $(CELLS),--cells $(CELLS))
	$(BIN)/python benchmarks/whole_fits.py $(DATA)
	$(BIN)/python benchmarks/search.py $(DATA)
	$(BIN)/python benchmarks/quality.py $(DATA)
	$(BIN)/python benchmarks/partial_data.py $(DATA)
	$(BIN)/python -m benchmarks.mixed
	$(if $(MIXED_DATA),$(BIN)/python -m benchmarks.mixed quality $(MIXED_DATA))
	$(BIN)/python benchmarks/calibration.py
	$(BIN)/python -m benchmarks.study
	$(BIN)/python -m benchmarks.study --feature "column types" --first-seed 7000
	$(BIN)/python -m benchmarks.study --feature censoring --samples 12
	$(BIN)/python -m benchmarks.censored
	$(BIN)/python -m benchmarks.interpretation
	$(BIN)/python benchmarks/no_harm.py
	$(BIN)/python benchmarks/ablation.py $(DATA)
	$(BIN)/python benchmarks/scaling.py
	$(BIN)/python benchmarks/how_many.py $(DATA)
	$(BIN)/python benchmarks/merging.py $(firstword $(DATA))
	$(BIN)/python benchmarks/wide.py $(WIDE_DATA)
	$(BIN)/python benchmarks/reading.py
	$(BIN)/python benchmarks/conditionals.py
	$(BIN)/python benchmarks/regression.py $(STUDY)

# The iteration again, with peers that need PyTorch and JAX.
bench-heavy: $(VENV)/.bench
	$(BIN)/pip install --quiet --disable-pip-version-check torchgmm gmmx
	$(BIN)/python benchmarks/speed.py

$(VENV)/.demo: EXTRAS = cli,plot
$(VENV)/.dev: EXTRAS = dev
$(VENV)/.bench: EXTRAS = bench,dask
$(VENV)/.demo $(VENV)/.dev $(VENV)/.bench: pyproject.toml setup.py $(wildcard kernel/*) | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable ".[$(EXTRAS)]"
	touch $@

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

clean:
	rm -rf $(VENV) $(VENV)-lowest $(OUT) build dist ghfamily/kernel/*.so
