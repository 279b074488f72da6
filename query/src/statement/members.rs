//! The tables of a statement, which are called its members, and the slots of their columns.

use std::ops::{Deref, DerefMut, Range};
use std::sync::Arc;

use crate::error::Result;
use crate::layout::{IndexLayout, TableLayout};
use crate::limits::check_name;
use crate::predicate::Predicate;
use crate::scalar::Slot;
use crate::source::{Algorithm, Fetch, JoinKind};
use crate::value::Type;

/// A bit for each of a statement's tables.
pub(crate) type TableSet = u64;

/// One table of a statement.
pub(crate) struct Member {
    pub(crate) table: Arc<TableLayout>,
    pub(crate) alias: Option<String>,
    pub(crate) slots: Range<Slot>,
    pub(crate) kind: JoinKind,
    /// What a row of this table must pass, whatever it is joined to.
    pub(crate) local: Vec<Predicate>,
    /// The rest of an outer join's condition.
    pub(crate) on: Vec<Predicate>,
    pub(crate) index: Option<Arc<IndexLayout>>,
    pub(crate) fetch: Option<Fetch>,
    pub(crate) algorithm: Option<Algorithm>,
}

impl Member {
    pub(crate) fn new(table: Arc<TableLayout>, alias: Option<&str>, first: Slot) -> Result<Self> {
        alias.iter().try_for_each(|alias| check_name("a table", alias))?;
        Ok(Self {
            alias: alias.map(str::to_owned),
            slots: first..first + table.columns.len(),
            kind: JoinKind::Inner,
            local: Vec::new(),
            on: Vec::new(),
            index: None,
            fetch: None,
            algorithm: None,
            table,
        })
    }

    pub(crate) fn name(&self) -> &str {
        self.alias.as_ref().unwrap_or(&self.table.name)
    }

    pub(crate) fn slot(&self, column: usize) -> Slot {
        self.slots.start + column
    }

    /// All but the hidden row id.
    pub(crate) fn visible_slots(&self) -> Range<Slot> {
        self.slots.start..self.slot(self.table.names.len())
    }

    pub(crate) fn key_slots(&self) -> impl Iterator<Item = Slot> {
        self.table.primary.parts.iter().map(|part| self.slot(part.column))
    }
}

/// In the order in which they were named, which is that of their slots.
#[derive(Default)]
pub(crate) struct Members(Vec<Member>);

impl Members {
    pub(crate) fn push(&mut self, member: Member) {
        self.0.push(member);
    }

    /// How many slots their columns take.
    pub(crate) fn width(&self) -> usize {
        self.last().map_or(0, |last| last.slots.end)
    }

    pub(crate) fn member_of(&self, slot: Slot) -> usize {
        self.partition_point(|member| member.slots.end <= slot)
    }

    pub(crate) fn column_of(&self, slot: Slot) -> (&Member, usize) {
        let member = &self[self.member_of(slot)];
        (member, slot - member.slots.start)
    }

    pub(crate) fn tables_of(&self, predicate: &Predicate) -> TableSet {
        let mut tables = 0;
        predicate.for_each_slot(&mut |slot| tables |= 1 << self.member_of(slot));
        tables
    }

    pub(crate) fn kind_of(&self, slot: Slot) -> Type {
        let (member, column) = self.column_of(slot);
        member.table.columns[column].kind
    }

    pub(crate) fn column_name(&self, slot: Slot) -> &str {
        let (member, column) = self.column_of(slot);
        &member.table.columns[column].name
    }

    /// With its table's name, if there are several.
    pub(crate) fn name_of(&self, slot: Slot) -> String {
        match self.len() {
            1 => self.column_name(slot).to_owned(),
            _ => format!("{}.{}", self.column_of(slot).0.name(), self.column_name(slot)),
        }
    }
}

impl Deref for Members {
    type Target = [Member];

    fn deref(&self) -> &[Member] {
        &self.0
    }
}

impl DerefMut for Members {
    fn deref_mut(&mut self) -> &mut [Member] {
        &mut self.0
    }
}
