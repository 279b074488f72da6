//! Names the SQL that we know and do not support, where its tokens are enough to tell.

use sqlparser::keywords::Keyword;
use sqlparser::tokenizer::{Token, TokenWithSpan};

use super::keywords::{keyword, starts_with};
use super::text::Text;
use crate::error::{Error, Result};

/// How statements begin, in SQLite and in its neighbours.
#[rustfmt::skip]
const STATEMENTS: &[&str] = &[
    "analyze", "attach", "begin exclusive", "begin immediate", "create temp", "create temporary",
    "create trigger", "create view", "create virtual table", "describe", "detach", "drop trigger",
    "drop view", "grant", "merge", "pragma", "reindex", "release", "revoke", "rollback to",
    "rollback transaction to", "savepoint", "set", "show", "truncate", "use", "vacuum", "values",
    "with",
];

/// Each is a pattern, and the construct that it begins. The words can also be names, so they count
/// only where the parser has failed.
const AT_A_FAILURE: &[(&str, &str)] = &[
    ("filter ( where", "`filter`"),
    ("glob _", "`glob`"),
    ("ilike _", "`ilike`"),
    ("match _", "`match`"),
    ("on conflict", "this `on conflict` clause"),
    ("over _", "a window function (`over`)"),
    ("regexp _", "`regexp`"),
    ("window _ as", "`window`"),
    ("with _ (", "`with`"),
    ("with _ as", "`with`"),
    ("with recursive", "`with`"),
];

/// The error for a statement of a kind that we do not run.
pub(super) fn statement(text: Text<'_>, tokens: &[TokenWithSpan]) -> Option<Error> {
    let words = STATEMENTS.iter().find(|words| starts_with(tokens, words))?;
    let (at, construct) = (tokens.first()?.span, format!("`{words}`"));
    Some(if words.starts_with("begin") {
        text.unsupported_but(at, &construct, "transactions take no locks, so write `begin`")
    } else {
        text.unsupported(at, construct)
    })
}

/// Refuses the reserved words and the operators that belong to nothing that we support.
pub(super) fn refuse_tokens(text: Text<'_>, tokens: &[TokenWithSpan]) -> Result<()> {
    for (index, found) in tokens.iter().enumerate() {
        let construct = match &found.token {
            Token::Ampersand | Token::Pipe | Token::Tilde => "the bitwise operator",
            Token::ShiftLeft | Token::ShiftRight => "the bitwise operator",
            Token::Arrow | Token::LongArrow => "the JSON operator",
            other => match keyword(other) {
                Keyword::UNION | Keyword::INTERSECT | Keyword::EXCEPT => "the compound select",
                Keyword::CHECK | Keyword::DEFERRABLE => "the constraint",
                Keyword::REFERENCES => "the constraint",
                Keyword::COLLATE => "the clause",
                Keyword::FOREIGN => return Err(text.unsupported(found.span, "`foreign key`")),
                // After a column, the parser would accept this and leave it out of the tree.
                Keyword::ON if starts_with(&tokens[index..], "on update") => {
                    return Err(text.unsupported(found.span, "`on update`"));
                }
                Keyword::LIMIT if starts_with(&tokens[index..], "limit all") => {
                    return Err(text.unsupported(found.span, "`limit all`"));
                }
                _ => continue,
            },
        };
        let word = text.slice(found.span).to_ascii_lowercase();
        return Err(text.unsupported(found.span, format!("{construct} `{word}`")));
    }
    Ok(())
}

/// The error for a construct at which the parser stopped. It may have taken the construct's first word
/// for a name, or stopped at a `not` before it.
pub(super) fn near(text: Text<'_>, tokens: &[TokenWithSpan], failure: usize) -> Option<Error> {
    let is_at_not = starts_with(tokens.get(failure..)?, "not");
    for index in failure.saturating_sub(1)..=failure + usize::from(is_at_not) {
        let rest = tokens.get(index..)?;
        if let Some((_, construct)) = AT_A_FAILURE.iter().find(|known| starts_with(rest, known.0)) {
            return Some(text.unsupported(rest.first()?.span, construct));
        }
    }
    None
}
