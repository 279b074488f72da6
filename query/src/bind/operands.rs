//! Which types each operator and function takes, and which it gives.

use std::sync::Arc;

use super::kind::{Kind, Typed};
use crate::dialect::Dialect;
use crate::error::{Error, ErrorKind, Result};
use crate::expr::{Aggregate, Comparison, Function, Op};
use crate::layout::TableLayout;
use crate::scalar::{Operation, Scalar};
use crate::spill::Budget;
use crate::statement::{Aggregation, Members};
use crate::value::Type;
use crate::value_set::ValueSet;

const NUMBERS: &[Kind] = &[Kind::Number, Kind::INTEGER, Kind::FLOAT];
const INTEGERS: &[Kind] = &[Kind::INTEGER, Kind::Number];
const TEXT: &[Kind] = &[Kind::TEXT];
const STRINGS: &[Kind] = &[Kind::TEXT, Kind::BYTES];
const PRINTABLE: &[Kind] = &[Kind::TEXT, Kind::Number, Kind::INTEGER, Kind::FLOAT];

/// The rules, with what they need to name an operand in an error.
pub(super) struct Operands<'a> {
    pub(super) dialect: Dialect,
    pub(super) members: &'a Members,
    pub(super) aggregates: &'a [Aggregation],
}

fn wrong_type(message: String) -> Error {
    Error::new(ErrorKind::WrongType, message)
}

