#!/usr/bin/env bash
# Builds each parity program with LevelDB's headers and with ours. The first runs on LevelDB and on
# the drop-in, and the second on libleveldb-stepwell. All three must print the same.
# usage: parity.sh PREFIX, in a scratch directory
set -euo pipefail
prefix=$1
source "$(dirname "$0")/building.sh"
source "$tests/../../.ci/corpus.sh"

corpus=$tests/../../../shared/corpus
export PARITY_DIRECTORIES=$corpus/go-stage-4:$corpus/go-stage-2:$corpus/chrome109-idb:$corpus/ganache

sources=(parity.c parity.cc parity_env.cc parity_table.cc)
if with_corpus parity_dump.cc; then
    sources+=(parity_dump.cc)
fi

for source in "${sources[@]}"; do
    echo "$source prints the same with each library"
    build $source theirs -lleveldb
    build $source ours "${ours[@]}"
    loads theirs linux-gnu/libleveldb.so.1d
    on_drop_in loads theirs "$drop_in/libleveldb.so.1d"
    loads ours "$prefix/lib/libleveldb-stepwell.so.1"
    in_empty_directory "$PWD/theirs" > theirs.txt
    test -s theirs.txt
    in_empty_directory on_drop_in "${valgrind[@]}" "$PWD/theirs" > drop-in.txt
    in_empty_directory "${valgrind[@]}" "$PWD/ours" > ours.txt
    diff -u theirs.txt drop-in.txt
    diff -u theirs.txt ours.txt
    if [[ $source == parity_table.cc ]]; then
        echo "and STEPWELL_OPTIONS leaves standalone tables alone"
        STEPWELL_OPTIONS=compression=zstd ./ours | diff -u theirs.txt -
    fi
done
