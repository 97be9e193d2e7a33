name: Release

on:
  push:
    tags: ["v*"]

permissions:
  contents: read

defaults:
  run:
    shell: bash

jobs:
  build:
    strategy:
      matrix:
        include:
          - { os: ubuntu-24.04, target: x86_64-unknown-linux-gnu }
          - { os: ubuntu-24.04, target: x86_64-unknown-linux-musl }
          - { os: ubuntu-24.04-arm, target: aarch64-unknown-linux-gnu }
          - { os: ubuntu-24.04-arm, target: aarch64-unknown-linux-musl }
          - { os: macos-26, target: aarch64-apple-darwin }
          - { os: macos-26-intel, target: x86_64-apple-darwin }
          # With the C runtime linked in, a laptop needs no Visual C++ redistributable.
          - { os: windows-2025, target: x86_64-pc-windows-msvc, rustflags: -C target-feature=+crt-static }
    runs-on: ${{ matrix.os }}
    env:
      TARGET: ${{ matrix.target }}
      RUSTFLAGS: ${{ matrix.rustflags }}
      PROGRAM: target/${{ matrix.target }}/release/telltale${{ contains(matrix.target, 'windows') && '.exe' || '' }}
    steps:
      - uses: actions/checkout@v6
      - name: Check that the tag names the crate's version
        run: grep -qFx "version = \"${GITHUB_REF_NAME#v}\"" Cargo.toml
      - run: rustup toolchain install stable --profile minimal --target "$TARGET"
      - if: contains(matrix.target, 'musl')
        run: |
          sudo apt-get update && sudo apt-get install --yes musl-tools rpm
          echo "CC_${TARGET//-/_}=musl-gcc" >>"$GITHUB_ENV"
      - run: cargo +stable build --release --locked --target "$TARGET"
      - name: Scan the demo home
        run: |
          "$PROGRAM" scan fixtures/home --log logs/adr-events.jsonl
          "$PROGRAM" validate logs/adr-events.jsonl
      - name: Make the archive
        run: |
          name="telltale-$GITHUB_REF_NAME-$TARGET"
          mkdir -p "$name/completions" dist
          cp -r "$PROGRAM" README.md LICENSE SECURITY.md docs schemas integrations packaging/config.example.toml "$name"
          "$PROGRAM" man --out "$name/man"
          for shell in bash zsh fish powershell; do "$PROGRAM" completions "$shell" >"$name/completions/telltale.$shell"; done
          if [[ $TARGET == *windows* ]]; then 7z a "dist/$name.zip" "$name"; else tar czf "dist/$name.tar.gz" "$name"; fi
      - name: Pack the static program as a .deb and an .rpm, and try the .deb
        if: contains(matrix.target, 'musl')
        run: |
          file "$PROGRAM" | grep -E 'static-pie|statically linked'
          packaging/linux/build "$PROGRAM" dist
          sudo dpkg --install dist/*.deb
          telltale scan fixtures/home
      - uses: actions/upload-artifact@v7
        with:
          name: ${{ matrix.target }}
          path: dist

  macos-package:
    needs: build
    runs-on: macos-26
    steps:
      - uses: actions/checkout@v6
      - uses: actions/download-artifact@v8
        with: { pattern: "*-apple-darwin", merge-multiple: true, path: archives }
      - name: Pack one program for both processors, and try the package
        run: |
          for archive in archives/*.tar.gz; do tar xzf "$archive" -C archives; done
          lipo -create -output archives/telltale archives/*/telltale
          packaging/macos/build archives/telltale dist
          sudo installer -pkg dist/*.pkg -target /
          plutil -lint /Library/LaunchAgents/telltale.watch.plist
          /opt/telltale/bin/telltale scan fixtures/home
      - uses: actions/upload-artifact@v7
        with: { name: pkg, path: dist }

  windows-package:
    needs: build
    runs-on: ubuntu-24.04
    steps:
      - uses: actions/checkout@v6
      - uses: actions/download-artifact@v8
        with: { name: x86_64-pc-windows-msvc, path: archives }
      - run: sudo apt-get update && sudo apt-get install --yes wixl msitools
      - run: |
          unzip -q archives/*.zip -d archives
          packaging/windows/build archives/*/telltale.exe dist
      - uses: actions/upload-artifact@v7
        with: { name: msi, path: dist }

  try-windows-package:
    needs: windows-package
    runs-on: windows-2025
    steps:
      - uses: actions/checkout@v6
      - uses: actions/download-artifact@v8
        with: { name: msi, path: dist }
      - shell: pwsh
        run: |
          $PSNativeCommandUseErrorActionPreference = $true
          $installer = Start-Process msiexec -Wait -PassThru -ArgumentList '/qn', '/i', (Get-Item dist/*.msi).FullName
          if ($installer.ExitCode) { throw "msiexec exited with $($installer.ExitCode)" }
          schtasks /Query /TN 'Telltale for all users'
          & "$env:ProgramFiles/Telltale/telltale.exe" scan fixtures/home

  publish:
    needs: [macos-package, try-windows-package]
    runs-on: ubuntu-24.04
    permissions:
      contents: write
    steps:
      - uses: actions/download-artifact@v8
        with: { merge-multiple: true }
      - run: sha256sum telltale* >SHA256SUMS
      - run: gh release create "$GITHUB_REF_NAME" --repo "$GITHUB_REPOSITORY" --generate-notes telltale* SHA256SUMS
        env:
          GH_TOKEN: ${{ github.token }}
