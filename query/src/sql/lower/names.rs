//! The names of tables, columns and indexes.

use sqlparser::ast::{Ident, ObjectName, ObjectNamePart};
use sqlparser::tokenizer::Span;

use super::context::Context;
use crate::error::{ErrorKind, Result};
use crate::limits::MAX_NAME_LEN;
use crate::sql::keywords::{is_reserved, keyword, word};
use crate::sql::text::shown;

/// The name of an output, which nothing has to refer to.
pub(super) fn label(cx: Context<'_>, ident: &Ident) -> Result<String> {
    let Ident { value, quote_style, span: _ } = ident;
    if value.len() > MAX_NAME_LEN {
        let problem = format!("a name has more than {MAX_NAME_LEN} bytes");
        return Err(cx.text.error(ErrorKind::TooLarge, place(cx, ident), problem));
    }
    if quote_style.is_none() && is_reserved(keyword(&word(value))) {
        let problem = format!("{} is a keyword, and a name only in double quotes", shown(value));
        return Err(cx.text.syntax(ident.span, problem));
    }
    Ok(value.clone())
}

pub(super) fn name(cx: Context<'_>, ident: &Ident) -> Result<String> {
    // The binder would read it as a table and a column.
    if ident.value.contains('.') {
        let construct = format!("the dot in the name {}", shown(&ident.value));
        return Err(cx.unsupported(place(cx, ident), &construct));
    }
    label(cx, ident)
}

/// The parser gives no place to an alias in single quotes.
fn place(cx: Context<'_>, ident: &Ident) -> Span {
    if ident.span == Span::empty() { cx.start() } else { ident.span }
}

/// A name that must have a single part.
pub(super) fn object(cx: Context<'_>, object: &ObjectName) -> Result<String> {
    match &object.0[..] {
        [ObjectNamePart::Identifier(only)] => name(cx, only),
        _ => Err(cx.unsupported(start(cx, object), "the qualified name")),
    }
}

pub(super) fn objects(cx: Context<'_>, objects: &[ObjectName]) -> Result<Vec<String>> {
    objects.iter().map(|each| object(cx, each)).collect()
}

pub(super) fn start(cx: Context<'_>, object: &ObjectName) -> Span {
    object.0.first().and_then(ObjectNamePart::as_ident).map_or(cx.start(), |first| first.span)
}

/// Whether `ident` is `word` in any case, and without quotes.
pub(super) fn is_word(ident: &Ident, word: &str) -> bool {
    ident.quote_style.is_none() && ident.value.eq_ignore_ascii_case(word)
}
