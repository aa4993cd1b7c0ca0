name: Validate

on:
  push:
    branches: [main]
  pull_request:
  # The rules and the newest Home Assistant change without a commit of ours.
  schedule:
    - cron: "17 4 * * 1"
  workflow_dispatch:

permissions:
  contents: read

jobs:
  hassfest:
    runs-on: ubuntu-latest
    timeout-minutes: 10
    steps:
      - uses: actions/checkout@v6
        with:
          persist-credentials: false
      - uses: home-assistant/actions/hassfest@master

  hacs:
    name: HACS
    runs-on: ubuntu-latest
    timeout-minutes: 10
    steps:
      # It also wants the repository to have a description, topics and issues.
      - uses: hacs/action@main
        with:
          category: integration

  install:
    name: Install on the ${{ matrix.version }} Home Assistant
    runs-on: ubuntu-latest
    timeout-minutes: 30
    strategy:
      fail-fast: false
      matrix:
        version: [oldest, newest]
    steps:
      - uses: actions/checkout@v6
        with:
          # An install from a git URL clones this checkout.
          fetch-depth: 0
          persist-credentials: false
      - run: scripts/check-install --home-assistant ${{ matrix.version }}
