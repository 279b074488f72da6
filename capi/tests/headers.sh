#!/usr/bin/env bash
# Checks the installed headers and the library's names. usage: headers.sh PREFIX
set -euo pipefail
prefix=$1
tests=$(dirname "$(realpath "$0")")
strict=(-Wall -Wextra -Wpedantic -Wshadow -Wconversion -Werror -fsyntax-only -I"$prefix/include")

echo "the library exports what the headers declare, and all that LevelDB's c.h does"
exported() { nm -D --defined-only --format=just-symbols "$prefix/lib/libleveldb.so" | sort; }
diff <("$tests/declared_functions.sh" "$prefix/include") <(exported)
diff <(grep -oP '\bleveldb_\w+(?=\()' /usr/include/leveldb/c.h | sort -u) <(exported | grep ^leveldb_)
diff <(exported) <(nm -g --defined-only --format=just-symbols "$prefix/lib/libleveldb.a" | sort)
readelf -d "$prefix/lib/libleveldb.so" | grep -F 'soname: [libleveldb-stepwell.so.1]' > /dev/null

echo "their types agree with LevelDB's"
sed '/^typedef\|^enum/d' /usr/include/leveldb/c.h |
    cc -std=c99 "${strict[@]}" -include leveldb/stepwell.h -x c -

echo "each header compiles alone"
for header in cache comparator db dumpfile env filter_policy helpers/memenv/memenv iterator options \
    slice status table table_builder write_batch; do
    c++ -std=c++11 "${strict[@]}" -x c++ - <<< "#include <leveldb/$header.h>"
done
c++ -std=c++20 -fno-exceptions -fno-rtti "${strict[@]}" -x c++ - <<< '#include <leveldb/db.h>'

echo "a slice makes a span, as Bitcoin Core needs"
c++ -std=c++20 "${strict[@]}" -x c++ - <<'END'
#include <leveldb/slice.h>
#include <span>
auto Bytes(const leveldb::Slice& slice) { return std::as_bytes(std::span{slice}); }
END
