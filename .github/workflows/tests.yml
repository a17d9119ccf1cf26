# The README's tests, on each system. This file matches GitHub's schema, but has not yet run there.
name: Tests

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  tests:
    strategy:
      fail-fast: false
      matrix:
        system: [ubuntu-latest, macos-latest, windows-latest]
    runs-on: ${{ matrix.system }}
    timeout-minutes: 30
    env:
      GPUSTAT_CACHE_DIR: ${{ github.workspace }}/.kernel_cache
      PYTHONUTF8: "1"  # the tests' own files are UTF-8, which is not the default on Windows
    steps:
      - name: Keep the line endings of the test data
        run: git config --global core.autocrlf false
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      # A kernel's file is named after its source, compiler and processor. So an older cache is safe to start from.
      - name: Keep the compiled kernels
        uses: actions/cache@v4
        with:
          path: .kernel_cache
          key: kernels-${{ matrix.system }}-${{ github.run_id }}
          restore-keys: kernels-${{ matrix.system }}-
      - name: Run the tests on Linux or macOS
        if: runner.os != 'Windows'
        run: python3 -m venv .venv && .venv/bin/pip install -q uv && .venv/bin/python -m uv pip install -q -e ".[test]" && .venv/bin/pytest -n 2
      - name: Run the tests on Windows
        if: runner.os == 'Windows'
        run: python -m venv .venv; .venv\Scripts\pip install -q uv; .venv\Scripts\python -m uv pip install -q -e ".[test]"; .venv\Scripts\pytest -n 2
