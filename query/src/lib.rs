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

// What a catalog knows of its tables.
mod change;
mod definition;
mod layout;
mod schema;
mod space;

// Queries: as written, as checked, as planned and as run.
mod bind;
mod explain;
mod expr;
mod filter;
pub mod functions;
mod plan;
mod predicate;
mod query;
mod row;
mod rows;
mod run;
mod scalar;
mod statement;

// The handles.
mod alter;
mod backfill;
mod by_space;
mod catalog;
mod check;
mod prefixes;
mod row_id;
mod transaction;
mod write;

// SQL, which is lowered to the same queries and writes.
pub mod sql;

pub use catalog::Catalog;
pub use check::Problem;
pub use convert::{FromValue, IntoValues};
pub use definition::{Column, Index, KeyReuse, Order, Table, asc, desc};
pub use error::{Error, ErrorKind, Result};
pub use explain::Plan;
pub use expr::{Col, Expr, Operand, col};
pub use filter::Filter;
pub use query::{Algorithm, Fetch, Query, Source};
pub use row::Row;
pub use rows::Rows;
pub use transaction::Transaction;
pub use value::{Type, Value};
pub use write::{Insert, Written};

#[cfg(doctest)]
#[doc = include_str!("../../docs/query.md")]
struct Manual;
