//! Real `stepwell-node` processes, for the tests and the benchmarks. Unix only.
//!
//! Its functions panic where a test should fail, and a node prints its stderr when a panic drops it.

// Each program that includes this module uses a part of it.
#![allow(dead_code, unused_imports)]

mod cluster;
mod http;
mod node;
mod port;
mod process;
mod wait;

pub(crate) use cluster::Cluster;
pub(crate) use http::{Client, Failure, Request, Response};
pub(crate) use node::Node;
pub(crate) use port::Port;
pub(crate) use process::Process;
pub(crate) use wait::{PATIENCE, wait_for, wait_until};
