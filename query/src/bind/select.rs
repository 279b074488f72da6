//! From a query to a statement: what happens to the joined rows before they are returned.

use super::environment::{Environment, Purpose};
use super::expression::{Binder, Clause, MAX_OUTPUTS};
use super::kind::{Kind, Typed};
use super::scope::Scope;
use crate::encoding::Direction;
use crate::error::{Error, ErrorKind, Result};
use crate::expr::{Expr, Op, Output, Select};
use crate::limits::check_limit;
use crate::scalar::{Scalar, Slot};
use crate::statement::{Aggregation, GroupKey, Grouping, MAX_TERMS, Statement};
use crate::value::{Type, Value};

/// What is still to be computed after the stages so far.
struct Pending {
    having: Option<Scalar>,
    outputs: Vec<Scalar>,
    order: Vec<(Scalar, Direction)>,
    /// The next free slot.
    width: usize,
}

/// A binder with no table in its scope yet, and no query around it.
pub(crate) fn new_binder(environment: Environment<'_>) -> Binder<'_> {
    Binder::new(environment, None, bind_query)
}

/// Returns the kinds of the statement's columns too.
pub(crate) fn bind_query<'a>(
    environment: Environment<'a>,
    query: &Select,
    purpose: Purpose,
    outer: Option<&'a Scope<'a>>,
) -> Result<(Box<Statement>, Vec<Kind>)> {
    let mut binder = Binder::new(environment.for_query(query), outer, bind_query);
    let mut conjuncts = binder.tables(query)?;
    let (names, outputs) = match &query.outputs {
        Some(outputs) => binder.select(outputs, Clause::Output)?,
        None => binder.select(&default_outputs(query), Clause::Output)?,
    };
    let filter = binder.condition(&query.filter, Clause::Row)?;
    conjuncts.add(&binder.scope.members, vec![filter]);

    let is_grouped = !query.group.is_empty() || !binder.aggregates.is_empty();
    let keys = query.group.iter().map(|term| Ok(binder.bind(term, Clause::Group)?.into_key()));
    let keys = keys.collect::<Result<Vec<_>>>()?;
    let having = match &query.having {
        Some(having) if is_grouped => Some(binder.condition(having, Clause::AfterGroups)?),
        Some(_) => return Err(Error::invalid("`having` needs `group by` or an aggregate")),
        None => None,
    };
    let order = binder.order(query, if is_grouped { Clause::AfterGroups } else { Clause::Row })?;
    let limit = binder.row_count(query.limit.as_ref())?;
    let offset = binder.row_count(query.offset.as_ref())?.unwrap_or(0);

    let Binder { environment, scope, aggregates, subplans, .. } = binder;
    let mut members = scope.members;
    let shared = conjuncts.distribute(&mut members);
    let kinds: Vec<_> = outputs.iter().map(|output| output.kind).collect();
    let mut pending = Pending { having, outputs: Vec::new(), order, width: members.width() };
    pending.outputs.extend(outputs.into_iter().map(|output| output.scalar));
    if purpose == Purpose::Rewrite {
        pending.outputs = (0..members.width()).map(Scalar::Slot).collect();
    }
    if purpose == Purpose::Count {
        pending.order.clear();
        pending.outputs.retain(|_| query.is_distinct);
    }
    let mut statement = Box::new(Statement {
        members,
        shared,
        names,
        limit,
        offset,
        subplans,
        keeps_join_order: query.keeps_join_order,
        algorithm: environment.bindings.algorithm,
        ..Statement::new(environment.budget())
    });
    if is_grouped {
        statement.groupings.push(pending.group(keys, aggregates)?);
    }

    if query.is_distinct {
        let key = |(scalar, &kind): (&Scalar, _)| Typed { scalar: scalar.clone(), kind }.into_key();
        let keys = pending.outputs.iter().zip(&kinds).map(key).collect();
        statement.groupings.push(pending.group(keys, Vec::new())?);
    }
    pending.finish(&mut statement);
    Ok((statement, kinds))
}

fn default_outputs(query: &Select) -> Vec<Output> {
    if query.group.is_empty() {
        return vec![Output::All];
    }
    let column = |term: &Expr| match &term.op {
        Op::Column(name) => Some(Output::Column(name.clone())),
        _ => None,
    };
    query.group.iter().filter_map(column).collect()
}

