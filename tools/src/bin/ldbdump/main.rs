//! `ldbdump`: reads a database, or one of its files, and changes nothing.

mod args;
mod manifest;
mod page;
mod records;
mod space;
mod usage;

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use args::{Args, View};
use clap::Parser;
use stepwell::inspect::{FileKind, Inspector, Options};
use stepwell_tools::decode::Decoder;
use stepwell_tools::dump::{Dump, Showing};
use stepwell_tools::escape;
use stepwell_tools::exit::{self, Failure, Outcome, Status};
use stepwell_tools::inspection::{Inspection, file_name};
use stepwell_tools::nearby;
use stepwell_tools::progress::Progress;
use stepwell_tools::rows::{Cell, Format, Rows};
use stepwell_tools::scope::Scope;

type Report<'a> = &'a dyn Fn(&Inspector, &mut Rows) -> stepwell::Result<()>;

fn main() -> ExitCode {
    let args = Args::parse();
    exit::run("ldbdump", || run(&args))
}

fn run(args: &Args) -> Outcome {
    let Args { view, filter, .. } = args;
    let decodes = args.decode.kind.is_some() || view.html.is_some();
    if args.metadata && !decodes {
        return Err(Failure::usage("--metadata needs --decode; without it nothing is left out"));
    }
    let progress = match view.verify || view.space || view.html.is_some() || filter.count {
        true => Progress::new("reading"),
        false => Progress::beside_output("reading"),
    };
    let options = if decodes { Decoder::inspector_options() } else { Options::new() };
    let options = options.salvage(args.salvage).plain_keys(args.plain);
    let mut inspection = Inspection::new("ldbdump", options, progress);
    if let Some(target) = &view.html {
        return page::write(inspection, args, target);
    }
    let paths = paths(args, &mut inspection)?;
    if view.verify {
        return inspection.verify(&paths, filter.style()?);
    }
    let origin = (args.recursive || args.paths.len() > 1).then_some("database");
    let by_group = |inspector: &Inspector, rows: &mut Rows| usage::print(inspector, args, rows);
    let (columns, report): (_, Report<'_>) = match view {
        View { levels: true, .. } => (manifest::LEVEL_COLUMNS, &manifest::levels),
        View { records: true, .. } => (records::COLUMNS, &records::print),
        View { space: true, .. } if args.by_prefix.is_some() || decodes => {
            (usage::COLUMNS, &by_group)
        }
        View { space: true, .. } => (space::COLUMNS, &space::print),
        _ if view.manifest
            || asks_for_nothing_else(args) && paths.iter().all(|it| is_manifest(it)) =>
        {
            (manifest::EDIT_COLUMNS, &manifest::edits)
        }
        _ => return dump(args, inspection, origin, &paths),
    };
    let (style, shows_edits) = (filter.style()?, columns == manifest::EDIT_COLUMNS);
    let rows = match shows_edits {
        true => Rows::tabbed(style, origin, columns),
        false => Rows::aligned(style, origin, columns),
    };
    let has_headings = shows_edits && origin.is_some() && style.format == Format::Text;
    let heading = |path: &Path| has_headings.then(|| format!("{}:", escape::path(path)));
    inspection.print_rows(&paths, rows, heading, report)
}

fn asks_for_nothing_else(args: &Args) -> bool {
    matches!(args.scope(), Scope::Live) && args.decode.kind.is_none() && !args.filter.chooses()
}

fn is_manifest(path: &Path) -> bool {
    path.is_file()
        && Inspector::open(path).is_ok_and(|file| file.lone_file() == Some(FileKind::Manifest))
}

fn paths(args: &Args, inspection: &mut Inspection) -> Outcome<Vec<PathBuf>> {
    let mut paths = Vec::new();
    for root in &args.paths {
        if !args.recursive || !root.is_dir() {
            paths.push(root.clone());
            continue;
        }
        for found in nearby::databases(root) {
            match found {
                Ok(path) => paths.push(path),
                Err(error) => {
                    let message = escape::text(error.to_string().as_bytes());
                    inspection.fail(&Failure::new(Status::System, message));
                }
            }
        }
    }
    if paths.is_empty() && inspection.status() == Status::Success {
        let roots: Vec<_> = args.paths.iter().map(|root| escape::path(root)).collect();
        let hints: String = args.paths.iter().map(|root| nearby::suggestion(root)).collect();
        let roots = roots.join(" or ");
        return Err(Failure::usage(format!("there is no database below {roots}{hints}")));
    }
    Ok(paths)
}

fn dump(
    args: &Args,
    mut inspection: Inspection,
    origin: Option<&'static str>,
    paths: &[PathBuf],
) -> Outcome {
    let scope = args.scope();
    let details: &[_] = match scope {
        Scope::History(_) => &["sequence", "state", "file", "offset"],
        _ => &[],
    };
    let showing = match args.decode.kind {
        Some(_) => Showing::Decoded { metadata: args.metadata },
        None => Showing::Stored,
    };
    let mut dump = Dump::new(&args.filter, showing, origin, details)?;
    let selection = dump.selection().clone();
    for path in paths {
        dump.begin(path);
        let notes = inspection.visit(path, |inspector| {
            let decoder = args.decode.kind.map(|kind| Decoder::of(inspector, kind));
            scope.read(inspector, &selection, decoder.as_ref(), |item| {
                let details = item.source.map(|(record, state)| {
                    let (file, offset) = (file_name(inspector, record.path), record.offset);
                    [record.sequence.into(), Cell::Text(state.name()), file, Cell::Number(offset)]
                });
                let details = details.as_ref().map_or(&[][..], |cells| cells);
                match &decoder {
                    Some(decoder) => dump.offer_decoded(details, decoder, &item),
                    None => dump.offer(details, item.key, item.value),
                }
            })
        });
        if let Some(notes) = notes {
            dump.end();
            notes.iter().for_each(|note| inspection.note(path, note));
        }
        if dump.is_done() {
            break;
        }
    }
    dump.finish(inspection.finish())
}
