//! A query whose names and types have been checked against a schema.

use std::cmp::Ordering;
use std::ops::Range;
use std::sync::Arc;

use crate::encoding::Direction;
use crate::error::{Error, ErrorKind, Result};
use crate::filter::{Comparison, MAX_DEPTH, Node, Operand, Term};
use crate::layout::{IndexLayout, TableLayout, check_limit, check_name};
use crate::predicate::{Predicate, Slot, Test};
use crate::query::{Algorithm, Fetch, JoinKind, Query, Source};
use crate::schema::Schema;
use crate::value::{Type, Value, listed};

const MAX_TABLES: usize = 32;

/// A bit for each of a statement's tables.
pub(crate) type TableSet = u64;

/// What the caller will do with the rows.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Purpose {
    Read,
    Count,
    /// It needs every column, the hidden row id too.
    Rewrite,
}

/// One table of a statement.
pub(crate) struct Member {
    pub(crate) table: Arc<TableLayout>,
    pub(crate) alias: Option<String>,
    pub(crate) slots: Range<Slot>,
    pub(crate) kind: JoinKind,
    /// What a row of this table must pass, whatever it is joined to.
    pub(crate) local: Vec<Predicate>,
    /// The rest of a left join's condition.
    pub(crate) on: Vec<Predicate>,
    pub(crate) index: Option<Arc<IndexLayout>>,
    pub(crate) fetch: Option<Fetch>,
    pub(crate) algorithm: Option<Algorithm>,
}

pub(crate) struct Statement {
    pub(crate) members: Vec<Member>,
    /// What the joined rows must pass. An inner join's condition is no different from a filter.
    pub(crate) shared: Vec<Predicate>,
    pub(crate) output: Vec<Slot>,
    pub(crate) names: Arc<[String]>,
    pub(crate) order: Vec<(Slot, Direction)>,
    /// For each slot, whether anything needs it after its table's scan.
    pub(crate) carried: Vec<bool>,
    pub(crate) limit: Option<u64>,
    pub(crate) memory: usize,
    pub(crate) keeps_join_order: bool,
}

impl Member {
    fn new(schema: &Schema, source: &Source, kind: JoinKind, first: Slot) -> Result<Self> {
        let table = schema.table(&source.table)?.clone();
        source.alias.iter().try_for_each(|alias| check_name("a table", alias))?;
        let index = source.index.as_ref().map(|name| {
            let named = table.readable_indexes().find(|index| index.name == *name);
            named.cloned().ok_or_else(|| table.no_index(name))
        });
        Ok(Self {
            alias: source.alias.clone(),
            slots: first..first + table.columns.len(),
            kind,
            local: Vec::new(),
            on: Vec::new(),
            index: index.transpose()?,
            fetch: source.fetch,
            algorithm: source.algorithm,
            table,
        })
    }

    pub(crate) fn name(&self) -> &str {
        self.alias.as_ref().unwrap_or(&self.table.name)
    }

    pub(crate) fn slot(&self, column: usize) -> Slot {
        self.slots.start + column
    }
}

