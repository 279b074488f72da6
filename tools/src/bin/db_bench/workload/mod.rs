//! The workloads: `kind` names them, `run` runs one, and the other files each hold a family.

mod churn;
mod codecs;
mod cold;
mod features;
pub(crate) mod kind;
mod mixes;
mod opening;
mod run;
mod scans;
mod services;
mod shuffled;
mod worker;

pub(crate) use cold::COLD_READS;
pub(crate) use scans::SEEK_STEPS;