impl Operands<'_> {
    pub(super) fn describe(&self, scalar: &Scalar) -> String {
        let column = |slot| self.members.name_of(slot);
        scalar.describe(&|slot| match slot.checked_sub(self.members.width()) {
            Some(at) => self.aggregates[at].describe(&column),
            None => column(slot),
        })
    }

    fn with_type(&self, operand: &Typed) -> String {
        format!("{} of type {}", self.describe(&operand.scalar), operand.kind)
    }

    fn column(&self, operand: &Typed) -> Option<(&TableLayout, usize)> {
        let slot = operand.scalar.as_slot().filter(|&slot| slot < self.members.width())?;
        let (member, column) = self.members.column_of(slot);
        Some((&member.table, column))
    }

    pub(super) fn apply(&self, op: &Op, mut args: Vec<Typed>) -> Result<Typed> {
        let test = |operation, args| Ok(Typed::apply(operation, args, Kind::BOOLEAN));
        let conditions = |args: Vec<Typed>| -> Result<Vec<_>> {
            args.into_iter().map(|arg| self.condition(arg)).collect()
        };
        match op {
            Op::Compare(comparison) => test(Operation::Compare(*comparison), self.compared(args)?),
            Op::Is => test(Operation::Is, self.compared(args)?),
            Op::Between => self.between(args),
            Op::In => self.in_list(args),
            Op::IsNull => test(Operation::IsNull, args),
            Op::IsTrue => test(Operation::IsTrue, conditions(args)?),
            Op::Not => test(Operation::Not, conditions(args)?),
            Op::All => test(Operation::All, conditions(args)?),
            Op::Any => test(Operation::Any, conditions(args)?),
            Op::Case => self.case(None, args),
            Op::Switch if !args.is_empty() => self.case(Some(args.remove(0)), args),
            Op::Cast(kind) if args.len() == 1 => Ok(args.remove(0).cast(*kind)),
            Op::Call(function) if function.arity().contains(&args.len()) => {
                self.call(*function, args)
            }
            _ => Err(Error::invalid(format!("{op:?} cannot have {} arguments", args.len()))),
        }
    }

    pub(super) fn condition(&self, operand: Typed) -> Result<Typed> {
        match operand.kind {
            Kind::Null | Kind::BOOLEAN => Ok(operand),
            kind if kind.is_number() && self.dialect == Dialect::Sql => {
                Ok(operand.cast(Type::Boolean))
            }
            _ => Err(wrong_type(format!("{} is not a condition", self.with_type(&operand)))),
        }
    }

    /// In SQL a boolean counts as 0 or 1 wherever a number is needed.
    fn as_number(&self, operand: Typed) -> Typed {
        match (operand.kind, self.dialect) {
            (Kind::BOOLEAN, Dialect::Sql) => operand.cast(Type::Integer),
            _ => operand,
        }
    }

    fn expect(&self, name: &str, operand: Typed, wanted: &[Kind]) -> Result<Typed> {
        let operand =
            if wanted.contains(&Kind::INTEGER) { self.as_number(operand) } else { operand };
        if operand.kind == Kind::Null || wanted.contains(&operand.kind) {
            return Ok(operand);
        }
        let (wanted, operand) = (wanted[0], self.with_type(&operand));
        Err(wrong_type(format!("{name} takes the type {wanted}, not {operand}: use a cast")))
    }

    /// Gives the operands one kind, and returns it. `verb` is for the error.
    fn unified(&self, mut operands: Vec<Typed>, verb: &str) -> Result<(Vec<Typed>, Kind)> {
        if operands.iter().any(|operand| operand.kind.is_number()) {
            operands = operands.into_iter().map(|operand| self.as_number(operand)).collect();
        }
        let Some(first) = operands.iter().find(|operand| operand.kind != Kind::Null) else {
            return Ok((operands, Kind::Null));
        };
        let kind = operands.iter().try_fold(first.kind, |kind, other| {
            kind.or(other.kind).ok_or_else(|| self.mismatch(first, verb, other))
        })?;
        Ok((operands, kind))
    }

    fn mismatch(&self, a: &Typed, verb: &str, b: &Typed) -> Error {
        wrong_type(format!("{} cannot be {verb} {}", self.with_type(a), self.with_type(b)))
    }

    /// The first operand, and those that it is compared with.
    fn compared(&self, mut operands: Vec<Typed>) -> Result<Vec<Typed>> {
        if let [subject, others @ ..] = &mut operands[..] {
            for other in others {
                self.fit_to_column(subject, other)?;
                self.fit_to_column(other, subject)?;
            }
        }
        Ok(self.unified(operands, "compared with")?.0)
    }

    /// If `subject` is a column, gives a constant its type, so that an index can find it. The builder
    /// compares a column with no constant or column of another type.
    fn fit_to_column(&self, subject: &Typed, other: &mut Typed) -> Result<()> {
        let Some((table, column)) = self.column(subject) else { return Ok(()) };
        let is_strict = self.dialect == Dialect::Builder;
        if let Scalar::Constant(value) = &mut other.scalar {
            self.dialect.adapt(value, table.columns[column].kind);
            match table.conform(column, value) {
                Ok(()) if !value.is_null() => other.kind = subject.kind,
                Err(error) if is_strict => return Err(error),
                _ => {}
            }
        } else if is_strict && self.column(other).is_some() && other.kind != subject.kind {
            return Err(self.mismatch(subject, "compared with", other));
        }
        Ok(())
    }

    fn between(&self, args: Vec<Typed>) -> Result<Typed> {
        // A column is cheap to copy, and the planner knows what to do with two comparisons.
        if let [subject, low, high] = &args[..]
            && subject.scalar.as_slot().is_some()
        {
            let side = |comparison, end: &Typed| {
                self.apply(&Op::Compare(comparison), vec![subject.clone(), end.clone()])
            };
            return self
                .apply(&Op::All, vec![side(Comparison::Ge, low)?, side(Comparison::Le, high)?]);
        }
        Ok(Typed::apply(Operation::Between, self.compared(args)?, Kind::BOOLEAN))
    }

    fn in_list(&self, args: Vec<Typed>) -> Result<Typed> {
        let mut args = self.compared(args)?;
        let constants = args.iter().skip(1).map(|item| item.scalar.as_constant());
        let Some((subject, values)) = args.first().zip(constants.collect::<Option<Vec<_>>>())
        else {
            return Ok(Typed::apply(Operation::InList, args, Kind::BOOLEAN));
        };
        // The list is in memory already.
        let budget = Budget { memory: usize::MAX, directory: None };
        let set =
            ValueSet::new(subject.kind.single(), values.into_iter().cloned().map(Ok), &budget)?;
        Ok(Typed::apply(Operation::InSet(Arc::new(set)), args.drain(..1), Kind::BOOLEAN))
    }

    pub(super) fn check_in_query(&self, subject: &Typed, kind: Kind) -> Result<()> {
        let counted = |kind| match (kind, self.dialect) {
            (Kind::BOOLEAN, Dialect::Sql) => Kind::INTEGER,
            _ => kind,
        };
        counted(subject.kind).or(counted(kind)).map(drop).ok_or_else(|| {
            let subject = self.with_type(subject);
            wrong_type(format!("{subject} cannot be compared with a subquery of type {kind}"))
        })
    }

    fn case(&self, subject: Option<Typed>, branches: Vec<Typed>) -> Result<Typed> {
        let (mut tests, mut results) = (Vec::new(), Vec::new());
        let count = branches.len();
        for (at, branch) in branches.into_iter().enumerate() {
            if at % 2 == 0 && at + 1 < count { tests.push(branch) } else { results.push(branch) }
        }
        let (results, kind) = self.unified(results, "a result beside")?;
        let (operation, mut args) = match subject {
            Some(subject) => {
                tests = self.compared([subject].into_iter().chain(tests).collect())?;
                (Operation::Switch, vec![tests.remove(0)])
            }
            None => {
                tests =
                    tests.into_iter().map(|test| self.condition(test)).collect::<Result<_>>()?;
                (Operation::Case, Vec::new())
            }
        };
        let mut tests = tests.into_iter();
        args.extend(
            results.into_iter().flat_map(|result| tests.next().into_iter().chain([result])),
        );
        Ok(Typed::apply(operation, args, kind))
    }

    fn call(&self, function: Function, args: Vec<Typed>) -> Result<Typed> {
        use Function::*;
        let name = function.name();
        // The first argument's kinds, and the others'.
        let expect = |args: Vec<Typed>, first: &[Kind], others: &[Kind]| -> Result<Vec<_>> {
            let wanted = [first].into_iter().chain(std::iter::repeat(others));
            args.into_iter()
                .zip(wanted)
                .map(|(arg, wanted)| self.expect(name, arg, wanted))
                .collect()
        };
        let (args, kind) = match function {
            Add | Subtract | Multiply | Divide | Negate | Abs => {
                let (args, kind) = self.unified(expect(args, NUMBERS, NUMBERS)?, "used with")?;
                let has_float = args.iter().any(|arg| arg.kind == Kind::FLOAT);
                (args, if has_float { Kind::FLOAT } else { kind })
            }
            Remainder => (expect(args, INTEGERS, INTEGERS)?, Kind::INTEGER),
            Round => (expect(args, NUMBERS, INTEGERS)?, Kind::FLOAT),
            Concat => (expect(args, PRINTABLE, PRINTABLE)?, Kind::TEXT),
            Like => (expect(args, TEXT, TEXT)?, Kind::BOOLEAN),
            Char => (expect(args, INTEGERS, INTEGERS)?, Kind::TEXT),
            Lower | Upper | Unistr | Trim | LeftTrim | RightTrim | Replace => {
                (expect(args, TEXT, TEXT)?, Kind::TEXT)
            }
            Length => (expect(args, STRINGS, STRINGS)?, Kind::INTEGER),
            Hex => (expect(args, STRINGS, STRINGS)?, Kind::TEXT),
            Instr => (self.compared(expect(args, STRINGS, STRINGS)?)?, Kind::INTEGER),
            Substr => {
                let kind = args[0].kind;
                (expect(args, STRINGS, INTEGERS)?, kind)
            }
            StartsWith if args[0].kind != Kind::Null && !STRINGS.contains(&args[0].kind) => {
                let (subject, kind) = (self.describe(&args[0].scalar), args[0].kind);
                return Err(wrong_type(format!(
                    "{subject} has type {kind}, which has no prefixes"
                )));
            }
            StartsWith => (self.compared(args)?, Kind::BOOLEAN),
            Coalesce | Least | Greatest => self.unified(args, "an argument beside")?,
            NullIf => {
                let (args, _) = self.unified(args, "compared with")?;
                let kind = args[0].kind;
                (args, kind)
            }
        };
        Ok(Typed::apply(Operation::Call(function), args, kind))
    }

    /// Returns the argument, and the kind of the result.
    pub(super) fn of_aggregate(&self, function: Aggregate, arg: Typed) -> Result<(Typed, Kind)> {
        let arg = match function {
            Aggregate::Sum | Aggregate::Avg => self.expect(function.name(), arg, NUMBERS)?,
            Aggregate::Count | Aggregate::Min | Aggregate::Max => arg,
        };
        let kind = match function {
            Aggregate::Count => Kind::INTEGER,
            Aggregate::Avg => Kind::FLOAT,
            Aggregate::Sum | Aggregate::Min | Aggregate::Max => arg.kind,
        };
        Ok((arg, kind))
    }

    /// Refuses a value for a column of `table` if no row could make it fit.
    pub(super) fn check_stored(
        &self,
        table: &TableLayout,
        column: usize,
        new: &Typed,
    ) -> Result<()> {
        let kind = table.columns[column].kind;
        if let Scalar::Constant(value) = &new.scalar {
            let mut value = value.clone();
            self.dialect.adapt(&mut value, kind);
            return match self.dialect {
                Dialect::Builder => table.admit(column, &mut value),
                Dialect::Sql => table.conform(column, &mut value),
            };
        }
        let is_numeric = |kind: Kind| kind.is_number() || kind == Kind::BOOLEAN;
        let may_fit = match (self.dialect, new.kind, kind) {
            (Dialect::Sql, ..) if is_numeric(new.kind) => is_numeric(Kind::Of(kind)),
            (Dialect::Builder, Kind::FLOAT, Type::Integer) => false,
            _ => new.kind.or(Kind::Of(kind)).is_some(),
        };
        if may_fit { Ok(()) } else { Err(table.cannot_hold(column, self.with_type(new))) }
    }
}
