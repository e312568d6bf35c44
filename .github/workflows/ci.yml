name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  check:
    runs-on: ubuntu-latest
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          # The last is the default, and .ci/run finds the other on PATH.
          python-version: |
            3.12
            3.11
      - run: bash .ci/run
      - uses: actions/upload-artifact@v4
        with:
          name: coverage
          path: build/coverage/html
