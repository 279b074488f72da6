//! The command line.

use clap::Parser;

/// Compares three nodes of Stepwell with three of etcd, and prints Markdown tables.
#[derive(Debug, Parser)]
pub(super) struct Flags {
    /// How many times each rate is measured. The tables have the median round.
    #[arg(long, default_value_t = 3, value_parser = clap::value_parser!(u32).range(1..))]
    pub(super) rounds: u32,
    /// How long each rate is measured, after a quarter as long to warm up.
    #[arg(long, default_value_t = 4.0)]
    pub(super) seconds: f64,
    /// Each has one call under way at all times.
    #[arg(long, default_value_t = 64)]
    pub(super) clients: usize,
    /// In bytes, which do not compress.
    #[arg(long, default_value_t = 256)]
    pub(super) value_size: usize,
    /// How many leaders of each store are killed.
    #[arg(long, default_value_t = 7, value_parser = clap::value_parser!(u32).range(1..))]
    pub(super) failovers: u32,
    /// Cargo passes this.
    #[arg(long, hide = true)]
    bench: bool,
}
