//! Tables and joins.

use sqlparser::ast::{self, JoinConstraint, JoinOperator, TableFactor, TableIndexDirective};
use sqlparser::keywords::Keyword;
use sqlparser::tokenizer::Span;

use super::context::Context;
use super::expr::expr;
use super::names;
use super::nodes::query_start;
use crate::definition::Index;
use crate::error::Result;
use crate::expr::{Joined, Select};
use crate::source::{JoinKind, Source};

/// A comma is an inner join like any other: all of them bind from left to right.
pub(super) fn add_sources(
    cx: Context<'_>,
    query: &mut Select,
    lists: &[ast::TableWithJoins],
    select: Span,
) -> Result<()> {
    for ast::TableWithJoins { relation, joins } in lists {
        let (source, _) = table(cx, relation, select)?;
        query.sources.push(Joined::cross(source));
        for tree in joins {
            query.sources.push(join(cx, tree, select)?);
        }
    }
    // `cross join` is how one chooses the order of a join in SQLite.
    let is_cross = |join: &ast::Join| matches!(join.join_operator, JoinOperator::CrossJoin(_));
    query.keeps_join_order =
        matches!(lists, [only] if !only.joins.is_empty() && only.joins.iter().all(is_cross));
    Ok(())
}

fn join(cx: Context<'_>, tree: &ast::Join, select: Span) -> Result<Joined> {
    use JoinOperator::{CrossJoin, FullOuter, Inner, Join, Left, LeftOuter, Right, RightOuter};
    let ast::Join { relation, global, join_operator } = tree;
    let (source, at) = table(cx, relation, select)?;
    let (kind, constraint) = match join_operator {
        _ if *global => return Err(cx.unsupported(at, "the global join")),
        Join(on) | Inner(on) | CrossJoin(on) => (JoinKind::Inner, on),
        Left(on) | LeftOuter(on) => (JoinKind::Left, on),
        Right(on) | RightOuter(on) => (JoinKind::Right, on),
        FullOuter(on) => (JoinKind::Full, on),
        _ => return Err(cx.unsupported(at, "this kind of join")),
    };
    let mut joined = Joined { kind, ..Joined::cross(source) };
    match constraint {
        JoinConstraint::None => {}
        JoinConstraint::On(condition) => joined.on = expr(cx, condition)?,
        JoinConstraint::Using(columns) if matches!(kind, JoinKind::Inner | JoinKind::Left) => {
            joined.using = names::objects(cx, columns)?;
        }
        JoinConstraint::Using(_) => {
            let (at, construct) = (cx.find(at, Keyword::USING), "`using` in a right or full join");
            return Err(cx.text.unsupported_but(at, construct, "write `on`"));
        }
        JoinConstraint::UsingAlias(..) => {
            return Err(cx.unsupported(cx.find(at, Keyword::USING), "`using` with an alias"));
        }
        JoinConstraint::Natural => {
            let at = cx.find(select, Keyword::NATURAL);
            return Err(cx.text.unsupported_but(at, "`natural join`", "write `using`"));
        }
    }
    Ok(joined)
}

/// The table and its place. `statement` is the place of the keyword that its statement begins with.
pub(super) fn table(
    cx: Context<'_>,
    tree: &TableFactor,
    statement: Span,
) -> Result<(Source, Span)> {
    let TableFactor::Table {
        name,
        alias,
        args,
        with_hints,
        version,
        with_ordinality,
        partitions,
        json_path,
        sample,
        index_directives,
        inheritance,
    } = tree
    else {
        let from = cx.find(statement, Keyword::FROM);
        return Err(match tree {
            TableFactor::Derived { subquery, .. } => {
                cx.unsupported(query_start(subquery).unwrap_or(from), "a subquery in `from`")
            }
            TableFactor::NestedJoin { .. } => cx.unsupported(from, "a join in parentheses"),
            _ => cx.unsupported(from, "this kind of table"),
        });
    };
    let at = names::start(cx, name);
    cx.refuse(
        at,
        &[
            (args.is_some() || *with_ordinality, "the table-valued function"),
            (!with_hints.is_empty(), "the table hint"),
            (version.is_some(), "the table's version"),
            (!partitions.is_empty(), "`partition`"),
            (json_path.is_some(), "the JSON path"),
            (sample.is_some(), "`sample`"),
            (inheritance.is_some(), "inheritance"),
        ],
    )?;

    let mut source = Source::new(names::object(cx, name)?);
    if let Some(ast::TableAlias { explicit: _, name, columns, at: index }) = alias {
        cx.refuse(at, &[(!columns.is_empty() || index.is_some(), "an alias for columns")])?;
        source = source.alias(names::name(cx, name)?);
    }
    match &index_directives[..] {
        [] => {}
        [TableIndexDirective::IndexedBy(index)] => source = source.index(names::name(cx, index)?),
        [TableIndexDirective::NotIndexed] => source = source.index(Index::PRIMARY),
        _ => return Err(cx.unsupported(at, "the index hint")),
    }
    Ok((source, at))
}
