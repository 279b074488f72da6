//! Resolving the names in expressions, and running their subqueries.

use std::sync::Arc;

use super::environment::{Environment, Purpose};
use super::kind::{Kind, Typed};
use super::operands::Operands;
use super::scope::Scope;
use crate::dialect::Dialect;
use crate::error::{Error, ErrorKind, Result};
use crate::expr::{Aggregate, Expr, MAX_DEPTH, Op, Output, Select};
use crate::limits::check_limit;
use crate::query_plan::Plan;
use crate::rows::Rows;
use crate::scalar::{Operation, Scalar, Slot};
use crate::statement::{Aggregation, MAX_TERMS, Statement};
use crate::store::View;
use crate::value::Value;
use crate::value_set::ValueSet;

/// As many as the widest join has.
pub(super) const MAX_OUTPUTS: usize = 32_000;
/// Each use of an alias or a position copies an expression. These are the parts of all copies.
const MAX_COPIED: usize = 1_000_000;

/// Where in a statement an expression stands.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Clause {
    /// A filter, a join's condition or a value to be written.
    Row,
    Group,
    Output,
    /// `having`, or the order of grouped rows.
    AfterGroups,
    /// The argument of an aggregate.
    Aggregate,
}

/// Binds a whole query within the scope around it, and returns the kinds of its columns too.
pub(super) type BindQuery = for<'a> fn(
    Environment<'a>,
    &Select,
    Purpose,
    Option<&'a Scope<'a>>,
) -> Result<(Box<Statement>, Vec<Kind>)>;

/// Binds the expressions of one query or write.
pub(crate) struct Binder<'a> {
    /// For the subqueries among the expressions.
    bind_query: BindQuery,
    pub(super) environment: Environment<'a>,
    pub(crate) scope: Scope<'a>,
    /// Their results take the slots after the tables'.
    pub(super) aggregates: Vec<Aggregation>,
    pub(super) outputs: Vec<Typed>,
    copied: usize,
    parameter_bytes: usize,
    pub(crate) subplans: Vec<Plan>,
}

impl<'a> Binder<'a> {
    pub(super) fn new(
        environment: Environment<'a>,
        outer: Option<&'a Scope<'a>>,
        bind_query: BindQuery,
    ) -> Self {
        let scope = Scope::new(environment.bindings.dialect, outer);
        let (aggregates, outputs, subplans) = Default::default();
        Self {
            bind_query,
            environment,
            scope,
            aggregates,
            outputs,
            copied: 0,
            parameter_bytes: 0,
            subplans,
        }
    }

    pub(super) fn dialect(&self) -> Dialect {
        self.environment.bindings.dialect
    }

