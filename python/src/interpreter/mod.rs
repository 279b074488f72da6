//! Crossing between the interpreter and the engine.

pub(crate) mod callback;
pub(crate) mod cancellation;
pub(crate) mod gil;
pub(crate) mod signals;
