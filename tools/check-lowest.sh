#!/usr/bin/env bash
# Builds and tests with the lowest versions that the pyproject.toml files allow. Arguments go to pytest.
source "$(dirname "$0")/scratch.sh"
cd source
uv=("$python" -m uv --quiet)
"${uv[@]}" venv --python "$python" ../lowest
export VIRTUAL_ENV=$scratch/lowest
projects=(pyproject.toml plugins/*/pyproject.toml)

say "the lowest versions"
"$python" tools/requirements.py --extra build --extra dask "${projects[@]}" |
    "${uv[@]}" pip install --resolution lowest-direct --only-binary :all: --requirements -
"$python" tools/requirements.py --extra build --extra dask "${projects[@]}" | grep -oE '^[A-Za-z0-9._-]+' | tr . - |
    sed 's/.*/^&==/' >../direct
"${uv[@]}" pip freeze | grep --ignore-case --file ../direct | tee ../pinned

# The test tools may be of any version that goes with those.
"$python" tools/requirements.py --extra dev "${projects[@]}" |
    "${uv[@]}" pip install --constraints ../pinned --requirements -
for project in "${projects[@]}"; do
    "${uv[@]}" pip install --no-deps --no-build-isolation --editable "$(dirname "$project")"
done

say "the tests"
# Old libraries call what the new ones below them have deprecated; that is no fault of ours.
PATH=$VIRTUAL_ENV/bin:$PATH pytest --quiet -W ignore::DeprecationWarning -W ignore::PendingDeprecationWarning "$@"
