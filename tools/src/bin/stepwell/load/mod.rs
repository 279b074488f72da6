//! `stepwell load`.

mod args;
mod json;
mod json_text;
mod pair;
mod sheet;
mod source;
mod store;

use stepwell_tools::escape::count;
use stepwell_tools::exit::{Failure, Outcome, say};
use stepwell_tools::progress::Progress;

use crate::editor::keeping_history;
use crate::lines::{self, Lines, bad_line};
use crate::writer::{self, Writer};
use args::Format;
pub(crate) use args::Load;
use pair::Pair;
use source::Source;
use store::Stored;

pub(crate) fn run(args: &Load) -> Outcome {
    let name = lines::input_name(&args.file);
    let (input, len) = lines::input(&args.file)?;
    let format = args.format.or(Format::of(&args.file)).ok_or_else(|| {
        Failure::usage(format!(
            "give the format of {name} with --format text, hex, jsonl, json, csv or tsv"
        ))
    })?;
    let engine = args.engine.choice(args.codec.flag()).engine_for(&args.dir)?;
    let progress = Progress::new("loading");
    len.into_iter().for_each(|len| progress.bar().set_length(len));
    let in_file =
        |failure: Failure| Failure { message: format!("{name}: {}", failure.message), ..failure };
    let (mut stored, mut has_created) = (Stored::default(), false);
    let load = || {
        let lines = Lines::new(Box::new(progress.bar().wrap_read(input)), args.encoding.encoding)
            .map_err(in_file)?;
        let mut source = Source::new(args, format, lines).map_err(in_file)?;
        let mut read = || {
            let pair = source.next()?;
            if let Some(Pair { line, key, .. }) = &pair {
                writer::check_key(engine, key).map_err(|why| bad_line(*line, why))?;
            }
            Ok(pair)
        };
        // A file that is wrong from its start leaves no new database behind.
        let mut first = Some(read().map_err(in_file)?);
        let was_missing = matches!(args.dir.try_exists(), Ok(false));
        let options = args.codec.apply(keeping_history());
        let mut writer = Writer::open_or_create(&args.dir, engine, options)?;
        has_created = was_missing && writer.reader().is_empty();
        let order = writer.reader().order();
        let mut next = || {
            let pair = first.take().map_or_else(&mut read, Ok).map_err(in_file)?;
            if let Some(Pair { line, key, .. }) = &pair {
                order.check_key(key).map_err(|why| in_file(bad_line(*line, why)))?;
            }
            Ok(pair)
        };
        let loaded = match args.sorted {
            true => stored.in_bulk(&mut writer, &mut next, &in_file),
            false => stored.in_batches(&mut writer, &mut next),
        };
        // What came before a bad row is synced too.
        writer.close().and(loaded)
    };
    let loaded = load();
    drop(progress);
    let pairs = count(stored.pairs, "pair");
    let Err(failure) = loaded else {
        say(format_args!("Stored {pairs}."));
        return Ok(());
    };
    if has_created && args.sorted && stored.pairs == 0 {
        crate::store::discard(&args.dir);
    }
    let state = match stored {
        Stored { pairs: 0, .. } => "Nothing was stored.".into(),
        Stored { line: 0, .. } => format!("Stored {pairs}."),
        Stored { line, .. } => {
            format!("Stored {pairs}, up to line {line}, and nothing after that.")
        }
    };
    Err(Failure { message: format!("{}\n{state}", failure.message), ..failure })
}
