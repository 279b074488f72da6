//! `create index`, `alter table` and `drop`.

use sqlparser::ast::{self, AlterTableOperation, ObjectType, RenameTableNameKind};
use sqlparser::keywords::Keyword;

use super::column::declare;
use super::context::Context;
use super::keys::key_columns;
use super::names;
use crate::change::Change;
use crate::definition::Index;
use crate::error::Result;

pub(super) fn create_index(cx: Context<'_>, tree: &ast::CreateIndex) -> Result<Change> {
    let ast::CreateIndex {
        name,
        table_name,
        using,
        columns,
        unique,
        concurrently,
        r#async,
        if_not_exists,
        include,
        nulls_distinct,
        with,
        predicate,
        index_options,
        alter_options,
    } = tree;
    let Some(name) = name else {
        return Err(cx.text.expected(cx.find(cx.start(), Keyword::ON), "the index's name"));
    };
    if predicate.is_some() {
        return Err(
            cx.unsupported(cx.find(cx.start(), Keyword::WHERE), "a partial index (`where`)")
        );
    }
    let has_options = *concurrently
        || *r#async
        || !include.is_empty()
        || nulls_distinct.is_some()
        || !with.is_empty()
        || !index_options.is_empty()
        || !alter_options.is_empty();
    cx.refuse(
        cx.start(),
        &[(using.is_some(), "`using` in an index"), (has_options, "an option of `create index`")],
    )?;
    let (name, key) = (names::object(cx, name)?, key_columns(cx, columns)?);
    let index = if *unique { Index::unique(name, key) } else { Index::new(name, key) };
    Ok(Change::CreateIndex {
        table: names::object(cx, table_name)?,
        index,
        if_absent: *if_not_exists,
    })
}

pub(super) fn alter_table(cx: Context<'_>, tree: &ast::AlterTable) -> Result<Change> {
    let ast::AlterTable {
        name,
        if_exists,
        only,
        operations,
        location,
        on_cluster,
        table_type,
        end_token: _,
    } = tree;
    let has_options = *only || location.is_some() || on_cluster.is_some() || table_type.is_some();
    cx.refuse(
        cx.start(),
        &[(*if_exists, "`alter table if exists`"), (has_options, "an option of `alter table`")],
    )?;
    let [operation] = &operations[..] else {
        return Err(cx.unsupported(cx.start(), "`alter table` with several changes"));
    };
    let table = names::object(cx, name)?;
    let refuse =
        |word, construct| Err(cx.unsupported(cx.find(names::start(cx, name), word), construct));
    match operation {
        AlterTableOperation::AddColumn {
            column_keyword: _,
            if_not_exists,
            column_def,
            column_position,
        } => {
            let declared = declare(cx, column_def)?;
            cx.refuse(
                declared.at,
                &[
                    (*if_not_exists, "`if not exists` for a column"),
                    (column_position.is_some(), "a position for the column"),
                    (declared.key.is_some(), "adding a primary key"),
                    (declared.is_unique, "adding a unique column"),
                ],
            )?;
            Ok(Change::AddColumn { table, column: declared.column })
        }
        AlterTableOperation::RenameTable { table_name: RenameTableNameKind::To(to) } => {
            Ok(Change::RenameTable { table, to: names::object(cx, to)? })
        }
        AlterTableOperation::RenameColumn { old_column_name: old, new_column_name: new } => {
            let (column, to) = (names::name(cx, old)?, names::name(cx, new)?);
            Ok(Change::RenameColumn { table, column, to })
        }
        AlterTableOperation::DropColumn { .. } => refuse(Keyword::DROP, "`drop column`"),
        AlterTableOperation::AlterColumn { .. } => refuse(Keyword::ALTER, "`alter column`"),
        AlterTableOperation::AddConstraint { .. } => refuse(Keyword::ADD, "adding a constraint"),
        _ => Err(cx.unsupported(cx.start(), "this form of `alter table`")),
    }
}

pub(super) fn drop(cx: Context<'_>, tree: &ast::Statement) -> Result<Change> {
    let ast::Statement::Drop {
        object_type,
        if_exists,
        names,
        cascade,
        restrict,
        purge,
        temporary,
        table,
    } = tree
    else {
        return Err(cx.unsupported(cx.start(), "the statement"));
    };
    let has_options = *cascade || *restrict || *purge || *temporary || table.is_some();
    cx.refuse(cx.start(), &[(has_options, "an option of `drop`")])?;
    let [name] = &names[..] else {
        return Err(cx.unsupported(cx.start(), "`drop` with several names"));
    };
    let (name, if_present) = (names::object(cx, name)?, *if_exists);
    match object_type {
        ObjectType::Table => Ok(Change::DropTable { table: name, if_present }),
        ObjectType::Index => Ok(Change::DropIndex { table: None, index: name, if_present }),
        _ => Err(cx.unsupported(cx.start(), "this form of `drop`")),
    }
}
