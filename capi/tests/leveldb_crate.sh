#!/usr/bin/env bash
# Runs the tests of the `leveldb` crate, linked to an installed prefix by a `links` override.
# usage: leveldb_crate.sh PREFIX, in a scratch directory
set -euo pipefail
prefix=$1

cargo init --quiet --vcs none --name fetch fetch
echo 'leveldb = "=0.8.6"' >> fetch/Cargo.toml
manifest=$(cargo metadata --quiet --format-version 1 --manifest-path fetch/Cargo.toml |
    grep -oP '"manifest_path":"\K[^"]*/leveldb-0.8.6/Cargo.toml')
cp -r "$(dirname "$manifest")" leveldb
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
