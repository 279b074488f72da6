# shellcheck shell=bash
# Gets a Rust that can build for other targets. .ci/platforms sources this, and sets $work and $platform.

conda_version=1.94.0

# usage: install_packages NAME...
install_packages() { .ci/steps/10-install <(printf '%s\n' "$@"); }

# Puts a Rust for this target first in PATH, and sets the flags that Cargo needs for it. Each
# platform has its own target directory, so that one run of the script does not block another.
# usage: use_target TRIPLE
use_target() {
    target_flags=(--locked --target "$1")
    if [[ -d $(rustc --print target-libdir --target "$1") ]] || rustup target add "$1"; then
        export CARGO_TARGET_DIR=$work/build/$platform
    else
        echo "rustup has no $1, so this uses conda-forge's Rust $conda_version"
        export CARGO_TARGET_DIR=$work/conda-build/$platform
        use_conda_target "$1"
    fi
}

# Puts that version of conda-forge's Rust first in PATH. usage: use_conda_rust VERSION [PACKAGE...]
use_conda_rust() {
    local rust=$work/rust-$1 host packages
    host=$(rustc --print host-tuple)
    if [[ ! -e $rust/complete ]]; then
        packages=(rust "rust-std-$host" "${@:2}")
        rm -rf "$rust"
        micromamba create --quiet --yes --no-deps --prefix "$rust" --override-channels \
            --channel conda-forge "${packages[@]/%/=$1}"
        touch "$rust/complete"
    fi
    PATH=$rust/bin:$PATH
    set_for_target "$host" LINKER cc
}

use_conda_target() {
    local rust=$work/rust-$conda_version
    use_conda_rust $conda_version rust-src rust-std-aarch64-{apple-darwin,unknown-linux-gnu}

    # conda-forge has no standard library for the other targets, so Cargo builds it.
    local libraries=$rust/lib/rustlib/$1/lib
    if ! compgen -G "$libraries/libstd-*.rlib" > /dev/null; then
        export RUSTC_BOOTSTRAP=1
        target_flags+=(-Zbuild-std)
    fi
    # Cargo leaves out the two start-up objects of a MinGW program.
    if [[ $1 == *-windows-gnu && ! -e $libraries/rsend.o ]]; then
        mkdir -p "$libraries"
        for object in rsbegin rsend; do
            rustc --target "$1" --emit=obj -o "$libraries/$object.o" \
                "$rust/lib/rustlib/src/rust/library/rtstartup/$object.rs"
        done
    fi
}

# usage: set_for_target TRIPLE SETTING VALUE
set_for_target() {
    local name=${1//-/_}
    export "CARGO_TARGET_${name^^}_$2=$3"
}

# The compiler links, and builds the SQLite that the query crate's tests compare with.
# usage: use_c_compiler TRIPLE COMPILER
use_c_compiler() {
    set_for_target "$1" LINKER "$2"
    export "CC_${1//-/_}=$2"
}
