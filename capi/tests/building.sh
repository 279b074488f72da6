# Building and running the test programs. A script sources it once it has set `prefix`.
tests=$(dirname "$(realpath "${BASH_SOURCE[0]}")")
drop_in=$prefix/lib/stepwell-drop-in
strict=(-Wall -Wextra -Werror -g -pthread)
read -ra ours <<< "$(PKG_CONFIG_PATH=$prefix/lib/pkgconfig pkg-config --cflags --libs leveldb)"
ours+=("-Wl,-rpath,$prefix/lib")
valgrind=(valgrind --quiet --error-exitcode=1 --leak-check=full --fair-sched=yes)
# For safety.cc.
wraps=-Wl,--wrap=stepwell_comparator_create,--wrap=leveldb_filterpolicy_create

# usage: build SOURCE PROGRAM ARGUMENT...
build() {
    local source=$tests/$1 program=$2
    shift 2
    case $source in
        *.c) cc -std=gnu11 "${strict[@]}" "$source" -o "$program" "$@" ;;
        *.cc) c++ -std=c++11 "${strict[@]}" "$source" -o "$program" "$@" ;;
    esac
}

in_empty_directory() { (cd "$(mktemp -d -p "$PWD")" && "$@"); }

on_drop_in() { LD_LIBRARY_PATH=$drop_in "$@"; }

loads() { ldd "$1" | grep -F "$2" > /dev/null; }
