//! The tables that a name may refer to.

use std::sync::Arc;

use crate::dialect::Dialect;
use crate::error::{Error, ErrorKind, Result};
use crate::layout::TableLayout;
use crate::scalar::Slot;
use crate::statement::{Member, Members};
use crate::value::listed;

pub(crate) struct Scope<'a> {
    pub(super) members: Members,
    dialect: Dialect,
    /// That of the query around a subquery. Its names are known only to be refused.
    outer: Option<&'a Scope<'a>>,
    /// Columns that need their table's name, and that `*` leaves out.
    hidden: Vec<Slot>,
    /// Each with its place among the outputs.
    pub(super) aliases: Vec<(String, usize)>,
}

impl<'a> Scope<'a> {
    pub(crate) fn new(dialect: Dialect, outer: Option<&'a Scope<'a>>) -> Self {
        Self {
            members: Members::default(),
            dialect,
            outer,
            hidden: Vec::new(),
            aliases: Vec::new(),
        }
    }

    /// Its columns take the next slots.
    pub(crate) fn add(&mut self, table: &Arc<TableLayout>, alias: Option<&str>) -> Result<()> {
        let member = Member::new(table.clone(), alias, self.members.width())?;
        let name = member.name();
        if self.members.iter().any(|other| self.dialect.is_same_name(other.name(), name)) {
            let message = format!("the query names {name:?} twice: give one an alias");
            return Err(Error::invalid(message));
        }
        self.members.push(member);
        Ok(())
    }

    pub(crate) fn hide(&mut self, slots: impl IntoIterator<Item = Slot>) {
        self.hidden.extend(slots);
    }

    /// The columns of `*`, or of `table.*`.
    pub(super) fn expand(&self, table: Option<&str>) -> Result<Vec<Slot>> {
        if let Some(table) = table {
            let unknown = || self.unknown(format!("table {table:?}"));
            return Ok(self.member(table)?.ok_or_else(unknown)?.visible_slots().collect());
        }
        if self.members.is_empty() {
            return Err(Error::invalid("* needs a table"));
        }
        let slots = self.members.iter().flat_map(Member::visible_slots);
        Ok(slots.filter(|slot| !self.hidden.contains(slot)).collect())
    }

    /// The place of the output that has the alias `name`.
    pub(super) fn alias(&self, name: &str) -> Option<usize> {
        // In SQL `t.a` is a table's column, even if an output is labelled "t.a".
        if self.dialect == Dialect::Sql && name.contains('.') {
            return None;
        }
        let found = self.aliases.iter().find(|alias| self.dialect.is_same_name(&alias.0, name));
        found.map(|alias| alias.1)
    }

    fn member(&self, name: &str) -> Result<Option<&Member>> {
        let at = self.dialect.find(name, self.members.iter().map(Member::name))?;
        Ok(at.map(|at| &self.members[at]))
    }

    fn column_of(&self, member: &Member, name: &str) -> Result<Option<Slot>> {
        let column = self.dialect.find(name, member.table.names.iter().map(String::as_str))?;
        Ok(column.map(|column| member.slot(column)))
    }

    /// Fails if several columns have the name.
    pub(super) fn find(&self, name: &str) -> Result<Option<Slot>> {
        if let Some((table, column)) = name.split_once('.') {
            return self.member(table)?.map_or(Ok(None), |member| self.column_of(member, column));
        }
        let mut found = None;
        for member in self.members.iter() {
            let slot = self.column_of(member, name)?.filter(|slot| !self.hidden.contains(slot));
            if let (Some(first), Some(second)) = (found, slot) {
                let [first, second] = [first, second].map(|slot| self.members.name_of(slot));
                return Err(Error::invalid(format!(
                    "column {name:?} could be {first} or {second}"
                )));
            }
            found = found.or(slot);
        }
        Ok(found)
    }

    pub(super) fn resolve(&self, name: &str) -> Result<Slot> {
        self.find(name)?.ok_or_else(|| self.not_found(name))
    }

    pub(super) fn not_found(&self, name: &str) -> Error {
        let mut outer = std::iter::successors(self.outer, |scope| scope.outer);
        if outer.any(|scope| !matches!(scope.find(name), Ok(None)) || scope.alias(name).is_some()) {
            let message = format!(
                "a correlated subquery is not supported: {name:?} is a column of the query around it"
            );
            return Error::new(ErrorKind::Unsupported, message);
        }
        match (name.split_once('.'), &self.members[..]) {
            (Some((table, column)), _) => match self.member(table) {
                Ok(Some(member)) => member.table.no_column(column),
                _ => self.unknown(format!("{table:?}, for {name:?},")),
            },
            (None, [only]) => only.table.no_column(name),
            (None, _) => self.unknown(format!("column {name:?}")),
        }
    }

    fn unknown(&self, what: String) -> Error {
        let message = match listed(self.members.iter().map(Member::name)) {
            tables if tables.is_empty() => format!("there is no {what} where there is no table"),
            tables => format!("there is no {what} among the tables {tables}"),
        };
        Error::new(ErrorKind::NotFound, message)
    }
}
