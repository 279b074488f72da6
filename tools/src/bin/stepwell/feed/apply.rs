//! `stepwell apply`.

use std::mem;
use std::path::{Path, PathBuf};

use stepwell::{Change, Content, Options, Position};
use stepwell_tools::escape::{self, count};
use stepwell_tools::exit::{Failure, Outcome, say};
use stepwell_tools::keys::Typing;

use super::input::{Input, Next};
use super::line::Parsed;
use super::{check_is_ahead, check_leads_to, position};
use crate::editor::{CodecArgs, Editor};
use crate::expiring::{self, ExpiringArgs};
use crate::open::{self, Order};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The standby's directory
    dir: PathBuf,
    /// Stop at this position, and fail if the input does not lead to it
    #[arg(long, value_name = "POSITION")]
    until: Option<Position>,
    /// Skip the changes at the start of the input that the database already has
    #[arg(long)]
    skip_applied: bool,
    #[command(flatten)]
    expiring: ExpiringArgs,
    #[command(flatten)]
    typing: Typing,
    #[command(flatten)]
    codec: CodecArgs,
}

pub(crate) fn run(args: &Args) -> Outcome {
    let mut standby = Standby::open(args)?;
    let taken = standby.take_input();
    let summary = standby.summary();
    match standby.close() {
        Ok(()) => say(summary),
        // After a failed write, that is the cause.
        Err(failure) => return taken.and(Err(failure)),
    }
    taken
}

struct Standby<'a> {
    args: &'a Args,
    /// `None` while there is no database. The first change says in which order to create it.
    editor: Option<Editor>,
    expiring: Vec<Vec<u8>>,
    position: Position,
    applied: u64,
    skipped: u64,
    /// Positions alone may not show that two histories have parted, so what was skipped counts as
    /// applied only if it leads to the database's very position.
    last_skipped: Option<Position>,
    is_inside_load: bool,
    needs_sync: bool,
}

impl<'a> Standby<'a> {
    fn open(args: &'a Args) -> Outcome<Self> {
        let mut standby = Self {
            args,
            editor: None,
            expiring: args.expiring.prefixes(args.typing)?,
            position: Position::START,
            applied: 0,
            skipped: 0,
            last_skipped: None,
            is_inside_load: false,
            needs_sync: false,
        };
        if !open::is_vacant(&args.dir) {
            standby.position = position::of(&standby.editor(None)?.reader().db)?;
        }
        if let Some(until) = &args.until {
            check_is_ahead(until, &standby.position, "the database's position")
                .map_err(Failure::usage)?;
        }
        Ok(standby)
    }

    /// Creates the database in `order` if there is none.
    fn editor(&mut self, order: Option<Order>) -> Outcome<&mut Editor> {
        match &mut self.editor {
            Some(editor) => Ok(editor),
            vacant => {
                let options = self.args.codec.apply(Options::new());
                let order = order.unwrap_or(Order::Bytewise);
                let editor = vacant.insert(Editor::open_standby(&self.args.dir, options, order)?);
                if !self.expiring.is_empty() {
                    expiring::declare(editor.writer()?, &self.expiring)?;
                }
                Ok(editor)
            }
        }
    }

    fn take_input(&mut self) -> Outcome {
        let mut input = Input::start()?;
        while !self.has_arrived() {
            match input.next()? {
                Next::Changes(changes) => {
                    for (line, parsed) in &changes {
                        self.take(parsed).map_err(|Failure { status, message, .. }| {
                            Failure::new(status, format!("line {line}: {message}"))
                        })?;
                        if self.has_arrived() {
                            break;
                        }
                    }
                }
                Next::Pause if mem::take(&mut self.needs_sync) => {
                    self.editor(None)?.writer()?.sync()?;
                }
                Next::Pause => {}
                Next::End => {
                    self.check_end()?;
                    break;
                }
            }
        }
        self.editor(None).map(drop)
    }

    fn has_arrived(&self) -> bool {
        self.args.until == Some(self.position)
    }

    fn take(&mut self, Parsed { change, order }: &Parsed) -> Outcome {
        let args = self.args;
        if change.previous() != self.position {
            let is_leading = self.applied == 0 && !self.is_inside_load;
            if args.skip_applied && is_leading && change.position() <= self.position {
                self.skipped += u64::from(!leaves_load_open(change));
                self.last_skipped = Some(change.position());
                return Ok(());
            }
            return Err(out_of_order(&args.dir, change, self.position, is_leading));
        }
        if let Some(until) = &args.until {
            check_leads_to(change, until).map_err(Failure::usage)?;
        }
        let editor = self.editor(*order)?;
        if order.is_some_and(|order| order != editor.order()) {
            let dir = escape::path(&args.dir);
            return Err(Failure::usage(format!(
                "the change's database has another comparator than {dir}; give a new directory"
            )));
        }
        editor.writer()?.apply_change(change)?;
        (self.position, self.last_skipped) = (change.position(), None);
        self.is_inside_load = leaves_load_open(change);
        self.applied += u64::from(!self.is_inside_load);
        self.needs_sync |= !self.is_inside_load;
        Ok(())
    }

    fn check_end(&self) -> Outcome {
        if self.is_inside_load {
            return Err(Failure::usage(format!(
                "the input ends inside a bulk load, so none of that load is applied. Resume with \
                 `stepwell changes --since {}`.",
                self.position
            )));
        }
        if let Some(last) = self.last_skipped.filter(|&last| last != self.position) {
            return Err(Failure::usage(format!(
                "the input ends at {last} and never reaches the database's position, so nothing \
                 shows that the database has the changes that were skipped"
            )));
        }
        match self.args.until {
            Some(until) => Err(Failure::usage(format!("the input ends before --until {until}"))),
            None => Ok(()),
        }
    }

    fn summary(&self) -> String {
        let skipped = match self.skipped {
            0 => String::new(),
            skipped => format!(" and skipped {skipped}"),
        };
        let applied = count(self.applied, "change");
        format!("Applied {applied}{skipped}. The position is {}.", self.position)
    }

    fn close(self) -> Outcome {
        self.editor.map_or(Ok(()), Editor::close)
    }
}

fn leaves_load_open(change: &Change) -> bool {
    matches!(change.content(), Content::LoadPart { is_last: false, .. })
}

fn out_of_order(dir: &Path, change: &Change, position: Position, is_leading: bool) -> Failure {
    let (dir, previous) = (escape::path(dir), change.previous());
    let resume = format!("Resume with `stepwell changes --since {position}`");
    let advice = if change.position() <= position {
        let or_skip = if is_leading { ", or give --skip-applied" } else { "" };
        format!("The database is past that change. {resume}{or_skip}.")
    } else if position < previous {
        format!("The changes between the two are missing. {resume}.")
    } else {
        "The two histories differ: the change is another database's, or this one has been promoted \
         by a write of its own. Start a standby in a new directory, or from a checkpoint or a backup."
            .into()
    };
    Failure::usage(format!("the change follows {previous}, and {dir} is at {position}.\n{advice}"))
}
