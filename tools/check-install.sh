#!/usr/bin/env bash
# Installs charisdrp and each plugin as users do, and runs the demo: `check-install.sh wheel` or `check-install.sh git`.
source "$(dirname "$0")/scratch.sh"
"$python" -m venv user
install=(user/bin/python -m pip install --quiet --disable-pip-version-check --no-compile)
without_compiler=(env -u CC -u CXX -u PYTHONDONTWRITEBYTECODE PATH="$scratch/user/bin")
plugins=$(cd source && dirname plugins/*/pyproject.toml)

case $1 in
wheel)
    say "wheels, each from its sdist"
    for project in . $plugins; do
        "$python" -m build --outdir built "source/$project" >build.log 2>&1 || { cat build.log && false; }
    done
    say "auditwheel"
    PATH=$(dirname "$python"):$PATH "$python" -m auditwheel repair --wheel-dir wheels built/charisdrp-*.whl
    rm -rf source
    "${without_compiler[@]}" "${install[@]}" wheels/*.whl built/*-none-any.whl
    ;;
git)
    say "pip, from a git URL"
    urls=("git+file://$scratch/source")
    for plugin in $plugins; do urls+=("${urls[0]}#subdirectory=$plugin"); done
    "${install[@]}" "${urls[@]}"
    rm -rf source
    ;;
*) echo "say wheel or git" >&2 && false ;;
esac

say "the demo, with no compiler on the path"
"${without_compiler[@]}" charisdrp demo
"${without_compiler[@]}" charisdrp list >listed
for plugin in $plugins; do
    grep --max-count=1 "${plugin#plugins/}" listed || { echo "$plugin is not listed" >&2 && false; }
done
say "passed"
