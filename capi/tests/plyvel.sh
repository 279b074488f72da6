#!/usr/bin/env bash
# Runs plyvel's own tests: on a build against an installed prefix, and on Debian's build with the drop-in.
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
debians=$(/usr/bin/python3 -c 'import plyvel; print(plyvel.__version__)')
"${pip[@]}" download "${from_source[@]}" "plyvel==$debians"

# One test needs a directory that it cannot write to, so root gives up its right to ignore that.
as_user=()
((EUID != 0)) || as_user=(setpriv --bounding-set=-dac_override --inh-caps=-dac_override)

# usage: run_tests PYTHON VERSION LIBRARY
run_tests() {
    local loaded
    loaded=$("$1" -c 'import plyvel; print(open("/proc/self/maps").read())' |
        grep -o '/.*libleveldb.*' | sort -u)
    if [[ $loaded != "$3" ]]; then
        echo "plyvel has loaded $loaded" >&2
        exit 1
    fi
    rm -rf test
    tar -xzf "plyvel-$2.tar.gz" --strip-components=1 "plyvel-$2/test"
    "${as_user[@]}" "$1" -m pytest --quiet test
}

run_tests venv/bin/python 1.5.1 "$prefix/lib/libleveldb-stepwell.so.1"
export LD_LIBRARY_PATH=$prefix/lib/stepwell-drop-in
run_tests /usr/bin/python3 "$debians" "$LD_LIBRARY_PATH/libleveldb.so.1d"
