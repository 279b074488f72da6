//! What a query is bound to: the data, the schema, and the settings of one run.

use std::path::PathBuf;
use std::sync::Arc;

use crate::dialect::Dialect;
use crate::expr::Select;
use crate::schema::Schema;
use crate::source::Algorithm;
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
    pub(crate) spill_directory: &'a Option<Arc<PathBuf>>,
    pub(crate) bindings: Bindings<'a>,
}

impl Environment<'_> {
    /// A query's budget is its subqueries' too, unless they have their own.
    pub(super) fn for_query(self, query: &Select) -> Self {
        let memory = query.memory.or(self.bindings.memory);
        Self { bindings: Bindings { memory, ..self.bindings }, ..self }
    }

    pub(super) fn budget(&self) -> Budget {
        // A join buffer numbers its rows with 32 bits.
        let memory = self.bindings.memory.unwrap_or(DEFAULT_MEMORY).min(i32::MAX as usize);
        Budget { memory, directory: self.spill_directory.clone() }
    }
}

/// What the caller will do with the rows.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Purpose {
    Read,
    Count,
    /// It needs every column, the hidden row id too.
    Rewrite,
}
