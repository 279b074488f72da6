//! The columns that `select` and `returning` give.

use sqlparser::ast::{self, SelectItem, SelectItemQualifiedWildcardKind};
use sqlparser::keywords::Keyword;
use sqlparser::tokenizer::{Span, Token};

use super::context::Context;
use super::expr::{column_name, expr};
use super::names;
use crate::error::Result;
use crate::expr::Output;
use crate::sql::keywords::keyword;

/// What can follow the last output.
const CLAUSES: [Keyword; 8] = {
    use Keyword::{FROM, GROUP, HAVING, LIMIT, ON, ORDER, RETURNING, WHERE};
    [FROM, WHERE, GROUP, HAVING, ORDER, LIMIT, ON, RETURNING]
};

/// `after` is the place of the keyword before the items.
pub(super) fn outputs(cx: Context<'_>, items: &[SelectItem], after: Span) -> Result<Vec<Output>> {
    // Nobody sees the names in a subquery, and each level would hold the text of those within it.
    let mut texts = if cx.depth == 0 { texts(cx, after) } else { Vec::new() }.into_iter();
    let mut outputs = Vec::new();
    for item in items {
        let text = texts.next().unwrap_or_default();
        outputs.push(match item {
            SelectItem::UnnamedExpr(tree) => match column_name(cx, tree)? {
                Some(name) => Output::Column(name),
                None => {
                    Output::Computed { expr: expr(cx, tree)?, name: text.into(), is_alias: false }
                }
            },
            SelectItem::ExprWithAlias { expr: tree, alias } => {
                let (expr, name) = (expr(cx, tree)?, names::label(cx, alias)?);
                Output::Computed { expr, name, is_alias: true }
            }
            SelectItem::Wildcard(options) => {
                check_star(cx, options)?;
                Output::All
            }
            SelectItem::QualifiedWildcard(
                SelectItemQualifiedWildcardKind::ObjectName(table),
                options,
            ) => {
                check_star(cx, options)?;
                Output::AllOf(names::object(cx, table)?)
            }
            _ => return Err(cx.unsupported(after, "this form of output")),
        });
    }
    Ok(outputs)
}

pub(super) fn returning(cx: Context<'_>, items: Option<&[SelectItem]>) -> Result<Vec<Output>> {
    match items {
        Some(items) => outputs(cx, items, cx.find(cx.start(), Keyword::RETURNING)),
        None => Ok(Vec::new()),
    }
}

fn check_star(cx: Context<'_>, options: &ast::WildcardAdditionalOptions) -> Result<()> {
    let wildcard_token = options.wildcard_token.clone();
    let at = wildcard_token.0.span;
    let plain = ast::WildcardAdditionalOptions { wildcard_token, ..Default::default() };
    cx.refuse(at, &[(*options != plain, "the option after `*`")])
}

/// Each item as it was written, which is its name unless it has a better one.
fn texts<'a>(cx: Context<'a>, after: Span) -> Vec<&'a str> {
    let (mut texts, mut item, mut previous) = (Vec::new(), None::<Span>, Keyword::NoKeyword);
    for (token, open) in cx.tokens_from(after).skip(1) {
        let word = keyword(&token.token);
        let is_quantifier = item.is_none() && matches!(word, Keyword::DISTINCT | Keyword::ALL);
        // `a is distinct from b` goes on.
        let is_clause = CLAUSES.contains(&word) && previous != Keyword::DISTINCT;
        if open == 0 && (is_clause || token.token == Token::EOF) {
            break;
        } else if open == 0 && token.token == Token::Comma {
            texts.extend(item.take().map(|item| cx.text.slice(item)));
        } else if !is_quantifier {
            item = Some(Span::new(item.unwrap_or(token.span).start, token.span.end));
        }
        previous = word;
    }
    texts.extend(item.map(|item| cx.text.slice(item)));
    texts
}
