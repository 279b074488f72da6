#!/usr/bin/env bash
# Lists the C functions that the library must export: those of the headers in a directory, and those of
# the earlier headers in fixtures/. usage: declared_functions.sh INCLUDE_DIRECTORY
set -euo pipefail
headers=(leveldb/{c,stepwell,stepwell_bridge}.h)
{
    (cd "$1" && cat "${headers[@]}")
    tar -xzOf "$(dirname "$0")/fixtures/headers-1.tar.gz" "${headers[@]}"
} | grep -oP '\b(leveldb|stepwell)_\w+(?=\()' | sort -u
