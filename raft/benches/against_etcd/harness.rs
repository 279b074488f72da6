//! The benchmark starts its nodes as the tests do.

#[path = "../../tests/harness/mod.rs"]
mod of_the_tests;

pub(crate) use of_the_tests::*;
