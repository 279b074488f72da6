//! Where SQL is more lenient than the builder: in the case of names, and between kinds of number.

use crate::error::{Error, Result};
use crate::value::{Type, Value};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Dialect {
    Builder,
    Sql,
}

impl Dialect {
    pub(crate) fn is_same_name(self, a: &str, b: &str) -> bool {
        a == b || (self == Self::Sql && a.eq_ignore_ascii_case(b))
    }

    /// The place of `name` among `names`. The builder can make names that differ only in case, so an
    /// exact match comes first.
    pub(crate) fn find<'a>(
        self,
        name: &str,
        names: impl Iterator<Item = &'a str> + Clone,
    ) -> Result<Option<usize>> {
        if let Some(exact) = names.clone().position(|other| other == name) {
            return Ok(Some(exact));
        }
        let mut found = names.enumerate().filter(|(_, other)| self.is_same_name(name, other));
        match (found.next(), found.next()) {
            (Some((_, a)), Some((_, b))) => {
                Err(Error::invalid(format!("{name:?} could be {a:?} or {b:?}")))
            }
            (only, _) => Ok(only.map(|(at, _)| at)),
        }
    }

    /// Converts a value that is to be stored in a column of type `kind`, where that loses nothing.
    pub(crate) fn adapt(self, value: &mut Value, kind: Type) {
        if self == Self::Sql
            && value.kind() != Some(kind)
            && let Some(equal) = value.exactly(kind)
        {
            *value = equal;
        }
    }
}
