//! `stepwell position`.

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use stepwell::{Db, ErrorKind, Position};
use stepwell_tools::escape;
use stepwell_tools::exit::{Failure, Outcome, note};

use crate::open;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The database's directory
    dir: PathBuf,
    /// Print instead how many writes the database is ahead of this position
    #[arg(long, value_name = "POSITION")]
    since: Option<Position>,
}

pub(crate) fn run(args: &Args) -> Outcome {
    if args.since.is_none() && open::is_vacant(&args.dir) {
        let dir = escape::path(&args.dir);
        note(format_args!("there is no database in {dir}; a new one is at `start`"));
        return Ok(writeln!(io::stdout(), "{}", Position::START)?);
    }
    open::to_read(&args.dir, |opened| {
        let position = of(&opened.db)?;
        let Some(since) = args.since else { return Ok(writeln!(io::stdout(), "{position}")?) };
        let writes =
            position.writes_since(&since).ok_or_else(|| not_ahead(&args.dir, &position, &since))?;
        // The two positions alone may not show that their histories have parted.
        match opened.db.changes_since(&since) {
            Err(error) if error.kind() == ErrorKind::OtherHistory => {
                return Err(Failure::usage(error.to_string()));
            }
            Err(error) => note(format_args!("a standby at that position cannot catch up: {error}")),
            Ok(_) => {}
        }
        Ok(writeln!(io::stdout(), "{writes}")?)
    })
}

pub(super) fn of(db: &Db) -> Outcome<Position> {
    db.position().map_err(|error| match error.kind() {
        ErrorKind::Unrecorded => Failure::usage(format!(
            "{error}\nA primary gets a position from `stepwell keep-changes`. A standby starts as a \
             new directory, or as a checkpoint or a restored backup of such a primary."
        )),
        _ => error.into(),
    })
}

fn not_ahead(dir: &Path, position: &Position, since: &Position) -> Failure {
    let relation = match since.writes_since(position) {
        Some(writes) => format!("{} before", escape::count(writes, "write")),
        None => "not in the history of".into(),
    };
    Failure::usage(format!("{} is at {position}, which is {relation} {since}", escape::path(dir)))
}
