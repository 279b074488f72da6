#![doc = include_str!("../README.md")]

// Values, and the bytes that store them.
mod convert;
mod encoding;
mod error;
mod value;

// What a catalog knows of its tables.
mod definition;
mod layout;
mod schema;
mod space;

// Queries: as written, as checked, as planned and as run.
mod explain;
mod filter;
mod plan;
mod predicate;
mod query;
mod row;
mod rows;
mod run;
mod statement;
mod view;

// The handles.
mod alter;
mod backfill;
mod catalog;
mod check;
mod row_id;
mod transaction;

pub use catalog::Catalog;
pub use check::Problem;
pub use convert::{FromValue, IntoValues};
pub use definition::{Column, Index, Order, Table, asc, desc};
pub use error::{Error, ErrorKind, Result};
pub use explain::Plan;
pub use filter::{Col, Filter, Operand, col};
pub use query::{Algorithm, Fetch, Query, Source};
pub use row::Row;
pub use rows::Rows;
pub use transaction::Transaction;
pub use value::{Type, Value};

#[cfg(doctest)]
#[doc = include_str!("../../docs/query.md")]
struct Manual;
