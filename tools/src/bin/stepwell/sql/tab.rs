//! Making the Tab key type a tab.

use rustyline::completion::Completer;
use rustyline::highlight::Highlighter;
use rustyline::hint::Hinter;
use rustyline::validate::Validator;
use rustyline::{Context, Helper};

/// Rustyline takes Tab as a request to complete a word, so this completes anything with a tab. It
/// needs `CompletionType::List`, under which a second Tab does not take back the first. Binding the
/// key instead would need the feature `custom-bindings`, and its dependencies.
pub(super) struct LiteralTab;

impl Completer for LiteralTab {
    type Candidate = String;

    fn complete(
        &self,
        _line: &str,
        cursor: usize,
        _context: &Context<'_>,
    ) -> rustyline::Result<(usize, Vec<String>)> {
        Ok((cursor, vec!["\t".into()]))
    }
}

impl Hinter for LiteralTab {
    type Hint = String;
}

impl Highlighter for LiteralTab {}
impl Validator for LiteralTab {}
impl Helper for LiteralTab {}
