# Home Assistant changes its internals without a commit of ours.
name: Daily

on:
  schedule:
    - cron: "41 3 * * *"
  workflow_dispatch:

permissions:
  contents: read

jobs:
  test:
    name: Test on the ${{ matrix.version }} Home Assistant
    runs-on: ubuntu-latest
    timeout-minutes: 60
    strategy:
      fail-fast: false
      matrix:
        version: [newest, beta]
    env:
      HOME_ASSISTANT: ${{ matrix.version }}
    steps:
      - uses: actions/checkout@v6
        with:
          persist-credentials: false
          # The lifecycle test begins on earlier releases.
          fetch-depth: 0
      # First, since it needs no test harness, which can lag behind a new release.
      - run: scripts/demo --check
      - if: ${{ !cancelled() }}
        run: scripts/test
