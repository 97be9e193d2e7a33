# shellcheck shell=bash
# What the build script of each package starts with. They all take the arguments PROGRAM and FOLDER.
set -euo pipefail
umask 022

if (($# != 2)); then
  echo "Usage: $0 PROGRAM FOLDER" >&2
  echo "Packs the built telltale at PROGRAM, and writes the result into FOLDER." >&2
  exit 2
fi
mkdir -p "$2"
project=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
program=$(cd "$(dirname "$1")" && pwd)/$(basename "$1")
# shellcheck disable=SC2034
out=$(cd "$2" && pwd) version=$(sed -n 's/^version = "\(.*\)"/\1/p' "$project/Cargo.toml")
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

# Runs the program without the settings of whoever builds the package.
telltale() {
  env -i HOME="$work" "$program" "$@"
}

# write FILE COMMAND...: saves what the command prints, and makes the folders above the file.
write() {
  mkdir -p "$(dirname "$1")"
  "${@:2}" >"$1"
}

# install_prefix FOLDER: fills a folder such as /usr with the program, its manual, and completions for three shells.
install_prefix() {
  mkdir -p "$1/bin" "$1/share/doc/telltale"
  install -m 755 "$program" "$1/bin/telltale"
  telltale man --out "$1/share/man/man1"
  gzip -9n "$1"/share/man/man1/*.1
  write "$1/share/bash-completion/completions/telltale" telltale completions bash
  write "$1/share/zsh/site-functions/_telltale" telltale completions zsh
  write "$1/share/fish/vendor_completions.d/telltale.fish" telltale completions fish
  cp -R "$project"/{README.md,LICENSE,SECURITY.md,docs,schemas,integrations} "$1/share/doc/telltale"
  chmod -R u=rwX,go=rX "$1"
}

# install_settings FOLDER: fills the system's settings folder. The sample is not in force until it is copied.
install_settings() {
  mkdir -p "$1/rules"
  install -m 644 "$project/packaging/config.example.toml" "$1"
}
