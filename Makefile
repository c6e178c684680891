# Each target makes the virtual environment that it needs.
PYTHON ?= python3
DEV := .venv
PLAIN := .venv-demo
LOWEST := .venv-lowest
ONE_CORE := OPENBLAS_NUM_THREADS=1 OMP_NUM_THREADS=1

.PHONY: demo test test-lowest lint docs examples bench bench-all bench-check wheel-check clean

demo: $(PLAIN)/.installed
	$(PLAIN)/bin/fastbvs demo --samples 300 --features 5000

test: $(DEV)/.installed
	$(ONE_CORE) $(DEV)/bin/pytest -q -n 2 --dist loadfile -p no:benchmark

# The tests on the lowest version of each dependency that pyproject.toml allows. Those need Python 3.11.
test-lowest: $(LOWEST)/.installed
	$(ONE_CORE) $(LOWEST)/bin/pytest -q -n 2 --dist loadfile -p no:benchmark

lint: $(DEV)/.installed
	$(DEV)/bin/ruff check .
	$(DEV)/bin/ruff format --check .
	$(DEV)/bin/mypy

# The manual as a site, in build/docs. A broken link, anchor or formula fails the build.
docs: $(DEV)/.installed
	rm -rf build/docs
	$(DEV)/bin/sphinx-build -q --fail-on-warning -c docs/site -d build/docs/.cache docs build/docs
	@echo "Open build/docs/index.html."

# Run the worked examples, and write their output and pictures into the pages. It needs $FASTBVS_DATA and R.
examples: $(DEV)/.installed
	$(ONE_CORE) $(DEV)/bin/python -m tests.manual.refresh

# The kernels, the whole samplers, the reader and the stepwise search, each beside its baseline.
bench: $(DEV)/.installed
	$(ONE_CORE) $(DEV)/bin/pytest -q -s bench --benchmark-columns=median,iqr,rounds

# Every figure in docs/: about three hours, and 9 GB of memory.
bench-all: bench
	for script in release discover convergence planted markers limma recommended outcome_speed public_sets r_peers round_off gemma runs scaling calibration \
	rivals outliers hard_priors shortcuts kills repeats validation assay classes "one_sample --peers" "other_outcomes ours shuffled glmnet" "experiments table2" "experiments table3" \
	$(foreach kind,survival weibull continuous ordered,"planted --models recommended --outcome $(kind)"); \
	do $(ONE_CORE) $(DEV)/bin/python -m bench.$$script || exit 1; done

# Run every benchmark at a tiny size, on simulated data. It checks that they work, and times nothing.
bench-check: $(DEV)/.installed
	$(ONE_CORE) $(DEV)/bin/python -m bench.tiny

# Build the wheel from the source archive, install it with no extras, and run it outside the checkout.
wheel-check: $(DEV)/.installed
	rm -rf dist
	$(DEV)/bin/python -m build --outdir dist . > /dev/null
	folder=$$(mktemp -d) && trap 'rm -rf "$$folder"' EXIT && $(PYTHON) -m venv "$$folder/venv" \
	&& "$$folder/venv/bin/pip" install -q dist/*.whl && cd "$$folder" \
	&& venv/bin/fastbvs simulate realistic --samples 200 --validation 30 --features 2000 -o data \
	&& venv/bin/fastbvs discover data/train.tsv --samples data/train_samples.tsv \
	--outcome outcome --group study --seed 1 -o results \
	&& venv/bin/fastbvs predict results/signature.json data/validation.tsv \
	--samples data/validation_samples.tsv --outcome outcome --group study

clean:
	rm -rf $(DEV) $(PLAIN) $(LOWEST) build dist *.egg-info kernels/__pycache__

$(DEV)/.installed: pyproject.toml setup.cfg
	$(PYTHON) -m venv $(DEV)
	$(DEV)/bin/pip install -q -e '.[test,lint,docs]'
	touch $@

$(LOWEST)/.installed: pyproject.toml setup.cfg
	$(PYTHON) -m venv --clear $(LOWEST)
	sed -nE '/^\[project\]/,$$ s/.*"([a-z0-9-]+)>=([0-9.]+)".*/\1==\2/p' pyproject.toml > $(LOWEST)/pins.txt
	$(LOWEST)/bin/pip install -q -c $(LOWEST)/pins.txt -e '.[test]'
	touch $@

$(PLAIN)/.installed: pyproject.toml setup.cfg
	$(PYTHON) -m venv $(PLAIN)
	$(PLAIN)/bin/pip install -q -e .
	touch $@
