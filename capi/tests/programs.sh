#!/usr/bin/env bash
# Builds the test programs against an installed prefix, and runs them under valgrind.
# usage: programs.sh PREFIX, in a scratch directory
set -euo pipefail
prefix=$1
tests=$(dirname "$(realpath "$0")")
strict=(-Wall -Wextra -Werror -g -pthread)
read -ra ours <<< "$(PKG_CONFIG_PATH=$prefix/lib/pkgconfig pkg-config --cflags --libs leveldb)"
ours+=("-Wl,-rpath,$prefix/lib")
valgrind=(valgrind --quiet --error-exitcode=1 --leak-check=full --fair-sched=yes)

build() {
    local source=$tests/$1 program=$2
    shift 2
    case $source in
        *.c) cc -std=gnu11 "${strict[@]}" "$source" -o "$program" "$@" ;;
        *.cc) c++ -std=c++11 "${strict[@]}" "$source" -o "$program" "$@" ;;
    esac
}

in_empty_directory() { (cd "$(mktemp -d -p "$PWD")" && "$@"); }

loads() { ldd "$1" | grep -F "$2" > /dev/null; }

for source in parity.c parity.cc; do
    echo "$source prints the same with both libraries"
    build $source theirs -lleveldb
    build $source ours "${ours[@]}"
    loads theirs libleveldb.so.1
    loads ours "$prefix/lib/libleveldb-stepwell.so.1"
    in_empty_directory "$PWD/theirs" > theirs.txt
    in_empty_directory "${valgrind[@]}" "$PWD/ours" > ours.txt
    diff -u theirs.txt ours.txt
done

for source in paths.c safety.c additions.c keyspaces.c changes.c safety.cc; do
    echo "$source passes"
    wraps=()
    [[ $source != safety.cc ]] ||
        wraps=("-Wl,--wrap=stepwell_comparator_create,--wrap=leveldb_filterpolicy_create")
    build $source ours "${ours[@]}" "${wraps[@]}"
    in_empty_directory "${valgrind[@]}" "$PWD/ours"
done

echo "the programs in docs/migrating.md make a backup and a standby"
awk '/^```/ { file = /^```c$/ ? "manual-" ++count ".c" : ""; next } file { print > file }' \
    "$tests/../../docs/migrating.md"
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
