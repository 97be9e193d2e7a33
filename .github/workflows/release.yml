name: Release

on:
  push:
    tags: ["v*"]

permissions:
  contents: read

jobs:
  build:
    strategy:
      matrix:
        include:
          - { os: ubuntu-22.04, target: x86_64-unknown-linux-gnu }
          - { os: ubuntu-22.04-arm, target: aarch64-unknown-linux-gnu }
          - { os: macos-latest, target: aarch64-apple-darwin }
          - { os: macos-latest, target: x86_64-apple-darwin }
          - { os: windows-latest, target: x86_64-pc-windows-msvc }
    runs-on: ${{ matrix.os }}
    defaults:
      run:
        shell: bash
    env:
      TARGET: ${{ matrix.target }}
    steps:
      - uses: actions/checkout@v4
      - run: rustup toolchain install stable --profile minimal --target "$TARGET"
      - run: cargo build --release --locked --target "$TARGET"
      - name: Scan the demo home, and pack
        run: |
          telltale() { cargo run --quiet --release --locked --target "$TARGET" -- "$@"; }
          telltale scan fixtures/home --log logs/adr-events.jsonl
          telltale validate logs/adr-events.jsonl

          name="telltale-$GITHUB_REF_NAME-$TARGET"
          mkdir -p "$name/completions" dist
          cp -r README.md LICENSE SECURITY.md docs schemas integrations "$name"
          telltale man --out "$name/man"
          for shell in bash zsh fish powershell; do telltale completions "$shell" >"$name/completions/telltale.$shell"; done
          if [[ $TARGET == *windows* ]]; then
            cp "target/$TARGET/release/telltale.exe" "$name" && 7z a "dist/$name.zip" "$name"
          else
            cp "target/$TARGET/release/telltale" "$name" && tar czf "dist/$name.tar.gz" "$name"
          fi
      - uses: actions/upload-artifact@v4
        with:
          name: ${{ matrix.target }}
          path: dist

  publish:
    needs: build
    runs-on: ubuntu-latest
    permissions:
      contents: write
    steps:
      - uses: actions/download-artifact@v4
        with:
          merge-multiple: true
      - run: sha256sum telltale-* >SHA256SUMS
      - run: gh release create "$GITHUB_REF_NAME" --repo "$GITHUB_REPOSITORY" --generate-notes telltale-* SHA256SUMS
        env:
          GH_TOKEN: ${{ github.token }}