impl Statement {
    pub(crate) fn new(schema: &Schema, query: &Query, purpose: Purpose) -> Result<Self> {
        check_limit(format_args!("tables in a query"), query.sources.len(), MAX_TABLES)?;
        let (mut members, mut conjuncts, mut width) = (Vec::<Member>::new(), Vec::new(), 0);
        for (at, (source, kind, on)) in query.sources.iter().enumerate() {
            let member = Member::new(schema, source, *kind, width)?;
            let (name, slots) = (member.name(), member.slots.clone());
            if members.iter().any(|other| other.name() == name) {
                let message = format!("the query names {name:?} twice: give one an alias");
                return Err(Error::invalid(message));
            }
            width = slots.end;
            members.push(member);
            let on = Scope(&members).bind(&on.node, false)?;
            if *kind == JoinKind::Left {
                let mut own = Vec::new();
                on.split_into(&mut own);
                (members[at].local, members[at].on) =
                    own.into_iter().partition(|p| p.reads_only(|slot| slots.contains(&slot)));
            } else {
                on.split_into(&mut conjuncts);
            }
        }
        let scope = Scope(&members);
        scope.bind(&query.filter.node, false)?.split_into(&mut conjuncts);
        let (mut output, names) = scope.projection(query.select.as_deref())?;
        let order =
            query.order.iter().map(|term| Ok((scope.resolve(&term.column)?, term.direction)));
        let mut order = order.collect::<Result<Vec<_>>>()?;
        match purpose {
            Purpose::Read => {}
            Purpose::Count => (output, order) = Default::default(),
            Purpose::Rewrite => output = (0..width).collect(),
        }

        let mut shared = Vec::new();
        for conjunct in conjuncts {
            // A filter on the right of a left join must see the nulls that the join adds.
            let is_home = |member: &&mut Member| {
                member.kind == JoinKind::Inner && conjunct.reads_only(|s| member.slots.contains(&s))
            };
            match members.iter_mut().find(is_home) {
                Some(member) => member.local.push(conjunct),
                None => shared.push(conjunct),
            }
        }
        let mut carried = vec![false; width];
        let carry = &mut |slot: Slot| carried[slot] = true;
        output.iter().copied().chain(order.iter().map(|term| term.0)).for_each(&mut *carry);
        let joining = shared.iter().chain(members.iter().flat_map(|member| &member.on));
        joining.for_each(|predicate| predicate.for_each_slot(carry));
        let Query { limit, memory, keeps_join_order, .. } = *query;
        Ok(Self { members, shared, output, names, order, carried, limit, memory, keeps_join_order })
    }

    pub(crate) fn member_of(&self, slot: Slot) -> usize {
        Scope(&self.members).member_of(slot)
    }

    pub(crate) fn tables_of(&self, predicate: &Predicate) -> TableSet {
        let mut tables = 0;
        predicate.for_each_slot(&mut |slot| tables |= 1 << self.member_of(slot));
        tables
    }

    pub(crate) fn name_of(&self, slot: Slot) -> String {
        Scope(&self.members).name_of(slot)
    }

    pub(crate) fn carried_slots(&self, member: usize) -> impl Iterator<Item = Slot> {
        self.members[member].slots.clone().filter(|&slot| self.carried[slot])
    }
}

/// The tables that a name may refer to.
struct Scope<'a>(&'a [Member]);

