# Push a tag such as v1.2.0, or v1.2.0b1 for a pre-release.
name: Release

on:
  push:
    tags: ["v[0-9]*"]

permissions:
  contents: read

jobs:
  test:
    uses: ./.github/workflows/test.yml

  release:
    needs: test
    runs-on: ubuntu-latest
    timeout-minutes: 10
    permissions:
      contents: write
    steps:
      - uses: actions/checkout@v6
        with:
          persist-credentials: false
      - run: scripts/package --version "$GITHUB_REF_NAME" --repository "$GITHUB_REPOSITORY"
      # Made together with its files, since HACS fails on a release without the zip.
      - name: Publish
        env:
          GH_TOKEN: ${{ github.token }}
        run: |
          options=(--verify-tag --generate-notes)
          case "$GITHUB_REF_NAME" in *a* | *b* | *rc*) options+=(--prerelease) ;; esac
          gh release create "$GITHUB_REF_NAME" "${options[@]}" dist/*
