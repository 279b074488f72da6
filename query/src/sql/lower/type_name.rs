//! The names of types, in a column's definition and in a cast.

use sqlparser::ast::DataType;
use sqlparser::tokenizer::Span;

use super::context::Context;
use crate::error::Result;
use crate::sql::text::shown;
use crate::value::Type;

/// SQLite's rules of affinity: the first of these that a type's name contains decides.
const AFFINITIES: [(&str, Type); 8] = [
    ("int", Type::Integer),
    ("char", Type::Text),
    ("clob", Type::Text),
    ("text", Type::Text),
    ("blob", Type::Bytes),
    ("real", Type::Float),
    ("floa", Type::Float),
    ("doub", Type::Float),
];

/// The dialect gives every type as one name.
pub(super) fn type_name(tree: &DataType) -> Option<(String, Span)> {
    let DataType::Custom(name, _) = tree else { return None };
    let name = name.0.first()?.as_ident()?;
    Some((name.value.to_ascii_lowercase(), name.span))
}

fn affinity(name: &str) -> Option<Type> {
    AFFINITIES.iter().find(|(part, _)| name.contains(part)).map(|(_, kind)| *kind)
}

/// SQLite lets a column of any other name hold both numbers and text, so we go by what the name means.
pub(super) fn column_type(cx: Context<'_>, name: &str, at: Span) -> Result<Type> {
    // SQLite would take these for part of the type's name, and generate nothing.
    if let Some(word) = name.split(' ').find(|word| matches!(*word, "auto_increment" | "identity"))
    {
        return Err(cx.text.unsupported_but(
            at,
            &format!("`{word}`"),
            "write `integer primary key`",
        ));
    }
    match (affinity(name), name.split(' ').next()) {
        (Some(kind), _) => Ok(kind),
        (None, Some("bool" | "boolean")) => Ok(Type::Boolean),
        (None, Some("date" | "datetime" | "time" | "timestamp")) => Ok(Type::Text),
        (None, Some("decimal" | "numeric")) => Ok(Type::Float),
        (None, _) => {
            let (construct, advice) =
                (format!("the type {}", shown(name)), "write integer, real, text, blob or boolean");
            Err(cx.text.unsupported_but(at, &construct, advice))
        }
    }
}

/// In SQLite a cast to any other name gives a number, even one to `date`.
pub(super) fn cast_type(cx: Context<'_>, tree: &DataType) -> Result<Type> {
    let (name, at) = type_name(tree).unwrap_or((String::new(), cx.start()));
    affinity(&name).ok_or_else(|| {
        let construct = format!("a cast to {}", shown(&name));
        cx.text.unsupported_but(at, &construct, "write integer, real, text or blob")
    })
}
