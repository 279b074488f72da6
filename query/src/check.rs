//! Comparing every index with its table.

use std::fmt;

use crate::catalog::Catalog;
use crate::encoding::Fields;
use crate::error::Result;
use crate::layout::{IndexLayout, Pair, TableLayout, owner_in};
use crate::store::{Readable, View};
use crate::value::Value;

/// The most problems that are listed for one table or index.
const MAX_LISTED: usize = 100;

/// A fault that [`Catalog::check`] found. `Display` describes it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Problem {
    table: String,
    index: Option<String>,
    message: String,
}

impl Problem {
    /// The table's name.
    pub fn table(&self) -> &str {
        &self.table
    }

    /// The index that is wrong, or `None` if a row itself is.
    pub fn index(&self) -> Option<&str> {
        self.index.as_deref()
    }
}

impl fmt::Display for Problem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(index) = &self.index {
            write!(f, "index {index:?} of ")?;
        }
        write!(f, "table {:?} {}", self.table, self.message)
    }
}

/// # Checking
impl Catalog {
    /// Reads every row and index entry from one snapshot, and lists up to 100 problems for each table
    /// and index. The list is empty if all agree. To repair an index, drop it and create it again.
    ///
    /// # Errors
    ///
    /// Fails if the store or the catalog cannot be read.
    pub fn check(&self) -> Result<Vec<Problem>> {
        let view = self.shared.store.uncached().snapshot();
        let mut problems = Vec::new();
        for table in self.schema(&view)?.tables.values() {
            let mut check = Check::new(&view, table);
            check.rows()?;
            problems.extend(check.problems.concat());
        }
        Ok(problems)
    }
}

struct Check<'a> {
    view: &'a View<'a>,
    table: &'a TableLayout,
    /// The primary key comes first.
    indexes: Vec<&'a IndexLayout>,
    problems: Vec<Vec<Problem>>,
    row: Vec<Value>,
}

impl<'a> Check<'a> {
    fn new(view: &'a View<'a>, table: &'a TableLayout) -> Self {
        let indexes: Vec<_> = table.readable_indexes().map(|index| &**index).collect();
        let (problems, row) =
            (vec![Vec::new(); indexes.len()], vec![Value::Null; table.columns.len()]);
        Self { view, table, indexes, problems, row }
    }

    fn report(&mut self, at: usize, message: String) {
        if self.problems[at].len() < MAX_LISTED {
            let index = (at > 0).then(|| self.indexes[at].name.clone());
            self.problems[at].push(Problem { table: self.table.name.clone(), index, message });
        }
    }

    /// Whether the pair is a row that the table could have been given.
    fn read_row(&mut self, key: &[u8], value: &[u8]) -> bool {
        let table = self.table;
        table.decode(key, value, &mut self.row).is_ok()
            && self.row.iter_mut().enumerate().all(|(at, value)| table.admit(at, value).is_ok())
    }

    fn rows(&mut self) -> Result<()> {
        let (table, mut entry) = (self.table, Pair::default());
        let mut matched = vec![0; self.indexes.len()];
        let mut cursor = self.view.cursor_in(table.primary.space.range());
        cursor.first()?;
        while let Some((key, value)) = cursor.entry() {
            if self.read_row(table.primary.space.strip(key), value) {
                for (at, matched) in matched.iter_mut().enumerate().skip(1) {
                    if table.encode(self.indexes[at], &self.row, &mut entry).is_ok()
                        && self.view.get_with(&entry.key, |found| found == entry.value)?
                            == Some(true)
                    {
                        *matched += 1;
                    } else {
                        let row = table.describe(&table.primary, &self.row);
                        self.report(at, format!("has no entry for the row with {row}"));
                    }
                }
            } else {
                self.report(0, format!("has a damaged row at {}", Value::from(key)));
            }
            cursor.next()?;
        }
        for (at, matched) in matched.into_iter().enumerate().skip(1) {
            // Each row has matched an entry of its own, so equal counts leave none over.
            if self.count(at)? != matched {
                self.entries(at)?;
            }
        }
        Ok(())
    }

    fn count(&self, at: usize) -> Result<u64> {
        let (mut cursor, mut count) = (self.view.cursor_in(self.indexes[at].space.range()), 0);
        cursor.first()?;
        while cursor.key().is_some() {
            count += 1;
            cursor.next()?;
        }
        Ok(count)
    }

    fn entries(&mut self, at: usize) -> Result<()> {
        let (view, table, index) = (self.view, self.table, self.indexes[at]);
        let indexed = Fields::new(index.parts.iter().map(|part| (None, part.direction)));
        let (mut cursor, mut expected) = (view.cursor_in(index.space.range()), Pair::default());
        cursor.first()?;
        while let Some((key, value)) = cursor.entry() {
            let rest = indexed.read(index.space.strip(key), &mut []).unwrap_or_default();
            let owner = owner_in(rest, value);
            let is_row =
                view.get_with(table.primary.space.key(owner), |row| self.read_row(owner, row))?;
            let is_right = is_row == Some(true)
                && table.encode(index, &self.row, &mut expected).is_ok()
                && (key, value) == (&expected.key, &expected.value);
            if !is_right {
                self.report(
                    at,
                    format!("has an entry that matches no row at {}", Value::from(key)),
                );
            }
            cursor.next()?;
        }
        Ok(())
    }
}
