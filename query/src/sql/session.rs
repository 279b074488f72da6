//! Runs statements, and holds the transaction that `begin` opened.

use super::answer::Answer;
use super::command::{Command, Mode};
use super::statement::Statement;
use crate::bind::Bindings;
use crate::catalog::Catalog;
use crate::convert::IntoValues;
use crate::definition::Table;
use crate::dialect::Dialect;
#[cfg(doc)]
use crate::error::ErrorKind;
use crate::error::{Error, Result};
use crate::expr::Select;
use crate::query_plan::Plan;
use crate::source::Algorithm;
use crate::transaction::Transaction;
use crate::value::Value;
use crate::write::{KeepPlan, Write, explain_write};

/// A connection to a [`Catalog`], which runs statements one after another.
///
/// Each statement is a transaction of its own, unless `begin` has opened one. That one is a
/// [`Transaction`]: it takes no locks, a statement that fails leaves it as it was, and `commit` can
/// fail with [`ErrorKind::Conflict`]. Dropping the session rolls it back.
///
/// The [module's page](super) has an example.
#[derive(Debug)]
pub struct Session {
    catalog: Catalog,
    transaction: Option<Transaction>,
    memory: Option<usize>,
    algorithm: Option<Algorithm>,
    /// For `last_insert_rowid()`.
    last_key: i64,
    /// For `changes()`.
    changed: u64,
}

impl Session {
    /// A session with no open transaction.
    pub fn new(catalog: &Catalog) -> Self {
        Self {
            catalog: catalog.clone(),
            transaction: None,
            memory: None,
            algorithm: None,
            last_key: 0,
            changed: 0,
        }
    }

    /// Gives every statement this [`Query::memory_budget`](crate::Query::memory_budget).
    #[must_use]
    pub fn memory_budget(mut self, bytes: usize) -> Self {
        self.memory = Some(bytes);
        self
    }

    /// A hint: uses `algorithm` for every join that it can do.
    #[must_use]
    pub fn algorithm(mut self, algorithm: Algorithm) -> Self {
        self.algorithm = Some(algorithm);
        self
    }

    /// Copies the values of `last_insert_rowid()` and `changes()` from `earlier`. Use it when a program
    /// opens the database again, and its user should see one unbroken session.
    pub fn continue_from(&mut self, earlier: &Self) {
        (self.last_key, self.changed) = (earlier.last_key, earlier.changed);
    }

