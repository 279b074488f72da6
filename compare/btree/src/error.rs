//! Any failure ends the program, so one boxed error serves for all.

pub type Result<T = ()> = std::result::Result<T, Box<dyn std::error::Error>>;