    pub(super) fn operands(&self) -> Operands<'_> {
        Operands {
            dialect: self.dialect(),
            members: &self.scope.members,
            aggregates: &self.aggregates,
        }
    }

    pub(super) fn slot(&self, slot: Slot) -> Typed {
        Typed { scalar: Scalar::Slot(slot), kind: Kind::Of(self.scope.members.kind_of(slot)) }
    }

    pub(crate) fn condition(&mut self, expr: &Expr, clause: Clause) -> Result<Scalar> {
        let bound = self.bind(expr, clause)?;
        Ok(self.operands().condition(bound)?.scalar)
    }

    /// The value of an expression that reads no row.
    pub(crate) fn constant(&mut self, expr: &Expr) -> Result<Value> {
        match self.bind(expr, Clause::Row)?.scalar {
            Scalar::Constant(value) => Ok(value),
            failing => Ok(failing.value(&[])?.into_owned()),
        }
    }

    /// Returns the names and the values. From here on, expressions can use the aliases.
    pub(crate) fn select(
        &mut self,
        outputs: &[Output],
        clause: Clause,
    ) -> Result<(Arc<[String]>, Vec<Typed>)> {
        let (mut names, mut values, mut aliases) = (Vec::new(), Vec::new(), Vec::new());
        for output in outputs {
            let slots = match output {
                Output::All => self.scope.expand(None)?,
                Output::AllOf(table) => self.scope.expand(Some(table))?,
                Output::Column(name) => vec![self.scope.resolve(name)?],
                Output::Computed { expr, name, is_alias } => {
                    aliases.extend(is_alias.then(|| (name.clone(), values.len())));
                    names.push(name.clone());
                    values.push(self.bind(expr, clause)?);
                    Vec::new()
                }
            };
            let members = &self.scope.members;
            names.extend(slots.iter().map(|&slot| match (self.dialect(), output) {
                (Dialect::Sql, _) => members.column_name(slot).to_owned(),
                (_, Output::Column(name)) if members.len() == 1 => name.clone(),
                _ => members.name_of(slot),
            }));
            values.extend(slots.into_iter().map(|slot| self.slot(slot)));
            check_limit(format_args!("columns in a result"), values.len(), MAX_OUTPUTS)?;
        }
        (self.scope.aliases, self.outputs) = (aliases, values.clone());
        Ok((names.into(), values))
    }

    /// A term of an order, where an alias comes before a column of its name.
    pub(super) fn order_term(&mut self, expr: &Expr, clause: Clause) -> Result<Typed> {
        match (&expr.op, &expr.args[..]) {
            (Op::Column(name), _) => match self.scope.alias(name) {
                Some(at) => self.output(at, clause),
                None => self.bind(expr, clause),
            },
            (Op::OrderIsNull, [term]) => {
                Ok(Typed::apply(Operation::IsNull, [self.order_term(term, clause)?], Kind::BOOLEAN))
            }
            _ => self.bind(expr, clause),
        }
    }

    pub(crate) fn bind(&mut self, expr: &Expr, clause: Clause) -> Result<Typed> {
        match &expr.op {
            Op::Value(value) => literal(value),
            Op::Parameter(at) => self.parameter(*at),
            Op::Column(name) => self.column(name, clause),
            Op::Position(position) => self.position(*position, clause),
            Op::Aggregate { function, is_distinct } => {
                self.aggregate(*function, *is_distinct, expr.args.first(), clause)
            }
            Op::Subquery(query) => self.single_value(query),
            Op::Exists(query) => self.exists(query),
            Op::TooDeep => Err(too_deep()),
            op => {
                let mut args = Vec::with_capacity(expr.args.len());
                for arg in &expr.args {
                    args.push(self.bind(arg, clause)?);
                }
                match op {
                    Op::InQuery(query) if args.len() == 1 => self.in_query(args.remove(0), query),
                    _ => self.operands().apply(op, args),
                }
            }
        }
    }

    /// Each use is a copy.
    fn parameter(&mut self, at: usize) -> Result<Typed> {
        let value = self.environment.bindings.parameters.get(at);
        let value =
            value.ok_or_else(|| Error::invalid(format!("parameter {} has no value", at + 1)))?;
        if let Some(bytes) = value.as_bytes() {
            self.parameter_bytes = self.parameter_bytes.saturating_add(bytes.len());
            let what = format_args!("bytes in all uses of parameters");
            check_limit(what, self.parameter_bytes, stepwell::MAX_BATCH_SIZE)?;
        }
        literal(value)
    }

    /// A column comes before an alias of its name, as in SQLite. But the builder has no other way to
    /// group by an expression, so there an alias comes first where it can be meant.
    fn column(&mut self, name: &str, clause: Clause) -> Result<Typed> {
        let alias = self.scope.alias(name);
        let comes_first = |&at: &usize| match (self.dialect(), clause) {
            (Dialect::Builder, Clause::AfterGroups) => true,
            (Dialect::Builder, Clause::Group) => !self.has_aggregate(&self.outputs[at].scalar),
            _ => false,
        };
        if let Some(at) = alias.filter(comes_first) {
            return self.output(at, clause);
        }
        match (self.scope.find(name)?, alias) {
            (Some(slot), _) => Ok(self.slot(slot)),
            (None, Some(at)) => self.output(at, clause),
            (None, None) => Err(self.scope.not_found(name)),
        }
    }

    fn position(&mut self, position: usize, clause: Clause) -> Result<Typed> {
        let count = self.outputs.len();
        if !(1..=count).contains(&position) {
            let message = format!("there is no column {position} in a result that has {count}");
            return Err(Error::invalid(message));
        }
        self.output(position - 1, clause)
    }

    fn has_aggregate(&self, scalar: &Scalar) -> bool {
        let (width, mut found) = (self.scope.members.width(), false);
        scalar.for_each_slot(&mut |slot| found |= slot >= width);
        found
    }

    fn output(&mut self, at: usize, clause: Clause) -> Result<Typed> {
        let output = &self.outputs[at];
        self.copied += output.scalar.size();
        check_limit(format_args!("parts of expressions used by alias"), self.copied, MAX_COPIED)?;
        if self.has_aggregate(&output.scalar) {
            check_aggregate_allowed(&self.operands().describe(&output.scalar), clause)?;
        }
        Ok(output.clone())
    }

    fn aggregate(
        &mut self,
        function: Aggregate,
        is_distinct: bool,
        argument: Option<&Expr>,
        clause: Clause,
    ) -> Result<Typed> {
        check_aggregate_allowed(function.name(), clause)?;
        let argument = argument.map(|expr| self.bind(expr, Clause::Aggregate)).transpose()?;
        // `count(*)` counts a value that is never null.
        let argument = argument.unwrap_or(Typed::constant(true.into()));
        let (argument, kind) = self.operands().of_aggregate(function, argument)?;
        let is_distinct = is_distinct && !matches!(function, Aggregate::Min | Aggregate::Max);
        let argument = if is_distinct { argument.into_key() } else { argument.scalar };
        let aggregation = Aggregation { function, is_distinct, argument };
        let at = self.aggregates.iter().take_while(|other| **other != aggregation).count();
        if at == self.aggregates.len() {
            check_limit(format_args!("aggregates in a query"), at + 1, MAX_TERMS)?;
            self.aggregates.push(aggregation);
        }
        Ok(Typed { scalar: Scalar::Slot(self.scope.members.width() + at), kind })
    }

    /// Returns the kinds of its columns too.
    fn subquery(&self, query: &Select, purpose: Purpose) -> Result<(Rows<'a>, Vec<Kind>)> {
        let bound = (self.bind_query)(self.environment, query, purpose, Some(&self.scope));
        let (statement, kinds) = bound.map_err(|error| error.in_subquery(query.source_offset))?;
        Ok((Rows::new(View::Lent(self.environment.reader), statement)?, kinds))
    }

    fn one_column(&self, query: &Select) -> Result<(Rows<'a>, Kind)> {
        match self.subquery(query, Purpose::Read)? {
            (rows, kinds) if kinds.len() == 1 => Ok((rows, kinds[0])),
            (_, kinds) => {
                Err(Error::invalid(format!("a subquery has {} columns, not one", kinds.len())))
            }
        }
    }

    fn single_value(&mut self, query: &Select) -> Result<Typed> {
        let (mut rows, kind) = self.one_column(query)?;
        let value = rows.next_value().transpose()?.unwrap_or_default();
        self.subplans.push(rows.explain());
        Ok(Typed { scalar: Scalar::Constant(value), kind })
    }

    fn exists(&mut self, query: &Select) -> Result<Typed> {
        let (mut rows, _) = self.subquery(query, Purpose::Count)?;
        let exists = rows.advance()?.is_some();
        self.subplans.push(rows.explain());
        Ok(Typed::constant(exists.into()))
    }

    fn in_query(&mut self, subject: Typed, query: &Select) -> Result<Typed> {
        let (mut rows, kind) = self.one_column(query)?;
        self.operands().check_in_query(&subject, kind)?;
        let budget = self.environment.budget();
        let values = std::iter::from_fn(|| rows.next_value());
        let set = ValueSet::new(subject.kind.single(), values, &budget)?;
        self.subplans.push(rows.explain().with_spilled_result(set.spilled_bytes()));
        Ok(Typed::apply(Operation::InSet(Arc::new(set)), [subject], Kind::BOOLEAN))
    }
}

fn literal(value: &Value) -> Result<Typed> {
    match value {
        Value::Float(float) if float.is_nan() => {
            Err(Error::new(ErrorKind::WrongType, "the type float cannot hold NaN"))
        }
        Value::Float(float) => Ok(Typed::constant(Value::from_float(*float))),
        other => Ok(Typed::constant(other.clone())),
    }
}

fn too_deep() -> Error {
    let message = format!("an expression is nested deeper than the limit of {MAX_DEPTH}");
    Error::new(ErrorKind::TooLarge, message)
}

fn check_aggregate_allowed(what: &str, clause: Clause) -> Result<()> {
    let place = match clause {
        Clause::Output | Clause::AfterGroups => return Ok(()),
        Clause::Row => "where rows are not yet grouped: a filter on groups is `having`",
        Clause::Group => "in `group by`",
        Clause::Aggregate => "inside another aggregate",
    };
    Err(Error::invalid(format!("the aggregate {what} cannot be used {place}")))
}
