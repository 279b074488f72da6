//! The definition of a column.

use sqlparser::ast::{self, ColumnOption};
use sqlparser::keywords::Keyword;
use sqlparser::tokenizer::Span;

use super::context::Context;
use super::literal::literal;
use super::nodes::start;
use super::type_name::{column_type, type_name};
use super::{keys, names};
use crate::definition::Column;
use crate::dialect::Dialect;
use crate::encoding::Direction;
use crate::error::{ErrorKind, Result};
use crate::sql::keywords::keyword;
use crate::sql::text::shown;
use crate::value::{Type, Value};

/// A column, and what its definition says of the table's keys.
pub(super) struct Declared {
    pub(super) column: Column,
    pub(super) at: Span,
    /// In lower case, and without a size.
    pub(super) type_name: String,
    /// Whether the type is exactly `integer`, as that of a generated key must be.
    pub(super) is_integer: bool,
    pub(super) key: Option<Direction>,
    pub(super) is_autoincrement: bool,
    pub(super) is_unique: bool,
}

pub(super) fn declare(cx: Context<'_>, tree: &ast::ColumnDef) -> Result<Declared> {
    let ast::ColumnDef { name, data_type, options } = tree;
    let at = name.span;
    let name = names::name(cx, name)?;
    let Some((type_name, type_at)) = type_name(data_type) else {
        let construct = format!("the column {} without a type", shown(&name));
        return Err(cx.text.unsupported_but(
            at,
            &construct,
            "each column holds values of one type",
        ));
    };
    let after_type = cx.tokens_from(type_at).nth(1);
    let mut declared = Declared {
        column: Column::nullable(name, column_type(cx, &type_name, type_at)?),
        at,
        is_integer: type_name == "integer" && after_type.is_none_or(|(_, open)| open == 0),
        type_name,
        key: None,
        is_autoincrement: false,
        is_unique: false,
    };
    let mut follows_key = false;
    // A constraint's name means nothing to SQLite either.
    for ast::ColumnOptionDef { name: _, option } in options {
        declared.apply(cx, option, follows_key)?;
        follows_key =
            matches!(option, ColumnOption::PrimaryKey(_) | ColumnOption::DialectSpecific(_));
    }
    Ok(declared)
}

impl Declared {
    fn apply(&mut self, cx: Context<'_>, option: &ColumnOption, follows_key: bool) -> Result<()> {
        let refuse = |word, construct| Err(cx.unsupported(cx.find(self.at, word), construct));
        match option {
            ColumnOption::Null => {}
            ColumnOption::NotNull => self.column.is_nullable = false,
            ColumnOption::Default(tree) => {
                self.column =
                    self.column.clone().with_default(default(cx, tree, self.column.kind)?);
            }
            ColumnOption::PrimaryKey(constraint) => {
                keys::primary_key_columns(cx, constraint, self.at)?;
                if self.key.replace(Direction::Ascending).is_some() {
                    return Err(keys::second_key(cx, self.at));
                }
            }
            ColumnOption::Unique(constraint) => {
                keys::unique_columns(cx, constraint, self.at)?;
                self.is_unique = true;
            }
            ColumnOption::DialectSpecific(words) => {
                for word in words.iter().map(keyword) {
                    match word {
                        Keyword::ASC if follows_key => self.key = Some(Direction::Ascending),
                        Keyword::DESC if follows_key => self.key = Some(Direction::Descending),
                        Keyword::AUTOINCREMENT if follows_key => self.is_autoincrement = true,
                        _ => return Err(cx.text.expected(cx.find(self.at, word), "`primary key`")),
                    }
                }
            }
            ColumnOption::Generated { .. } => return refuse(Keyword::AS, "the generated column"),
            ColumnOption::OnConflict(_) => return refuse(Keyword::ON, "`on conflict` in a column"),
            _ => return Err(cx.unsupported(self.at, "an option of the column")),
        }
        Ok(())
    }
}

fn default(cx: Context<'_>, tree: &ast::Expr, kind: Type) -> Result<Value> {
    let at = start(cx, tree);
    let Some(value) = literal(cx, tree)? else {
        return Err(cx.unsupported(at, "a default that is not a literal"));
    };
    let mut held = value.clone();
    Dialect::Sql.adapt(&mut held, kind);
    if !held.conform(kind) {
        let problem = format!("a column of type {kind} cannot hold the default {value}");
        return Err(cx.text.error(ErrorKind::WrongType, at, problem));
    }
    Ok(held)
}
