//! Real nodes are killed, paused, cut off and replaced while clients record what they see, and
//! `porcupine-rs` checks that the history is linearizable.
//!
//! A seed fixes the faults and each client's choices. The timing is the machine's, so a replay of a
//! failure may need several runs. A failure keeps its history and logs under `target/tmp/faults/`.

#![cfg(target_os = "linux")]

#[path = "../harness/mod.rs"]
mod harness;

mod caller;
mod evidence;
mod full_disk;
mod groups;
mod history;
mod linearizability;
mod model;
mod namespace;
mod nemesis;
mod network;
mod protocol;
mod soak;
mod trial;
mod workload;
