#!/usr/bin/env bash
# Installs the Python package of the last commit outside the checkout: from a git URL, from the source distribution, and
# from a wheel with no Rust on the path. With each it runs a first study, by the command and from Python.
#
# Usage: tests/installed_python.sh
#
# Builds go to CARGO_TARGET_DIR if that is set. MATURIN_PEP517_ARGS="--profile dev" makes them unoptimised.
set -euo pipefail

checkout=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

CARGO_TARGET_DIR=$(realpath -m "${CARGO_TARGET_DIR:-$work/target}")
export CARGO_TARGET_DIR PIP_DISABLE_PIP_VERSION_CHECK=1 PIP_QUIET=1

step() {
    printf '\n== %s\n' "$*"
    "$@"
}

# Installs $2 in a new environment $1, with the path $3, and tries it with no other program on the path.
try() (
    python3 -m venv "$1"
    cd "$1"
    step env PATH="$3" bin/pip install "$2"
    export PATH=$PWD/bin
    step rungs init rod
    step rungs run study.toml
    step python -c 'import rungs_uq; assert rungs_uq.Study.load("study.toml").run().converged'
)

cd "$work"
step git clone --quiet "$checkout" clone
try from-git "git+file://$work/clone" "$PATH"

step from-git/bin/pip install maturin
step env --chdir clone ../from-git/bin/maturin sdist --out ../dist
rm -rf clone
# The wheel that `pip install` would make of the source distribution.
step from-git/bin/pip wheel --no-deps --wheel-dir dist dist/*.tar.gz
try from-wheel "$(realpath dist/*.whl)" "$work/from-wheel/bin"

printf '\nAll installations work.\n'
