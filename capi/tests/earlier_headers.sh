#!/usr/bin/env bash
# Checks that code which was compiled with the headers in fixtures/ runs on the installed library.
# usage: earlier_headers.sh PREFIX, in a scratch directory
set -euo pipefail
prefix=$1
source "$(dirname "$0")/building.sh"

mkdir earlier
tar -xzf "$tests/fixtures/headers-1.tar.gz" -C earlier

echo "a program runs, also under the variables that lead to the drop-in"
build safety.cc program -Iearlier "${ours[@]}" $wraps
in_empty_directory "$PWD/program"
in_empty_directory on_drop_in "$PWD/program"
in_empty_directory env LD_PRELOAD="$drop_in/libleveldb.so.1d" "$PWD/program"

echo "the C functions that have other names now still work"
build earlier_names.c program -Iearlier "${ours[@]}"
in_empty_directory "$PWD/program"

# Nothing is optimized, so each inline function is a symbol, of which the program's copy wins.
echo "a shared library runs inside a program that has the present headers"
build mixed.cc libearlier.so -shared -fPIC -DEARLIER_PART -Iearlier "${ours[@]}"
build mixed.cc program -rdynamic "$PWD/libearlier.so" "${ours[@]}"
in_empty_directory "${valgrind[@]}" "$PWD/program"
