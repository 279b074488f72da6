//! The words that the parser takes for keywords.
//!
//! `sqlparser` knows those of many dialects, and acts on most of them in every one. It is shown only
//! these, so that `top`, `interval` or `format` is a name, as in SQLite.

use sqlparser::keywords::Keyword::{self, *};
use sqlparser::tokenizer::{Token, TokenWithSpan};

/// SQLite takes these for names only in quotes. So it does `isnull`, which `sqlparser` lacks.
#[rustfmt::skip]
const RESERVED: &[Keyword] = &[
    ADD, ALL, ALTER, AND, AS, AUTOINCREMENT, BETWEEN, CASE, CHECK, COLLATE, COMMIT, CONSTRAINT,
    CREATE, DEFAULT, DEFERRABLE, DELETE, DISTINCT, DROP, ELSE, ESCAPE, EXCEPT, EXISTS, FOREIGN, FROM,
    GROUP, HAVING, IN, INDEX, INSERT, INTERSECT, INTO, IS, JOIN, LIMIT, NOT, NOTHING, NOTNULL, NULL,
    ON, OR, ORDER, PRIMARY, REFERENCES, RETURNING, SELECT, SET, TABLE, THEN, TO, TRANSACTION, UNION,
    UNIQUE, UPDATE, USING, VALUES, WHEN, WHERE,
];

/// These can be names, but an alias needs `as` before it.
const AFTER_A_TABLE: &[Keyword] = &[CROSS, FULL, INDEXED, INNER, LEFT, NATURAL, OUTER, RIGHT];

/// These are names wherever they make no sense as keywords.
#[rustfmt::skip]
const CONTEXTUAL: &[Keyword] = &[
    ABORT, ASC, BY, CAST, COLUMN, CONFLICT, DESC, DO, END, FAIL, FIRST, IF, IGNORE, KEY, LAST, LIKE,
    NULLS, OFFSET, RENAME, REPLACE, ROLLBACK, ROWID, STRICT, WITHOUT,
];

/// Without quotes, SQLite reads these as the date or the time.
pub(super) const CLOCKS: [&str; 3] = ["current_date", "current_time", "current_timestamp"];

/// The token for a word without quotes.
pub(super) fn word(text: &str) -> Token {
    let mut token = Token::make_word(text, None);
    if let Token::Word(word) = &mut token
        && ![RESERVED, AFTER_A_TABLE, CONTEXTUAL].iter().any(|list| list.contains(&word.keyword))
    {
        word.keyword = NoKeyword;
    }
    token
}

pub(super) fn keyword(token: &Token) -> Keyword {
    match token {
        Token::Word(word) => word.keyword,
        _ => NoKeyword,
    }
}

pub(super) fn is_reserved(keyword: Keyword) -> bool {
    keyword != NoKeyword && RESERVED.contains(&keyword)
}

pub(super) fn is_bare_alias(keyword: Keyword) -> bool {
    !is_reserved(keyword) && !AFTER_A_TABLE.contains(&keyword)
}

/// Whether `tokens` begin with `pattern`: words in any case and `=`, `(` or `)`, with spaces between them.
/// `_` stands for any one token.
pub(super) fn starts_with(tokens: &[TokenWithSpan], pattern: &str) -> bool {
    let mut tokens = tokens.iter();
    pattern.split(' ').all(|wanted| {
        tokens.next().is_some_and(|found| match &found.token {
            Token::EOF => false,
            _ if wanted == "_" => true,
            Token::Word(word) => {
                word.quote_style.is_none() && word.value.eq_ignore_ascii_case(wanted)
            }
            Token::Eq => wanted == "=",
            Token::LParen => wanted == "(",
            Token::RParen => wanted == ")",
            _ => false,
        })
    })
}