impl Scope<'_> {
    fn member_of(&self, slot: Slot) -> usize {
        self.0.partition_point(|member| member.slots.end <= slot)
    }

    fn column_of(&self, slot: Slot) -> (&Member, usize) {
        let member = &self.0[self.member_of(slot)];
        (member, slot - member.slots.start)
    }

    fn kind_of(&self, slot: Slot) -> Type {
        let (member, column) = self.column_of(slot);
        member.table.columns[column].kind
    }

    fn name_of(&self, slot: Slot) -> String {
        let (member, column) = self.column_of(slot);
        let column = &member.table.columns[column].name;
        if self.0.len() == 1 { column.clone() } else { format!("{}.{column}", member.name()) }
    }

    fn resolve(&self, name: &str) -> Result<Slot> {
        let unknown = |what: String| {
            let tables = listed(self.0.iter().map(Member::name));
            Error::new(ErrorKind::NotFound, format!("there is no {what} among the tables {tables}"))
        };
        if let Some((table, column)) = name.split_once('.') {
            let member = self.0.iter().find(|member| member.name() == table);
            let member = member.ok_or_else(|| unknown(format!("{table:?}, for {name:?},")))?;
            return Ok(member.slot(member.table.column(column)?));
        }
        if let [only] = self.0 {
            return only.table.column(name);
        }
        let mut slots = self.0.iter().filter_map(|member| {
            Some(member.slot(member.table.names.iter().position(|column| column == name)?))
        });
        match (slots.next(), slots.next()) {
            (Some(only), None) => Ok(only),
            (Some(first), Some(second)) => {
                let (first, second) = (self.name_of(first), self.name_of(second));
                Err(Error::invalid(format!("column {name:?} could be {first} or {second}")))
            }
            (None, _) => Err(unknown(format!("column {name:?}"))),
        }
    }

    fn projection(&self, select: Option<&[String]>) -> Result<(Vec<Slot>, Arc<[String]>)> {
        let visible = |member: &Member| member.slots.start..member.slot(member.table.names.len());
        let slots: Vec<_> = match (select, self.0) {
            (Some(names), _) => {
                names.iter().map(|name| self.resolve(name)).collect::<Result<_>>()?
            }
            (None, [only]) => return Ok((visible(only).collect(), only.table.names.clone())),
            (None, members) => members.iter().flat_map(visible).collect(),
        };
        let names = match select {
            Some(names) if self.0.len() == 1 => names.into(),
            _ => slots.iter().map(|&slot| self.name_of(slot)).collect(),
        };
        Ok((slots, names))
    }

    fn constant(&self, slot: Slot, value: &Value) -> Result<Value> {
        let ((member, column), mut value) = (self.column_of(slot), value.clone());
        member.table.conform(column, &mut value).map(|()| value)
    }

    fn bind(&self, node: &Node, is_negated: bool) -> Result<Predicate> {
        Ok(match node {
            Node::Compare(name, comparison, other) => {
                let comparison = if is_negated { comparison.negated() } else { *comparison };
                self.bind_comparison(self.resolve(name)?, comparison, other)?
            }
            Node::In(name, values) => self.bind_list(self.resolve(name)?, values, is_negated)?,
            Node::IsNull(name) => Predicate::Test(self.resolve(name)?, Test::IsNull { is_negated }),
            Node::StartsWith(name, prefix) => {
                let slot = self.resolve(name)?;
                let kind = self.kind_of(slot);
                if !matches!(kind, Type::Text | Type::Bytes) {
                    let message = format!("{name} has type {kind}, which has no prefixes");
                    return Err(Error::new(ErrorKind::WrongType, message));
                }
                match self.constant(slot, prefix)? {
                    Value::Null => Predicate::NEVER,
                    prefix => Predicate::Test(slot, Test::StartsWith { prefix, is_negated }),
                }
            }
            Node::Not(inner) => self.bind(inner, !is_negated)?,
            Node::All(nodes) | Node::Any(nodes) => {
                let list = nodes.iter().map(|node| self.bind(node, is_negated));
                let mut list = list.collect::<Result<Vec<_>>>()?;
                if list.len() == 1 {
                    list.remove(0)
                } else if matches!(node, Node::All(_)) != is_negated {
                    Predicate::All(list)
                } else {
                    Predicate::Any(list)
                }
            }
            Node::TooDeep => {
                let message = format!("a filter is nested deeper than the limit of {MAX_DEPTH}");
                return Err(Error::new(ErrorKind::TooLarge, message));
            }
        })
    }

    fn bind_comparison(&self, slot: Slot, op: Comparison, other: &Operand) -> Result<Predicate> {
        match &other.0 {
            Term::Value(Value::Null) => Ok(Predicate::NEVER),
            Term::Value(value) => {
                Ok(Predicate::Test(slot, Test::Compare(op, self.constant(slot, value)?)))
            }
            Term::Column(name) => {
                let other = self.resolve(name)?;
                if self.kind_of(slot) != self.kind_of(other) {
                    let [a, b] = [slot, other].map(|slot| {
                        format!("{} of type {}", self.name_of(slot), self.kind_of(slot))
                    });
                    let message = format!("{a} cannot be compared with {b}");
                    return Err(Error::new(ErrorKind::WrongType, message));
                }
                Ok(Predicate::Columns(slot, op, other))
            }
        }
    }

    fn bind_list(&self, slot: Slot, values: &[Value], is_negated: bool) -> Result<Predicate> {
        let values = values.iter().map(|value| self.constant(slot, value));
        let mut values = values.collect::<Result<Vec<_>>>()?;
        if is_negated && values.is_empty() {
            // Not even a null is in an empty list.
            return Ok(Predicate::All(Vec::new()));
        }
        if is_negated && values.iter().any(Value::is_null) {
            return Ok(Predicate::NEVER);
        }
        values.retain(|value| !value.is_null());
        values.sort_unstable_by(|a, b| a.compare(b).unwrap_or(Ordering::Equal));
        values.dedup();
        Ok(Predicate::Test(slot, Test::In { values, is_negated }))
    }
}
