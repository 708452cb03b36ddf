#!/usr/bin/env bash
# Builds and tests with the lowest versions that the pyproject.toml files allow. Arguments go to pytest.
source "$(dirname "$0")/scratch.sh"
cd source
"$python" -m uv --quiet venv --python "$python" ../lowest
install() { "$python" -m uv --quiet pip install --python ../lowest/bin/python "$@"; }
projects=(pyproject.toml plugins/*/pyproject.toml)

say "the lowest versions"
"$python" tools/requirements.py --extra build --extra dask --extra vip "${projects[@]}" >../direct.txt
install --resolution lowest-direct --only-binary :all: --requirements ../direct.txt
grep -oE '^[A-Za-z0-9._-]+' ../direct.txt | sed 's/[-_.]/[-_.]/g; s/.*/^&==/' >../patterns
"$python" -m uv --quiet pip freeze --python ../lowest/bin/python | grep --ignore-case --file ../patterns | tee ../pinned.txt

# The test tools may be of any version that goes with those.
"$python" tools/requirements.py --extra dev --extra vip "${projects[@]}" | install --constraints ../pinned.txt pip --requirements -
for project in "${projects[@]}"; do
    install --no-deps --no-build-isolation --editable "$(dirname "$project")"
done

say "the tests"
# Old libraries call what the new ones below them have deprecated, which is no fault of ours.
PATH=$scratch/lowest/bin:$PATH pytest --quiet -W ignore::DeprecationWarning -W ignore::PendingDeprecationWarning "$@"
