//! `--html`: one self-contained page about a database.

mod levels;
mod logs;
mod records;

use std::ops::ControlFlow;
use std::path::Path;

use serde_json::json;
use stepwell::inspect::FileKind;
use stepwell_tools::engine::Engine;
use stepwell_tools::escape;
use stepwell_tools::exit::{Failure, Outcome};
use stepwell_tools::inspection::Inspection;
use stepwell_tools::selection::Selection;

use crate::args::Args;

const TEMPLATE: &str = include_str!("page.html");
const SCRIPTS: &str = concat!(include_str!("levels.js"), include_str!("contents.js"));

pub(crate) fn write(mut inspection: Inspection, args: &Args, target: &Path) -> Outcome {
    let [source] = &args.paths[..] else {
        return Err(Failure::usage("a page shows one database; give one path"));
    };
    check_target(source, target)?;
    let selection = Selection::new(&args.filter.selection)?;
    let (mut edits, mut logs, mut contents) = (Vec::new(), None, None);
    // Whatever could be read before or beside a fault is still worth showing.
    let read = inspection.visit(source, |inspector| {
        let lone_file = inspector.lone_file();
        let mut results = Vec::new();
        if matches!(lone_file, None | Some(FileKind::Manifest)) {
            let read = inspector.edits(|edit| {
                edits.push(edit);
                ControlFlow::Continue(())
            });
            // A salvage reports that by itself.
            results.extend((!args.salvage).then_some(read));
        }
        if matches!(lone_file, None | Some(FileKind::Log)) {
            results.push(logs::data(inspector).map(|data| logs = Some(data)));
        }
        if lone_file != Some(FileKind::Manifest) {
            let (data, read) = records::data(inspector, args, &selection);
            contents = Some(data);
            results.push(read);
        }
        results.into_iter().collect::<stepwell::Result<()>>()
    });
    if read.is_some() || !edits.is_empty() {
        let (name, levels) = (escape::path(source), levels::data(&edits));
        let data = json!({"name": name, "levels": levels, "logs": logs, "contents": contents});
        // Without a `<`, no key can end the script element that holds it.
        let data = data.to_string().replace('<', "\\u003c");
        let page = TEMPLATE.replacen("/* scripts */\n", SCRIPTS, 1);
        let page = page.replacen("{\"the\":\"data\"}", &data, 1);
        std::fs::write(target, page).map_err(|cause| Failure::of_file(target, &cause))?;
    }
    Failure::quietly(inspection.status())
}

fn check_target(source: &Path, target: &Path) -> Outcome {
    let real = target.canonicalize().unwrap_or_else(|_| Path::new(".").join(target));
    let is_in_database = real.parent().is_some_and(|dir| Engine::of(dir).is_some());
    if is_in_database || source.canonicalize().is_ok_and(|source| source == real) {
        let target = escape::path(target);
        let message = format!("writing {target} would change a database; choose another place");
        return Err(Failure::usage(message));
    }
    Ok(())
}
