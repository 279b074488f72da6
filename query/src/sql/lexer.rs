//! Cuts a statement into `sqlparser`'s tokens by SQLite's rules, and numbers its parameters.
//!
//! `sqlparser`'s own tokenizer gives one token for both the integer `0x10` and the blob `x'10'`, reads
//! `1e` as `1 as e` and `a<@b` as one of PostgreSQL's operators, and cannot be stopped at a limit.

use std::collections::HashMap;

use sqlparser::tokenizer::{Token, TokenWithSpan};

use super::keywords;
use super::limits::{MAX_BYTES, MAX_PARAMETERS, MAX_TOKENS};
use super::text::{Text, shown, span, too_large};
use crate::error::{Error, ErrorKind, Result};

/// A symbol comes before those that begin it.
const SYMBOLS: [(&str, Token); 26] = [
    (",", Token::Comma),
    ("(", Token::LParen),
    (")", Token::RParen),
    (".", Token::Period),
    (";", Token::SemiColon),
    ("==", Token::DoubleEq),
    ("=", Token::Eq),
    ("!=", Token::Neq),
    ("<>", Token::Neq),
    ("<=", Token::LtEq),
    ("<<", Token::ShiftLeft),
    ("<", Token::Lt),
    (">=", Token::GtEq),
    (">>", Token::ShiftRight),
    (">", Token::Gt),
    ("->>", Token::LongArrow),
    ("->", Token::Arrow),
    ("-", Token::Minus),
    ("+", Token::Plus),
    ("*", Token::Mul),
    ("/", Token::Div),
    ("%", Token::Mod),
    ("||", Token::StringConcat),
    ("|", Token::Pipe),
    ("&", Token::Ampersand),
    ("~", Token::Tilde),
];

pub(super) struct Lexed {
    /// Without spaces and comments, and ending in [`Token::EOF`]. A placeholder holds its parameter's
    /// index, from zero.
    pub(super) tokens: Vec<TokenWithSpan>,
    pub(super) parameters: usize,
}

pub(super) fn lex(text: Text<'_>) -> Result<Lexed> {
    if text.sql.len() > MAX_BYTES {
        return Err(too_large(text.origin, MAX_BYTES, "bytes"));
    }
    let (mut lexer, mut tokens) = (Lexer::new(text), Vec::new());
    loop {
        let next = lexer.next_token()?;
        if next.token == Token::EOF {
            tokens.push(next);
            return Ok(Lexed { tokens, parameters: lexer.parameters });
        }
        if tokens.len() == MAX_TOKENS {
            return Err(too_large(text.origin, MAX_TOKENS, "tokens"));
        }
        tokens.push(next);
    }
}

/// Up to `count` tokens from the start, whatever comes after them.
pub(super) fn first_tokens(text: Text<'_>, count: usize) -> Vec<TokenWithSpan> {
    let mut lexer = Lexer::new(text);
    (0..count).map_while(|_| lexer.next_token().ok()).collect()
}

/// SQLite skips a byte order mark as it does a space.
pub(super) fn is_space(character: char) -> bool {
    character.is_ascii_whitespace() || character == '\u{feff}'
}

fn is_in_word(character: char) -> bool {
    character.is_ascii_alphanumeric() || matches!(character, '_' | '$') || !character.is_ascii()
}

struct Lexer<'a> {
    text: Text<'a>,
    /// The offset of the token that is being read.
    start: usize,
    rest: &'a str,
    /// The highest number so far.
    parameters: usize,
    named: HashMap<&'a str, usize>,
}

impl<'a> Lexer<'a> {
    fn new(text: Text<'a>) -> Self {
        Self { text, start: 0, rest: text.sql, parameters: 0, named: HashMap::new() }
    }

    fn offset(&self) -> usize {
        self.text.sql.len() - self.rest.len()
    }

