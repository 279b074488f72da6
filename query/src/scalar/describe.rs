//! An expression, written out for a plan or an error.

use super::{Operation, Scalar, Slot};
use crate::expr::Function;
use crate::value::abridged;

impl Scalar {
    pub(crate) fn describe(&self, name: &dyn Fn(Slot) -> String) -> String {
        let (operation, args) = match self {
            Self::Slot(slot) => return name(*slot),
            Self::Constant(value) => return value.to_string(),
            Self::Apply(operation, args) => (operation, args),
        };
        let arg = |at: usize| args.get(at).map(|arg| arg.describe(name)).unwrap_or_default();
        let from =
            |first: usize, separator: &str| abridged((first..args.len()).map(arg), separator);
        let infix = |symbol: &str| format!("({})", from(0, &format!(" {symbol} ")));
        match operation {
            Operation::Compare(comparison) => infix(comparison.symbol()),
            Operation::Is => infix("is"),
            Operation::All => infix("and"),
            Operation::Any => infix("or"),
            Operation::IsNull => format!("({} is null)", arg(0)),
            Operation::IsTrue => format!("({} is true)", arg(0)),
            Operation::Between => format!("({} between {})", arg(0), from(1, " and ")),
            Operation::InList => format!("({} in ({}))", arg(0), from(1, ", ")),
            Operation::InSet(set) => format!("({} in ({set}))", arg(0)),
            Operation::Not => format!("(not {})", arg(0)),
            Operation::Case | Operation::Switch => format!("case({})", from(0, ", ")),
            Operation::Cast(kind) => format!("cast({} as {kind})", arg(0)),
            Operation::Canonical | Operation::Exactly(_) => arg(0),
            Operation::Call(function) => match function {
                Function::Add | Function::Subtract | Function::Multiply | Function::Divide => {
                    infix(function.name())
                }
                Function::Remainder | Function::Concat | Function::StartsWith => {
                    infix(function.name())
                }
                Function::Like if args.len() == 2 => infix(function.name()),
                _ => format!("{}({})", function.name(), from(0, ", ")),
            },
        }
    }
}
