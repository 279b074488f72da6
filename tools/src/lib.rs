//! What `ldbdump`, `sstdump` and `stepwell` share: arguments, output formats and exit codes.
//!
//! This library serves those programs and changes with them. To read a database's files from your
//! own program, use [`stepwell::inspect`].

pub mod escape;
pub mod exit;
pub mod filter;
pub mod inspection;
pub mod nearby;
pub mod progress;
pub mod rows;
