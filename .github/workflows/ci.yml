name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  check:
    name: ${{ matrix.script }}
    runs-on: ubuntu-latest
    timeout-minutes: 30
    strategy:
      fail-fast: false
      matrix:
        script: [.ci/run, .ci/oldest]
    env:
      MNE_SEP_DATA: ${{ github.workspace }}/../recordings
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - name: Fetch the real recordings
        run: pip install . && python -m tests.fetch
      - run: ${{ matrix.script }}
