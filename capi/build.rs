//! Names the shared library so that a program linked to C++ LevelDB never loads it by mistake.

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    if std::env::var("CARGO_CFG_TARGET_VENDOR").is_ok_and(|vendor| vendor != "apple") {
        println!("cargo::rustc-link-arg-cdylib=-Wl,-soname,libleveldb-stepwell.so.1");
    }
}
