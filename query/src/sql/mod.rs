//! SQL in SQLite's dialect, run by the same planner as the builder's queries.
//!
//! A [`Statement`] is parsed once, and a [`Session`] runs it any number of times. A [`Script`] cuts
//! longer text into statements.
//!
//! ```
//! use stepwell_query::Catalog;
//! use stepwell_query::sql::{Session, Statement};
//! # let db = stepwell::Options::new().file_system(stepwell::MemoryFileSystem::new()).open("db")?;
//!
//! let mut shop = Session::new(&Catalog::open(&db, "shop/")?);
//! shop.execute("create table orders (id integer primary key, customer text, total int)", ())?;
//!
//! let insert = Statement::parse("insert into orders (customer, total) values (?, ?)")?;
//! for order in [("Ada", 30), ("Grace", 5), ("Ada", 12)] {
//!     shop.run(&insert, order)?;
//! }
//!
//! let best = "select customer, sum(total) as spent from orders group by 1 order by spent desc";
//! let row = shop.execute(best, ())?.next().expect("there are orders")?;
//! assert_eq!((row.get("customer")?, row.get("spent")?), ("Ada", 42));
//! # Ok::<(), stepwell_query::Error>(())
//! ```

// From text to a syntax tree.
mod dialect;
mod keywords;
mod lexer;
mod limits;
mod parse;
mod text;
mod unsupported;

// From a syntax tree to queries, writes and schema changes, and back.
mod command;
mod lower;
mod schema;

// The handles.
mod answer;
mod script;
mod session;
mod statement;

pub use answer::Answer;
pub use schema::schema;
pub use script::Script;
pub use session::Session;
pub use statement::Statement;
