//! `stepwell-node` as its users meet it: real processes on loopback, spoken to over HTTP.

#![cfg(unix)]

#[path = "../harness/mod.rs"]
mod harness;

mod access;
mod answers;
mod batches;
mod cluster;
mod directory;
mod flags;
mod keys;
mod lifecycle;
mod limits;
mod listing;
mod metrics;
mod scans;
mod tls;
mod wire;
