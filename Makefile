PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --constraint constraints.txt

# Another build of PyTorch: `make install TORCH_BUILD=cu126` for NVIDIA drivers before 580, or cpu.
TORCH_BUILD ?=
TORCH_INDEX ?= https://download.pytorch.org/whl/$(TORCH_BUILD)
TORCH := $(if $(TORCH_BUILD),.venv/.torch-$(TORCH_BUILD))

.PHONY: install demo test test-lowest lint docs wheel-check

install: .venv/.installed

demo: .venv/.installed
	$(BIN)/batdl forecast --demo
	@echo "Open $(CURDIR)/outputs/demo/report.html in a browser."

test: .venv/.dev-installed
	$(BIN)/python -m pytest --numprocesses auto --maxprocesses 4 --dist worksteal

test-lowest: .venv/.installed
	$(BIN)/python scripts/check_lowest.py

lint: .venv/.dev-installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: .venv/.dev-installed
	PATH="$(CURDIR)/$(BIN):$$PATH" sphinx-build --quiet --fail-on-warning docs build/manual

wheel-check: .venv/.dev-installed
	bash scripts/check_install.sh

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.torch-%: constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet --index-url $(TORCH_INDEX) "$$(grep '^torch==' constraints.txt)+$*"
	rm -f .venv/.torch-*
	touch $@

.venv/.installed: pyproject.toml constraints.txt $(TORCH) | $(BIN)/python
	@echo "Installing batdl into .venv. The first time, this takes a few minutes."
	$(PIP) --editable .
	touch $@

.venv/.dev-installed: pyproject.toml constraints.txt $(TORCH) | $(BIN)/python
	@echo "Installing batdl and its development tools into .venv."
	$(PIP) --editable ".[dev]"
	touch $@ .venv/.installed
