#!/usr/bin/env bash
# Cross-compiles the kernels for aarch64, and compares their results under qemu with those of this machine.
# It needs Debian with gcc-aarch64-linux-gnu and qemu-user, and installs nothing into the system.
source "$(dirname "$0")/scratch.sh"
root=$scratch/root

say "Debian's Python for arm64"
mkdir -p apt/lists/partial apt/archives/partial
touch apt/status
apt=(apt-get -qq -o APT::Architecture=arm64 -o APT::Architectures::=arm64 -o APT::Sandbox::User="$(id -un)"
    -o Dir::State="$scratch/apt" -o Dir::State::status="$scratch/apt/status" -o Dir::Cache="$scratch/apt")
"${apt[@]}" update
"${apt[@]}" install --yes --download-only --no-install-recommends python3 libpython3-dev libstdc++6
for package in apt/archives/*.deb; do dpkg-deb --extract "$package" "$root"; done
[[ -e $root/lib ]] || ln -s usr/lib "$root/lib"
version=$(readlink "$root/usr/bin/python3" | sed s/python//)

say "the libraries for it"
"$python" source/tools/requirements.py source/pyproject.toml |
    "$python" -m uv --quiet pip install --python "$python" --target site --only-binary :all: \
        --python-platform aarch64-manylinux_2_28 --python-version "$version" --requirements -

say "the kernels"
CC=aarch64-linux-gnu-gcc LDSHARED="aarch64-linux-gnu-gcc -shared" SETUPTOOLS_EXT_SUFFIX=.so \
    CPPFLAGS="-I$root/usr/include/python$version -idirafter $root/usr/include" _PYTHON_HOST_PLATFORM=linux-aarch64 \
    "$python" -m pip wheel --quiet --no-deps --no-build-isolation --wheel-dir wheels ./source
"$python" -m zipfile --extract wheels/*.whl site

say "the results"
"$python" source/tools/kernel_results.py record native
PYTHONPATH=site qemu-aarch64 -L "$root" "$root/usr/bin/python3" source/tools/kernel_results.py record emulated native
"$python" source/tools/kernel_results.py compare emulated native
