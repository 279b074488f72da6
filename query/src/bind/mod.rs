//! Binding: resolving the names of a query against a schema, and checking its types.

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
