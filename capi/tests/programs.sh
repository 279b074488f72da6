#!/usr/bin/env bash
# Builds the test programs against an installed prefix, and runs them under valgrind.
# usage: programs.sh PREFIX, in a scratch directory
set -euo pipefail
prefix=$1
source "$(dirname "$0")/building.sh"

for source in paths.c safety.c additions.c keyspaces.c changes.c safety.cc subclasses.cc; do
    echo "$source passes"
    flags=("${ours[@]}")
    [[ $source != safety.cc ]] || flags+=("$wraps")
    build $source ours "${flags[@]}"
    in_empty_directory "${valgrind[@]}" "$PWD/ours"
done

echo "the programs in docs/c-api.md make a backup and a standby"
awk '/^```/ { file = /^```c$/ ? "manual-" ++count ".c" : ""; next } file { print > file }' \
    "$tests/../../docs/c-api.md"
for program in manual-1 manual-2; do
    cc "${strict[@]}" $program.c -o $program "${ours[@]}"
done
./manual-1
test -f backups/backup-000001.sfv
./manual-2 | grep -F 'the standby is at ' > /dev/null

echo "CMake finds the shared and the static library"
cmake -S "$tests/cmake" -B cmake -DCMAKE_PREFIX_PATH="$prefix" > /dev/null
cmake --build cmake > /dev/null
loads cmake/with_leveldb "$prefix/lib/libleveldb-stepwell.so.1"
in_empty_directory "$PWD/cmake/with_leveldb"
in_empty_directory "$PWD/cmake/with_leveldb_static"
