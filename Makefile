# Each target sets up what it needs in $(VENV). See docs/development.md.

VENV ?= .venv
PYTHON ?= $(shell for python in python3 python3.14 python3.13 python3.12 python3.11 python; do \
	$$python -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null && echo $$python && break; done)

BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --no-compile
# pip would compile on one core, and also the libraries' own tests and what VIP never imports.
COMPILE := $(BIN)/python -m compileall -qq -j0 -x '/(tests?|bokeh|panel|networkx)/' $(VENV)/lib || true
KERNEL_SOURCES := $(shell find charisdrp -name '*.pyx' -o -name '*.pxd' -o -name '*.h')
PLUGIN_PROJECTS := $(wildcard plugins/*/pyproject.toml)
SANITIZED := build/sanitized

EXTRAS :=

.PHONY: install demo test lint sanitize docs pictures promises check-wheel check-git check-aarch64 check-lowest

# On a fresh clone the test tools come with the libraries, while the kernels build.
test lint sanitize docs: EXTRAS := --extra dask --extra dev
demo test lint sanitize docs: HIGHCONTRAST := plugins/highcontrast/pyproject.toml

# pip leaves an editable package without bytecode, which costs every start where Python may not write any.
install: $(VENV)/.kernels
	$(BIN)/python -m compileall -q charisdrp recipes plugins/*/src

# The demo imports a small part of the libraries, so Python compiles just that, as it goes.
demo: COMPILE := true
demo: install $(VENV)/.highcontrast
	PYTHONDONTWRITEBYTECODE= $(BIN)/charisdrp demo

test: install $(VENV)/.plugins
	$(BIN)/pytest --numprocesses=auto --maxprocesses=4 --dist=worksteal $(ARGS)

lint: install $(VENV)/.tools
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: install $(VENV)/.plugins $(VENV)/.extra-docs
	$(BIN)/python docs/generate_steps.py
	$(BIN)/python docs/generate_reference.py
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env --conf-dir docs --doctree-dir build/doctrees . build/html
	@echo "The manual starts at build/html/index.html"

pictures: install
	$(BIN)/python docs/draw_pictures.py

check-wheel check-git: check-%: $(VENV)/.extra-release
	VENV=$(VENV) tools/check-install.sh $*

check-aarch64 check-lowest: check-%: install $(VENV)/.extra-release
	VENV=$(VENV) tools/check-$*.sh $(ARGS)

promises: install
	$(BIN)/python tests/promises/surface.py

# Preloading libstdc++ too lets the sanitizer see C++ exceptions, which matplotlib throws.
sanitize: install $(VENV)/.plugins
	CHARISDRP_SANITIZE=1 $(BIN)/python setup.py --quiet build --build-base $(SANITIZED) --build-lib $(SANITIZED)/lib
	LD_PRELOAD="$$($(CC) -print-file-name=libasan.so) libstdc++.so.6" ASAN_OPTIONS=detect_leaks=0 \
		$(BIN)/python -P tests/run_sanitized.py $(SANITIZED)/lib $(ARGS)

$(BIN)/pip:
	$(or $(PYTHON),$(error Python 3.11 or later is needed; name one with PYTHON=...)) -m venv $(VENV)

# The kernels build in an environment of pip's own, so the libraries can be fetched meanwhile.
$(VENV)/.package: pyproject.toml setup.py | $(BIN)/pip
	$(BIN)/python tools/requirements.py --extra build --extra vip $(EXTRAS) pyproject.toml $(HIGHCONTRAST) > $(VENV)/requirements.txt
	($(INSTALL) --requirement $(VENV)/requirements.txt && ($(COMPILE))) & libraries=$$!; \
		$(INSTALL) --no-deps --editable .; status=$$?; wait $$libraries && exit $$status
	touch $@

# Installing compiles the kernels, so only those changed since then call for a build.
$(VENV)/.kernels: $(VENV)/.package $(KERNEL_SOURCES)
	$(if $(shell find $(KERNEL_SOURCES) -newer $<),$(BIN)/python setup.py --quiet build_ext --inplace)
	touch $@

# The package is installed by now, so this adds its extras without building it again.
$(VENV)/.tools: $(VENV)/.package
	$(INSTALL) 'charisdrp[dev]'
	$(COMPILE)
	touch $@

$(VENV)/.extra-%: pyproject.toml | $(BIN)/pip
	$(BIN)/python tools/requirements.py --extra $* pyproject.toml > $@.txt
	$(INSTALL) --requirement $@.txt
	touch $@

$(VENV)/.highcontrast: $(VENV)/.package plugins/highcontrast/pyproject.toml
	$(INSTALL) --no-build-isolation --editable 'plugins/highcontrast[vip]'
	touch $@

$(VENV)/.plugins: $(VENV)/.tools $(VENV)/.highcontrast $(PLUGIN_PROJECTS)
	$(if $(PLUGIN_PROJECTS),$(INSTALL) --no-build-isolation $(addprefix --editable ,$(dir $(PLUGIN_PROJECTS))))
	touch $@
