# This workflow has not yet been run on GitHub. It only calls .ci/run, which has.
name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  checks:
    runs-on: ubuntu-latest
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v4
        with:
          fetch-depth: 0 # the check of installs clones the repository again
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11" # the oldest dependencies allowed have no wheels for 3.13
      - run: .ci/run