    /// What has been read of this token.
    fn taken(&self) -> &'a str {
        &self.text.sql[self.start..self.offset()]
    }

    fn take(&mut self, prefix: &str) -> bool {
        let rest = self.rest.strip_prefix(prefix);
        self.rest = rest.unwrap_or(self.rest);
        rest.is_some()
    }

    fn take_while(&mut self, is_wanted: fn(char) -> bool) -> &'a str {
        let length = self.rest.find(|character| !is_wanted(character)).unwrap_or(self.rest.len());
        let (taken, rest) = self.rest.split_at(length);
        self.rest = rest;
        taken
    }

    fn malformed(&self, problem: &str) -> Error {
        let at = span(self.start, self.offset());
        self.text.syntax(at, format!("{} {problem}", shown(self.taken())))
    }

    fn next_token(&mut self) -> Result<TokenWithSpan> {
        self.skip_spaces_and_comments();
        self.start = self.offset();
        let token = match self.rest.as_bytes() {
            [] => Token::EOF,
            [b'0'..=b'9', ..] | [b'.', b'0'..=b'9', ..] => self.number()?,
            [b'x' | b'X', b'\'', ..] => self.blob()?,
            [b'\'', ..] => Token::SingleQuotedString(self.quoted("'", "'")?),
            [b'"', ..] => Token::make_word(&self.quoted("\"", "\"")?, Some('"')),
            [b'`', ..] => Token::make_word(&self.quoted("`", "`")?, Some('`')),
            [b'[', ..] => Token::make_word(&self.quoted("[", "]")?, Some('[')),
            [b'?' | b':' | b'@' | b'$', ..] => self.parameter()?,
            _ if self.rest.starts_with(is_in_word) => keywords::word(self.take_while(is_in_word)),
            _ => self.symbol()?,
        };
        Ok(TokenWithSpan::new(token, span(self.start, self.offset())))
    }

    /// Comments do not nest, and the last one need not be closed.
    fn skip_spaces_and_comments(&mut self) {
        loop {
            self.take_while(is_space);
            let end = if self.take("--") {
                "\n"
            } else if self.take("/*") {
                "*/"
            } else {
                return;
            };
            self.rest = self.rest.split_once(end).map_or("", |(_, after)| after);
        }
    }

    fn symbol(&mut self) -> Result<Token> {
        if let Some((_, token)) = SYMBOLS.iter().find(|(symbol, _)| self.take(symbol)) {
            return Ok(token.clone());
        }
        // Every character outside ASCII belongs to a word, so this one is a single byte.
        self.rest = &self.rest[1..];
        Err(self.malformed("has no meaning in SQL"))
    }

    /// A quote is escaped by writing it twice. A backslash is only a backslash.
    fn quoted(&mut self, open: &str, close: &str) -> Result<String> {
        let mut content = String::new();
        self.take(open);
        loop {
            let Some((part, rest)) = self.rest.split_once(close) else {
                self.rest = "";
                return Err(self.malformed(&format!("has no closing {close}")));
            };
            content.push_str(part);
            self.rest = rest;
            if open != close || !self.take(close) {
                return Ok(content);
            }
            content.push_str(close);
        }
    }

    fn blob(&mut self) -> Result<Token> {
        self.rest = &self.rest[1..];
        let digits = self.quoted("'", "'")?;
        if digits.len() % 2 != 0 || !digits.bytes().all(|digit| digit.is_ascii_hexdigit()) {
            return Err(self.malformed("is not pairs of hexadecimal digits"));
        }
        Ok(Token::HexStringLiteral(digits))
    }

    /// The token has the number in lower case, without its underscores.
    fn number(&mut self) -> Result<Token> {
        let mut is_sound;
        if self.take("0x") || self.take("0X") {
            is_sound = self.digits(|digit| digit.is_ascii_hexdigit());
        } else {
            let is_decimal: fn(char) -> bool = |digit| digit.is_ascii_digit();
            is_sound = self.digits(is_decimal);
            if self.take(".") {
                is_sound |= self.digits(is_decimal);
            }
            if self.take("e") || self.take("E") {
                let _ = self.take("+") || self.take("-");
                is_sound &= self.digits(is_decimal);
            }
        }
        if !self.take_while(is_in_word).is_empty() || !is_sound {
            return Err(self.malformed("is not a number"));
        }
        Ok(Token::Number(self.taken().replace('_', "").to_ascii_lowercase(), false))
    }

    /// Takes digits with single underscores between them, and returns whether there were any.
    fn digits(&mut self, is_digit: fn(char) -> bool) -> bool {
        if self.take_while(is_digit).is_empty() {
            return false;
        }
        while let Some(rest) = self.rest.strip_prefix('_')
            && rest.starts_with(is_digit)
        {
            self.rest = rest;
            self.take_while(is_digit);
        }
        true
    }

    /// `?7` has that number. Any other has one more than the highest before it, unless its name has
    /// been seen.
    fn parameter(&mut self) -> Result<Token> {
        let next = self.parameters + 1;
        let number = if self.take("?") {
            match self.take_while(|digit| digit.is_ascii_digit()) {
                "" => next,
                digits => digits.parse().unwrap_or(usize::MAX),
            }
        } else {
            self.rest = &self.rest[1..];
            if self.take_while(is_in_word).is_empty() {
                return Err(self.malformed("needs a parameter's name after it"));
            }
            let name = self.taken();
            *self.named.entry(name).or_insert(next)
        };
        if number == 0 {
            return Err(self.malformed("is not a parameter: they are numbered from 1"));
        }
        if number > MAX_PARAMETERS {
            let problem = format!("a parameter is numbered above {MAX_PARAMETERS}");
            return Err(self.text.error(
                ErrorKind::TooLarge,
                span(self.start, self.start),
                problem,
            ));
        }
        self.parameters = self.parameters.max(number);
        Ok(Token::Placeholder((number - 1).to_string()))
    }
}