    /// Parses one statement and runs it.
    ///
    /// # Errors
    ///
    /// Those of [`Statement::parse`] and of [`run`](Self::run).
    pub fn execute(&mut self, sql: &str, parameters: impl IntoValues) -> Result<Answer<'_>> {
        self.run(&Statement::parse(sql)?, parameters)
    }

    /// Runs `statement` with a value for each of its [parameters](Statement::parameter_count), or
    /// with `()` if it has none. A write is done when this returns, whether or not the answer is read.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::InvalidArgument`] for too few or too many values, for `begin` within a
    /// transaction, and for `commit` or `rollback` outside one. Otherwise those of the builder's call
    /// that does the same. A `commit` that fails has ended the transaction.
    pub fn run(
        &mut self,
        statement: &Statement,
        parameters: impl IntoValues,
    ) -> Result<Answer<'_>> {
        let answer = self.run_values(statement, parameters.into_values());
        answer.map_err(|error| error.with_place(|offset| statement.place(offset)))
    }

    fn run_values(&mut self, statement: &Statement, mut values: Vec<Value>) -> Result<Answer<'_>> {
        let (wanted, given) = (statement.parameter_count(), values.len());
        if wanted != given {
            let noun = if wanted == 1 { "parameter" } else { "parameters" };
            let message = format!("the statement has {wanted} {noun}, and was given {given}");
            return Err(Error::invalid(message));
        }
        // In the order of `lower::function::SESSION_FUNCTIONS`.
        values.extend([self.last_key, self.changed as i64].map(Value::Integer));
        let (memory, algorithm) = (self.memory, self.algorithm);
        let bindings = Bindings { dialect: Dialect::Sql, parameters: &values, memory, algorithm };

        match statement.command() {
            Command::Select(mode, query) => return self.select(*mode, query, bindings),
            Command::Write(Mode::Explain, write) => return self.explain_write(write, bindings),
            Command::Write(mode, write) => return self.write(*mode, write, bindings),
            Command::Change(change) => {
                match &mut self.transaction {
                    Some(transaction) => transaction.change(change, Dialect::Sql)?,
                    None => self.catalog.change(change, Dialect::Sql)?,
                };
            }
            Command::Begin if self.in_transaction() => {
                return Err(Error::invalid("cannot begin a transaction within a transaction"));
            }
            Command::Begin => self.transaction = Some(self.catalog.transaction()?),
            Command::Nothing => {}
            Command::Commit => self.take_transaction("commit")?.commit()?,
            Command::Rollback => drop(self.take_transaction("roll back")?),
        }
        Ok(Answer::empty())
    }

    fn take_transaction(&mut self, action: &str) -> Result<Transaction> {
        let missing = || Error::invalid(format!("there is no transaction to {action}"));
        self.transaction.take().ok_or_else(missing)
    }

    fn select(&self, mode: Mode, query: &Select, bindings: Bindings<'_>) -> Result<Answer<'_>> {
        let mut rows = match &self.transaction {
            Some(transaction) => transaction.query_bound(query, bindings)?,
            None => self.catalog.query_bound(query, bindings)?,
        };
        match mode {
            Mode::Run => return Ok(Answer::streamed(rows)),
            Mode::Explain => {}
            Mode::Analyze => rows.try_for_each(|row| row.map(drop))?,
        }
        Ok(Answer::plan(&rows.explain().to_string()))
    }

    fn explain_write(&self, write: &Write, bindings: Bindings<'_>) -> Result<Answer<'_>> {
        let plan = match &self.transaction {
            Some(transaction) => explain_write(transaction.environment(bindings), write)?,
            None => explain_write(self.catalog.transaction()?.environment(bindings), write)?,
        };
        Ok(write_plan(plan))
    }

    fn write(&mut self, mode: Mode, write: &Write, bindings: Bindings<'_>) -> Result<Answer<'_>> {
        let keep = if mode == Mode::Analyze { KeepPlan::Yes } else { KeepPlan::No };
        let work = |transaction: &mut Transaction| transaction.write(write, bindings, keep);
        self.changed = 0;
        let written = match &mut self.transaction {
            Some(transaction) => work(transaction)?,
            None => self.catalog.transact(work)?,
        };
        self.changed = written.rows;
        self.last_key = written.last_key.unwrap_or(self.last_key);
        let answer = match mode {
            Mode::Analyze => write_plan(written.plan),
            _ => Answer::listed(written.names, written.returned),
        };
        Ok(answer.after_write(written.rows, written.last_key))
    }

    /// Whether `begin` has opened a transaction that has not ended.
    pub fn in_transaction(&self) -> bool {
        self.transaction.is_some()
    }

    /// The transaction that `begin` opened, so that the builder's reads and writes can be part of it.
    /// `None` if no transaction is open.
    pub fn transaction_mut(&mut self) -> Option<&mut Transaction> {
        self.transaction.as_mut()
    }

    /// The definition of every table in order of name, with the changes of the open transaction.
    ///
    /// # Errors
    ///
    /// Fails if the store or the catalog cannot be read.
    pub fn tables(&self) -> Result<Vec<Table>> {
        match &self.transaction {
            Some(transaction) => Ok(transaction.tables()),
            None => self.catalog.tables(),
        }
    }
}

/// An insert of values reads no table, and so has no plan of its own.
fn write_plan(plan: Option<Plan>) -> Answer<'static> {
    Answer::plan(&plan.map_or("-> insert values".into(), |plan| plan.to_string()))
}
