#!/usr/bin/env bash
# Builds the test programs against leveldb.dll with MinGW, and runs them under Wine.
# usage: windows.sh DIRECTORY_OF_THE_DLL, in a scratch directory. `.ci/platforms` calls it.
set -euo pipefail
built=$1
tests=$(dirname "$(realpath "$0")")
include=$tests/../include
mingw=x86_64-w64-mingw32
strict=(-Wall -Wextra -Werror -pthread)
cp "$built/leveldb.dll" .

# usage: build SOURCE PROGRAM C_COMPILER C++_COMPILER ARGUMENT...
build() {
    case $1 in
        *.c) "$3" -std=gnu11 "${strict[@]}" "$tests/$1" -o "$2" "${@:5}" ;;
        *.cc) "$4" -std=c++11 "${strict[@]}" "$tests/$1" -o "$2" "${@:5}" ;;
    esac
}

# MinGW's own libraries are linked statically, so that Wine need not find them.
build_ours() {
    build "$1" ours.exe $mingw-gcc-posix $mingw-g++-posix -I"$include" -static \
        "$built/libleveldb.dll.a" "${@:2}"
}

in_empty_directory() { (cd "$(mktemp -d -p "$PWD")" && "$@"); }

echo "the DLL exports what the headers declare"
exported() { $mingw-objdump -p leveldb.dll | grep -oP '^\t\[ *\d+\] \K[^+ ]\S*$' | sort; }
diff <("$tests/declared_functions.sh" "$include") <(exported)

echo "the headers compile after windows.h"
printf '#include <%s.h>\n' windows \
    leveldb/{cache,db,dumpfile,env,filter_policy,stepwell,table,table_builder,write_batch} |
    $mingw-g++-posix -std=c++11 "${strict[@]}" -Wpedantic -fsyntax-only -I"$include" -x c++ -

for source in parity.c parity.cc parity_table.cc; do
    echo "$source prints the same with the DLL as with C++ LevelDB on Linux"
    build $source theirs cc c++ -lleveldb
    build_ours $source
    in_empty_directory "$PWD/theirs" > theirs.txt
    in_empty_directory wine "$PWD/ours.exe" > ours.txt
    # Apart from the ends of lines, and the separator in paths.
    diff -u --strip-trailing-cr <(tr '\\' / < theirs.txt) <(tr '\\' / < ours.txt)
done

for source in paths.c safety.c additions.c keyspaces.c changes.c safety.cc subclasses.cc; do
    echo "$source passes"
    wraps=()
    [[ $source != safety.cc ]] ||
        wraps=("-Wl,--wrap=stepwell_comparator_create,--wrap=leveldb_filterpolicy_create")
    build_ours $source "${wraps[@]}"
    in_empty_directory wine "$PWD/ours.exe"
done
