//! The library: its storage on the simulated disk, and clusters inside this process.

mod calls;
mod cluster;
mod entries;
mod fixtures;
mod handshake;
mod identity;
mod log;
mod log_crashes;
mod membership;
#[path = "../harness/port.rs"]
mod port;
mod seeding;
mod snapshots;
mod state_crashes;
mod suite;
