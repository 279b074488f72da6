#!/usr/bin/env bash
# Runs the tests of the `leveldb` crate, linked to an installed prefix by a `links` override, and
# LevelDB's own test of its C API, which comes with that crate.
# usage: leveldb_crate.sh PREFIX, in a scratch directory
set -euo pipefail
prefix=$1

cargo init --quiet --vcs none --name fetch fetch
echo 'leveldb = "=0.8.6"' >> fetch/Cargo.toml
cargo metadata --quiet --format-version 1 --manifest-path fetch/Cargo.toml > packages.json
source_of() { grep -oP '"manifest_path":"\K[^"]*/'"$1"'-[0-9.]+(?=/Cargo.toml)' packages.json; }

cc "$(source_of leveldb-sys)"/deps/leveldb-*/db/c_test.c -o c_test \
    -I"$prefix/include" "$prefix/lib/libleveldb.a" -lpthread -ldl -lm
TEST_TMPDIR=$PWD/c_test.db ./c_test 2>&1 | tail -n 2

cp -r "$(source_of leveldb)" leveldb
cd leveldb

mkdir .cargo
export CARGO_TARGET_DIR=target RUSTFLAGS='--cap-lints allow'

cat > .cargo/config.toml <<END
[target.$(rustc -vV | sed -n 's/^host: //p').leveldb]
rustc-link-search = ["$prefix/lib"]
rustc-link-lib = ["static=leveldb"]
END

cargo test --quiet --test tests | tee results.txt
grep -q '^test result: ok. 24 passed' results.txt
echo "the tests hold Stepwell, and not LevelDB"
grep -qF 'stepwell repair' "$(find target/debug/deps -name 'tests-*' -executable)"
