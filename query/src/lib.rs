#![doc = include_str!("../README.md")]

// Values, and the bytes that store them.
mod convert;
mod dialect;
mod encoding;
mod error;
mod limits;
mod spill;
mod value;
mod value_set;

// The two engines. The rest names them only in its public signatures.
mod store;

// Queries, as the builder writes them.
mod expr;
mod filter;
pub mod functions;
mod operators;
mod order;
mod query;
mod source;

// What a catalog knows of its tables.
mod change;
mod definition;
mod layout;
mod schema;
mod space;

// Queries: as checked, as planned and as run.
mod bind;
mod explain;
mod plan;
mod predicate;
mod query_plan;
mod row;
mod rows;
mod run;
mod scalar;
mod statement;

// Opening a catalog. The reference lists `Catalog`'s methods in the order of their modules.
mod open;

// The handles.
mod alter;
mod backfill;
mod by_space;
mod catalog;
mod check;
mod prefixes;
mod transaction;
mod write;

// SQL, which is lowered to the same queries and writes.
pub mod sql;

pub use catalog::Catalog;
pub use check::Problem;
pub use convert::{FromValue, IntoValues};
pub use definition::{Column, Index, KeyReuse, Table};
pub use error::{Error, ErrorKind, Result};
pub use expr::Expr;
pub use filter::Filter;
pub use operators::{Col, Operand, col};
pub use order::{Order, asc, desc};
pub use query::Query;
pub use query_plan::Plan;
pub use row::Row;
pub use rows::Rows;
pub use source::{Algorithm, Fetch, Source};
pub use transaction::Transaction;
pub use value::{Type, Value};
pub use write::{Insert, Written};

#[cfg(doctest)]
#[doc = include_str!("../../docs/query.md")]
struct Manual;
