#!/usr/bin/env bash
# Builds plyvel, unchanged, against an installed prefix, and runs its own tests.
# usage: plyvel.sh PREFIX, in a scratch directory
set -euo pipefail
prefix=$1

python3 -m venv venv
pip=(venv/bin/pip --quiet --disable-pip-version-check)
"${pip[@]}" install pytest setuptools wheel
from_source=(--no-binary plyvel --no-build-isolation --no-cache-dir --no-deps)
"${pip[@]}" download "${from_source[@]}" plyvel==1.5.1
CPPFLAGS="-I$prefix/include -O0" LDFLAGS="-L$prefix/lib -Wl,-rpath,$prefix/lib" \
    "${pip[@]}" install "${from_source[@]}" plyvel-1.5.1.tar.gz
tar -xzf plyvel-1.5.1.tar.gz --strip-components=1 plyvel-1.5.1/test

loaded=$(venv/bin/python -c 'import plyvel; print(open("/proc/self/maps").read())' |
    grep -o '/.*libleveldb.*' | sort -u)
if [[ $loaded != "$prefix/lib/libleveldb-stepwell.so.1" ]]; then
    echo "plyvel has loaded $loaded" >&2
    exit 1
fi

# One test needs a directory that it cannot write to, so root gives up its right to ignore that.
as_user=()
((EUID != 0)) || as_user=(setpriv --bounding-set=-dac_override --inh-caps=-dac_override)
"${as_user[@]}" venv/bin/python -m pytest --quiet test
