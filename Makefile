PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.installed fresh-kernels
NBVAL := -p tools.quick_nbval --nbval --nbval-current-env -n2 --dist loadscope --no-loadscope-reorder
SPHINX_STRICT := --warningiserror --nitpick --keep-going

# The arrays are small and the parallelism is ours, so BLAS threads only get in the way.
export OMP_NUM_THREADS ?= 1
# The address on GitHub, for the chapters' buttons, and the branch that they point to.
export REPOSITORY BRANCH
# The address of the site, for the notebooks' links, if it is not on GitHub Pages.
export SITE
export PATH := $(CURDIR)/$(BIN):$(PATH)

.PHONY: book test test-rounding lint lab lab-sources refresh handouts pdf check-pages check-pymc bench clean fresh-kernels

book: $(READY)  ## Run the notebooks that have changed, and write _build/html
	rm -rf _build/html _build/.doctrees
	$(BIN)/jupyter-book build . $(SPHINX_STRICT)

test: lint  ## ruff, mypy, the library's tests and strict nbval
	$(BIN)/python -m pytest $(NBVAL)

test-rounding: $(READY)  ## nbval on NOTEBOOKS (default: all), with the data's last bits disturbed
	status=0; for steps in -6 6; do \
	  $(BIN)/python -m pytest $(NBVAL) --disturb=$$steps $(or $(NOTEBOOKS),book) || status=1; \
	done; exit $$status

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

lab: $(READY)  ## Open the reader's edition in JupyterLab, keeping whatever you changed in it
	$(BIN)/python -m tools.lab
	$(BIN)/jupyter lab notebooks/contents.ipynb

lab-sources: $(READY)  ## Open the book's sources in JupyterLab, to write in them
	$(BIN)/jupyter lab book

refresh: $(READY)  ## Re-execute NOTEBOOKS (default: all) and strip them for committing
	$(BIN)/python -m tools.refresh $(NOTEBOOKS)

handouts: $(READY)  ## Write student notebooks, without solutions, to _build/handouts
	$(BIN)/python -m tools.handouts _build/handouts

pdf: $(READY)  ## Write _build/latex/borrowing-strength.pdf
	@command -v xelatex >/dev/null && command -v latexmk >/dev/null && command -v xindy >/dev/null || { \
	  echo "make pdf needs LaTeX. On Debian or Ubuntu:"; \
	  echo "  apt-get install texlive-xetex texlive-fonts-recommended latexmk fonts-freefont-otf fonts-dejavu-core xindy"; \
	  exit 1; }
	rm -rf _build/latex _build/.doctrees
	$(BIN)/jupyter-book build . --builder latex $(SPHINX_STRICT)
	$(MAKE) -C _build/latex LATEXMKOPTS="-silent -halt-on-error"
	$(BIN)/python -m pytest tests/pages/check_pdf.py

check-pages: book  ## Open every built page and deck in the system's Chromium
	$(BIN)/pytest $(filter-out %_pdf.py,$(wildcard tests/pages/check_*.py)) -n2 --dist loadgroup

# PyMC asks for other versions than those that are locked, so it lives elsewhere.
PYMC_PYTHON ?= $(or $(wildcard ../pymc-env/bin/python),$(BIN)/python)
check-pymc: $(READY)  ## Hold the last chapter's PyMC model to hb.quadrature
	$(PYMC_PYTHON) -m tools.check_pymc

bench: $(READY)  ## Time the library beside its peers
	$(BIN)/python -m benchmarks.two_stage
	$(BIN)/python -m benchmarks.methods
	$(BIN)/python -m benchmarks.gibbs
	$(BIN)/python -m benchmarks.sample
	$(BIN)/python -m benchmarks.laplace

clean:
	rm -rf _build

.venv/.installed: requirements.lock pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: set PYTHON=...")'
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --requirement requirements.lock
	$(BIN)/python -m pip install --quiet --no-deps --no-build-isolation --editable .
	@# This extension would give each equation a second number.
	$(BIN)/python -m pip uninstall -qq --yes jupyterlab-myst
	touch $@

fresh-kernels: .venv/.installed
	@$(BIN)/python -m tools.numba_cache
