//! Checking the names and types of a query against a schema.

mod expression;
mod kind;
mod operands;
mod scope;
mod select;
mod tables;

use std::path::PathBuf;
use std::sync::Arc;

pub(crate) use expression::{Binder, Clause};

pub(crate) use scope::Scope;
pub(crate) use select::{Purpose, bind_query};

pub(crate) use crate::dialect::Dialect;
use crate::query::Algorithm;
use crate::schema::Schema;
use crate::spill::Budget;
use crate::store::Reader;
use crate::value::Value;

const DEFAULT_MEMORY: usize = 16 << 20;

/// What one run of a statement adds to its text.
#[derive(Clone, Copy)]
pub(crate) struct Bindings<'a> {
    pub(crate) dialect: Dialect,
    pub(crate) parameters: &'a [Value],
    /// The budget of a query that sets none.
    pub(crate) memory: Option<usize>,
    /// Taken by every join that can use it.
    pub(crate) algorithm: Option<Algorithm>,
}

impl Bindings<'_> {
    pub(crate) const BUILDER: Self =
        Self { dialect: Dialect::Builder, parameters: &[], memory: None, algorithm: None };
}

/// All that a query and its subqueries are bound to.
#[derive(Clone, Copy)]
pub(crate) struct Environment<'a> {
    pub(crate) reader: Reader<'a>,
    pub(crate) schema: &'a Schema,
    pub(crate) spill_folder: &'a Option<Arc<PathBuf>>,
    pub(crate) bindings: Bindings<'a>,
}

impl Environment<'_> {
    fn budget(&self) -> Budget {
        // A join buffer numbers its rows with 32 bits.
        let memory = self.bindings.memory.unwrap_or(DEFAULT_MEMORY).min(i32::MAX as usize);
        Budget { memory, folder: self.spill_folder.clone() }
    }
}
