#!/usr/bin/env bash
# Compares the drop-in's ABI with that of Debian's LevelDB.
# usage: drop_in.sh PREFIX, in a scratch directory
set -euo pipefail
prefix=$1
source "$(dirname "$0")/building.sh"
capi=$tests/..
debians=$(c++ -print-file-name=libleveldb.so.1d)

echo "its source has no warning"
c++ -std=c++11 "${strict[@]}" -Wpedantic -Wshadow -Wconversion -fsyntax-only \
    -I"$capi/drop-in" -I"$capi/include" "$capi/drop-in/drop_in.cc"

# Names, and for a virtual table or type information also the size, since programs may copy those.
symbols() {
    nm -D --defined-only --format=posix "$1" |
        awk '/^(leveldb_|_ZN|_ZT[ISV]N7leveldb)/ && !/^_ZNK?St/ { print $1, /^_ZT/ ? $4 : "" }' | sort
}
for name in libleveldb.so.1d libleveldb.so.1; do
    echo "$name has LevelDB's symbols, our C functions and nothing else"
    readelf -d "$drop_in/$name" | grep -F "soname: [$name]" > /dev/null
    diff <(symbols "$debians") <(symbols "$drop_in/$name") > difference || true
    if grep '^<' difference; then exit 1; fi
    exported=$(nm -D --defined-only --format=just-symbols "$drop_in/$name")
    diff <(grep -v '^_Z.\{0,4\}7leveldb' <<< "$exported") \
        <(nm -D --defined-only --format=just-symbols "$prefix/lib/libleveldb.so")
    if grep stepwell_detail <<< "$exported"; then exit 1; fi
done

# Each public class's size and alignment, and its virtual table slot by slot.
layouts() {
    c++ -std=c++11 -fsyntax-only -fdump-lang-class=classes.txt "$@" "$tests/layout.cc"
    awk -v RS= -v ORS='\n\n' '/^(Vtable for|Class) leveldb::[A-Za-z_]+(::Handler)?\n/' classes.txt |
        sed 's/ (0x[0-9a-fx]*)//g' | awk -v RS= '{ gsub(/\n/, " "); print }' | sort
}
echo "each class has LevelDB's layout and virtual table"
layouts > theirs.txt
layouts -DSTEPWELL_DROP_IN -I"$capi/drop-in" -I"$capi/include" > ours.txt
grep -F 'Vtable for leveldb::EnvWrapper' theirs.txt > /dev/null
diff -u theirs.txt ours.txt

echo "subclasses.cc passes, built for LevelDB without type information"
build subclasses.cc theirs -fno-rtti -lleveldb
in_empty_directory on_drop_in "${valgrind[@]}" "$PWD/theirs"

echo "a program that wants upstream's soname gets it, and so does one under LD_PRELOAD"
build subclasses.cc upstreams "$drop_in/libleveldb.so.1"
on_drop_in loads upstreams "$drop_in/libleveldb.so.1 "
in_empty_directory on_drop_in "$PWD/upstreams"
in_empty_directory env LD_PRELOAD="$drop_in/libleveldb.so.1d" "$PWD/theirs"

echo "a database under an EnvWrapper syncs its directory after it has renamed CURRENT"
in_empty_directory on_drop_in strace -f -y -e trace=fsync,rename -o "$PWD/calls.txt" "$PWD/theirs"
grep -A1 -F '"wrapped/CURRENT"' calls.txt | grep 'fsync(.*/wrapped>' > /dev/null
