//! Lowering: turning a syntax tree into a query, a write or a schema change. It needs no schema: names
//! are looked up when the statement runs.
//!
//! Every field of a node is either lowered or refused, so structs are destructured without `..`. A
//! field that a new version of `sqlparser` adds then stops the build. A field bound to `_` records
//! only spelling.

mod alter;
mod column;
mod context;
mod expr;
mod from;
mod function;
mod insert;
mod keys;
mod literal;
mod names;
mod nodes;
mod outputs;
mod query_parts;
mod row_value;
mod select;
mod table;
mod type_name;
mod update;

use sqlparser::ast;
use sqlparser::tokenizer::TokenWithSpan;

use super::text::Text;
use crate::change::Change;
use crate::error::Result;
use crate::expr::Select;
use crate::write::Write;
use context::Context;

/// What the parser makes of a statement, apart from any `explain`.
pub(super) enum Lowered {
    Select(Box<Select>),
    Write(Write),
    Change(Change),
}

pub(super) fn statement(
    text: Text<'_>,
    tokens: &[TokenWithSpan],
    parameters: usize,
    tree: ast::Statement,
) -> Result<Lowered> {
    use ast::Statement::{AlterTable, CreateIndex, CreateTable, Delete, Insert, Query, Update};
    let cx = Context::new(text, tokens, parameters, select::query);
    match tree {
        Query(query) => select::query(cx, &query).map(Box::new).map(Lowered::Select),
        Insert(insert) => insert::insert(cx, &insert).map(Lowered::Write),
        Update(update) => update::update(cx, &update).map(Lowered::Write),
        Delete(delete) => update::delete(cx, &delete).map(Lowered::Write),
        CreateTable(create) => table::create_table(cx, create).map(Lowered::Change),
        CreateIndex(create) => alter::create_index(cx, &create).map(Lowered::Change),
        AlterTable(alter) => alter::alter_table(cx, &alter).map(Lowered::Change),
        other => alter::drop(cx, &other).map(Lowered::Change),
    }
}
