# Shared by the checks here. They try the last commit, in a clone outside the checkout that is removed at the end.
set -euo pipefail
python=$(realpath --no-symlinks "${VENV:-.venv}/bin/python")
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
git clone --quiet . "$scratch/source"
cd "$scratch"
unset PYTHONPATH

say() { printf '\n== %s\n' "$*"; }
say "commit $(git -C source rev-parse --short HEAD)"
