//! Three nodes of Stepwell beside three of etcd, on loopback, with the default settings of both.
//!
//!     cargo bench -p stepwell-raft --bench against_etcd -- --help
//!
//! It needs `etcd` in `PATH`. The data goes under `TMPDIR`, which should be on a real disk.

#[cfg(target_os = "linux")]
#[path = "../../tests/harness/mod.rs"]
mod harness;

#[cfg(target_os = "linux")]
mod comparison;

fn main() {
    #[cfg(target_os = "linux")]
    comparison::run();
    #[cfg(not(target_os = "linux"))]
    panic!("this benchmark runs only on Linux");
}
