# shellcheck shell=bash
# What every stage starts with: strict mode, the project's root as the working folder, and ways to install tools.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."

# Tools that do not come from apt are kept here, so `cargo clean` removes them.
tools="$PWD/target/tools"

# retry COMMAND...: runs a download up to three times.
retry() {
  "$@" || { sleep 5 && "$@"; } || { sleep 30 && "$@"; }
}

as_root() {
  if ((EUID == 0)); then "$@"; else sudo "$@"; fi
}

# apt_install PACKAGE...: installs those of Debian's packages that are missing.
apt_install() {
  local package missing=() apt=(as_root env DEBIAN_FRONTEND=noninteractive apt-get -qq -o DPkg::Lock::Timeout=300)
  for package in "$@"; do
    [[ $(dpkg-query --show --showformat '${db:Status-Status}' "$package" 2>/dev/null) == installed ]] || missing+=("$package")
  done
  ((${#missing[@]})) || return 0
  retry "${apt[@]}" update
  retry "${apt[@]}" install --yes --no-install-recommends "${missing[@]}" >/dev/null
}

# is_installed NAME PACKAGE...: whether an installation of exactly these packages into $tools/NAME ran to its end.
is_installed() {
  [[ $(cat "$tools/$1/.installed" 2>/dev/null) == "${*:2}" ]]
}

# conda_install NAME PACKAGE...: makes $tools/NAME an environment with these packages from conda-forge.
conda_install() {
  is_installed "$@" && return
  command -v micromamba >/dev/null || { echo "This stage needs micromamba on the PATH." >&2 && return 1; }
  # shellcheck disable=SC2317
  create() { rm -rf "${tools:?}/$1" && micromamba create --quiet --yes --prefix "$tools/$1" --channel conda-forge "${@:2}"; }
  retry create "$@"
  echo "${*:2}" >"$tools/$1/.installed"
}

# pip_install NAME PACKAGE...: makes $tools/NAME a virtual environment with these packages from PyPI.
pip_install() {
  is_installed "$@" && return
  python3 -m venv --clear "$tools/$1"
  retry "$tools/$1/bin/pip" install --quiet --disable-pip-version-check "${@:2}"
  echo "${*:2}" >"$tools/$1/.installed"
}

use_rust_lints() {
  cargo clippy --version >/dev/null 2>&1 || rustup component add clippy
  cargo fmt --version >/dev/null 2>&1 || rustup component add rustfmt
}

# Builds target/debug/telltale as `cargo test` does. `cargo build` gives the dependencies other features, and so would
# compile everything a second time.
build_for_tests() {
  cargo test --quiet --locked --no-run --test cli
}

# Switches to a toolchain that builds for other systems. It compiles their standard library from source
# (-Zbuild-std), so it also works where `rustup target add` cannot download one.
use_cross_toolchain() {
  conda_install rust rust=1.95 rust-src=1.95
  export PATH="$tools/rust/bin:$PATH" RUSTC_BOOTSTRAP=1 CARGO_TARGET_DIR="$PWD/target/cross"
}
