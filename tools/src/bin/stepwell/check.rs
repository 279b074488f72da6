//! `stepwell check`.

use std::path::PathBuf;

use stepwell_tools::engine::Engine;
use stepwell_tools::escape::{self, count};
use stepwell_tools::exit::{Failure, Outcome, say};
use stepwell_tools::progress::Progress;

use crate::stats::{self, StatsFormat};
use crate::{open, retry, tree};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The B+ tree's directory
    dir: PathBuf,
    /// The output format
    #[arg(long, value_enum, default_value = "text")]
    format: StatsFormat,
}

pub(crate) fn run(args: &Args) -> Outcome {
    let dir = escape::path(&args.dir);
    if Engine::of(&args.dir) == Some(Engine::Lsm) {
        return Err(Failure::usage(format!(
            "`check` is for B+ trees only, and {dir} is an LSM store.\n\
             `ldbdump DIR --verify` checks one."
        )));
    }
    let progress = Progress::new("checking");
    let shape = retry::while_overtaken(|| {
        let tree = tree::read_only(&args.dir)?;
        let shape = tree.check()?;
        open::unless_damaged(tree.recovery_report(), Ok(()))?;
        Ok(shape)
    })?;
    drop(progress);
    stats::show(&stats::of_shape(&shape), args.format)?;
    say(format_args!("Checked {} in {dir}, and found no damage.", count(shape.pairs, "pair")));
    Ok(())
}
