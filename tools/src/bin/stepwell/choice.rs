//! Which engine a command gets, and which commands a B+ tree refuses.

use std::path::{Path, PathBuf};

use clap::ArgMatches;
use stepwell_tools::engine::{self, Engine};
use stepwell_tools::escape;
use stepwell_tools::exit::{Failure, Outcome};

/// The commands that know both engines. Any other is kept away from a B+ tree.
const FOR_BOTH: &[&str] = &[
    "get",
    "put",
    "delete",
    "delete-range",
    "scan",
    "load",
    "copy",
    "diff",
    "sql",
    "stats",
    "check",
];

/// Fails if the command is for LSM stores alone, and one of its paths is a B+ tree's.
pub(crate) fn check_command(matches: &ArgMatches) -> Outcome {
    let Some((name, mut args)) = matches.subcommand().filter(|(name, _)| !FOR_BOTH.contains(name))
    else {
        return Ok(());
    };
    while let Some((_, inner)) = args.subcommand() {
        args = inner;
    }
    for id in args.ids().map(clap::Id::as_str) {
        let Ok(Some(path)) = args.try_get_one::<PathBuf>(id) else { continue };
        if let Some(refusal) = refusal(name, id, path) {
            return Err(Failure::usage(refusal));
        }
    }
    Ok(())
}

/// What to say if `path`, the value of the argument `id`, is a B+ tree's. Converting the tree helps
/// only where it is the database that the command works on.
fn refusal(command: &str, id: &str, path: &Path) -> Option<String> {
    let advice = match id {
        "dir" => {
            let explanation = engine::explain_btree(path)?;
            return Some(format!("`{command}` is for LSM stores only. {explanation}"));
        }
        "store" => "Backups are kept in a directory of their own, which the first backup creates.",
        _ => "Give a directory that is missing or empty.",
    };
    Some(format!("{}. {advice}", engine::describe_btree(path)?))
}

/// What the command line says about the engine of a database that it may create.
#[derive(Clone, Copy, Default)]
pub(crate) struct Choice {
    /// `--engine`.
    pub(crate) named: Option<Engine>,
    /// A flag that was given, and that means nothing to a B+ tree.
    pub(crate) lsm_flag: Option<&'static str>,
}

impl Choice {
    pub(crate) fn engine_for(self, dir: &Path) -> Outcome<Engine> {
        self.engine_or(dir, Engine::Lsm)
    }

    /// The engine of the database in `dir`, or else the one that was named, or else `default`.
    pub(crate) fn engine_or(self, dir: &Path, default: Engine) -> Outcome<Engine> {
        let found = Engine::of(dir);
        if let (Some(found), Some(named)) = (found, self.named)
            && found != named
        {
            return Err(Failure::usage(format!(
                "{} is {found}, and --engine asks for {named}.\nLeave out --engine, or convert it \
                 into a new directory with `stepwell copy DIR NEW --engine {}`.",
                escape::path(dir),
                if named == Engine::Btree { "btree" } else { "lsm" }
            )));
        }
        match (found.or(self.named).unwrap_or(default), self.lsm_flag) {
            (Engine::Btree, Some(flag)) => Err(Failure::usage(format!(
                "{flag} does not apply to a B+ tree, which has one key order and no codec"
            ))),
            (engine, _) => Ok(engine),
        }
    }
}

#[derive(clap::Args)]
pub(crate) struct EngineArgs {
    /// The kind of database to create [default: the directory's own, or lsm for a new one]
    #[arg(long, value_enum, ignore_case = true)]
    engine: Option<Engine>,
}

impl EngineArgs {
    pub(crate) fn choice(&self, lsm_flag: Option<&'static str>) -> Choice {
        Choice { named: self.engine, lsm_flag }
    }
}
