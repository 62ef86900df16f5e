# Needs only Python 3.11 or later and a C compiler. Everything goes into .venv* and dist.
PYTHON ?= python3
BIN := $(CURDIR)/.venv/bin
# Compiling only the modules that get imported saves a minute.
PIP := "$(BIN)/python" -m pip install --quiet --no-compile --disable-pip-version-check
# Shows a step's output only if it fails.
QUIETLY := >>.venv/build.log 2>&1 || { cat .venv/build.log; exit 1; }
unexport PYTHONDONTWRITEBYTECODE
DEMO := advise halfbeak --repair-cost 1 --replacement-cost 10 --seed 0
SOURCES := pyproject.toml CMakeLists.txt $(shell find src -type f -not -name '*.pyc')

.PHONY: demo test lint docs bench sanitize

demo: .venv/installed
	@echo; echo '$$ repaircore $(DEMO)'
	@cd .venv && bin/repaircore $(DEMO)

test: .venv/installed
	$(PIP) "$$(echo dist/*.whl)[test]"
	OPENBLAS_NUM_THREADS=1 "$(BIN)/pytest" -q -n auto

# The linters need no build, so they have their own environment and can run beside one.
lint:
	$(PYTHON) -m venv .venv-lint
	.venv-lint/bin/pip install --quiet --no-compile ruff cython-lint import-linter mypy \
		numpy matplotlib jinja2 charset-normalizer python-calamine
	.venv-lint/bin/ruff check .
	.venv-lint/bin/ruff format --check .
	. .venv-lint/bin/activate && cython-lint src/_ext/*.pyx src/_ext/*.pxd src/_ext/*.pxi
	PYTHONPATH=src .venv-lint/bin/lint-imports --no-cache
	.venv-lint/bin/mypy

# The site reads the source without importing it, so it needs no build either.
docs:
	$(PYTHON) -m venv .venv-docs
	.venv-docs/bin/python -m pip install --quiet --no-compile "pip>=25.1"
	.venv-docs/bin/pip install --quiet --no-compile --group docs
	.venv-docs/bin/mkdocs build --strict

bench: .venv/installed
	$(PIP) "$$(echo dist/*.whl)[bench]"
	"$(BIN)/python" bench/run.py

# Linux and GCC. Python itself isn't built with ASan, so its library is loaded first, and its own
# leaks are ignored.
sanitize:
	$(PYTHON) -m venv .venv-sanitize
	.venv-sanitize/bin/pip install --quiet -Ccmake.define.REPAIRCORE_SANITIZE=ON \
		-Cinstall.strip=false ".[test]"
	LD_PRELOAD="$$($(CC) -print-file-name=libasan.so) $$($(CC) -print-file-name=libstdc++.so)" \
		ASAN_OPTIONS=detect_leaks=0 PYTHONMALLOC=malloc .venv-sanitize/bin/pytest -q -n auto \
		--capture=sys tests/engine/test_kernels.py tests/engine/test_parts.py \
		tests/models/test_models.py tests/simulation/test_forecast.py \
		tests/simulation/test_simulation.py tests/planning/test_optimal.py tests/planning/test_objectives.py \
		tests/planning/test_quadrature.py tests/engine/test_tabulated.py tests/simulation/test_budget.py tests/inference/test_search.py \
		tests/planning/test_averaging.py -k "not memory_is and not recovers"

# The wheel is built from the sdist, so every target runs what a user would install.
.venv/installed: $(SOURCES)
	@echo "Setting up .venv"
	@$(PYTHON) -m venv .venv && : >.venv/build.log
	@$(PIP) build $(QUIETLY)
	@echo "Compiling the kernels, which takes a minute or two. The log is .venv/build.log"
	@rm -f dist/repaircore-*
	@"$(BIN)/python" -m build $(QUIETLY)
	@echo "Installing the wheel"
	@$(PIP) --force-reinstall --no-deps dist/*.whl $(QUIETLY)
	@$(PIP) dist/*.whl $(QUIETLY)
	@touch $@