impl Binder<'_> {
    fn order(&mut self, query: &Select, clause: Clause) -> Result<Vec<(Scalar, Direction)>> {
        check_limit(format_args!("terms in an order"), query.order.len(), MAX_OUTPUTS)?;
        let mut order = Vec::new();
        for (term, direction) in &query.order {
            let keys = self.order_term(term, clause)?.into_sort_keys();
            order.extend(
                keys.filter(|key| key.as_constant().is_none()).map(|key| (key, *direction)),
            );
        }
        Ok(order)
    }

    /// A limit or an offset. It can use no column.
    fn row_count(&mut self, count: Option<&Expr>) -> Result<Option<u64>> {
        let Some(count) = count else { return Ok(None) };
        let mut binder = new_binder(self.environment);
        let value = binder.constant(count)?;
        self.subplans.append(&mut binder.subplans);
        match value.exactly(Type::Integer) {
            Some(Value::Integer(count)) => Ok(count.try_into().ok()),
            _ => {
                let message = format!("a limit or an offset is an integer, not {value}");
                Err(Error::new(ErrorKind::WrongType, message))
            }
        }
    }

    /// A value for a column of the scope's first table.
    pub(crate) fn stored(&mut self, column: usize, expr: &Expr) -> Result<Scalar> {
        let new = self.bind(expr, Clause::Row)?;
        self.operands().check_stored(&self.scope.members[0].table, column, &new)?;
        Ok(new.scalar)
    }
}

/// Takes the next free slot.
fn new_slot(width: &mut usize) -> Slot {
    *width += 1;
    *width - 1
}

impl Pending {
    /// Adds a stage that groups by `keys`. Its input is gone when a group is done, so what is pending
    /// is made to read the stage's own slots.
    fn group(&mut self, keys: Vec<Scalar>, aggregates: Vec<Aggregation>) -> Result<Grouping> {
        check_limit(format_args!("terms to group by"), keys.len(), MAX_TERMS)?;
        let first_slot = self.width;
        self.width += aggregates.len();
        let mut grouping = Grouping { first_slot, aggregates, ..Grouping::default() };
        for value in keys {
            if grouping.keys.iter().all(|key| key.value != value) {
                let slot = new_slot(&mut self.width);
                grouping.keys.push(GroupKey { value, slot, direction: Direction::Ascending });
            }
        }
        let Self { having, outputs, order, width } = self;
        let order = order.iter_mut().map(|term| &mut term.0);
        for scalar in having.iter_mut().chain(outputs).chain(order) {
            redirect(scalar, &mut grouping, width);
        }
        grouping.having = having.take();
        Ok(grouping)
    }

    fn finish(mut self, statement: &mut Statement) {
        if statement.groupings.last_mut().is_some_and(|last| last.take_order(&self.order)) {
            self.order.clear();
        }
        let Self { outputs, order, mut width, .. } = self;
        let mut place = |scalar: Scalar| {
            scalar.as_slot().unwrap_or_else(|| {
                let slot = new_slot(&mut width);
                statement.computed.push((slot, scalar));
                slot
            })
        };
        statement.output = outputs.into_iter().map(&mut place).collect();
        statement.order =
            order.into_iter().map(|(term, direction)| (place(term), direction)).collect();
        statement.settle(width);
    }
}

fn redirect(scalar: &mut Scalar, grouping: &mut Grouping, width: &mut usize) {
    if let Some(key) = grouping.keys.iter().find(|key| key.value == *scalar) {
        *scalar = Scalar::Slot(key.slot);
        return;
    }
    match scalar {
        Scalar::Slot(slot) if *slot < grouping.first_slot => {
            let known = grouping.bare.iter().find(|bare| bare.0 == *slot).map(|bare| bare.1);
            *slot = known.unwrap_or_else(|| {
                let own = new_slot(width);
                grouping.bare.push((*slot, own));
                own
            });
        }
        Scalar::Slot(_) | Scalar::Constant(_) => {}
        Scalar::Apply(_, args) => args.iter_mut().for_each(|arg| redirect(arg, grouping, width)),
    }
}
