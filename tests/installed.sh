#!/usr/bin/env bash
# Installs the `rungs` command of the last commit outside the checkout, from a git URL and from the packages alone, and
# runs a first study with each.
#
# Usage: tests/installed.sh [FLAGS OF `cargo install`, such as --debug]
#
# Builds go to CARGO_TARGET_DIR if that is set. They replace or remove the `rungs` binary there, until the next build.
set -euo pipefail

flags=(--locked "$@")
checkout=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

target=${CARGO_TARGET_DIR:-$work/target}
[[ $target == /* ]] || target=$PWD/$target
export CARGO_TARGET_DIR=$target

step() {
    printf '\n== %s\n' "$*"
    "$@"
}

# Runs the command that is installed under $1, in an empty folder.
first_study() (
    mkdir "$1/study"
    cd "$1/study"
    step "$1/bin/rungs" init
    step "$1/bin/rungs" run study.toml
    step test -s results/study/result.json
    step test -s results/study/report.html
)

cd "$work"
step git clone --quiet "$checkout" clone

step cargo install --git "file://$work/clone" rungs --root "$work/from-git" "${flags[@]}"
first_study "$work/from-git"

step cargo package --manifest-path clone/Cargo.toml --workspace --exclude rungs-benches --exclude rungs-python \
    --no-verify --locked --target-dir packaged
mkdir unpacked
for package in packaged/package/*.crate; do
    tar -xzf "$package" -C unpacked
done
rm -rf clone packaged

# The unpacked siblings stand in for the registry's.
{
    echo '[patch.crates-io]'
    for sibling in "$work"/unpacked/rungs-[a-z]*; do
        folder=${sibling##*/}
        echo "${folder%%-[0-9]*}.path = '$sibling'"
    done
} >siblings.toml

cd unpacked/rungs-[0-9]*
# This enters the siblings in the package's lock file and keeps every other version, so that `--locked` holds.
step cargo tree --config "$work/siblings.toml" --depth 1 --edges normal
step cargo install --config "$work/siblings.toml" --path . --root "$work/from-packages" "${flags[@]}"
first_study "$work/from-packages"

printf '\nBoth installations work.\n'
