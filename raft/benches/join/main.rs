//! A new node joins a cluster that holds a large database, while writes go on.
//!
//!     cargo bench -p stepwell-raft --bench join -- --help
//!
//! The data goes under `TMPDIR`, which needs room for up to five copies of it.

#[cfg(target_os = "linux")]
#[path = "../../tests/harness/mod.rs"]
mod harness;

#[cfg(target_os = "linux")]
mod measurement;

fn main() {
    #[cfg(target_os = "linux")]
    measurement::run();
    #[cfg(not(target_os = "linux"))]
    panic!("this benchmark runs only on Linux");
}
