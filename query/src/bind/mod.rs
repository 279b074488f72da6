//! Checking the names and types of a query against a schema.

mod environment;
mod expression;
mod kind;
mod operands;
mod scope;
mod select;
mod tables;

pub(crate) use environment::{Bindings, Environment, Purpose};
pub(crate) use expression::{Binder, Clause};
pub(crate) use select::{bind_query, new_binder};
