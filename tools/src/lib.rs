//! What `ldbdump`, `sstdump` and `stepwell` share: arguments, decoding, output formats and exit codes.
//!
//! This library serves those programs and changes with them. To read a database's files from your
//! own program, use [`stepwell::inspect`].

pub mod decode;
pub mod dump;
pub mod engine;
pub mod escape;
pub mod exit;
pub mod inspection;
pub mod item;
pub mod kept;
pub mod keys;
pub mod nearby;
pub mod past;
pub mod progress;
pub mod rows;
pub mod scope;
mod search;
pub mod selection;
