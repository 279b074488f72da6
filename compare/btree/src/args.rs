//! The command line.

use std::ffi::OsString;
use std::path::PathBuf;

use crate::data::Keys;
use crate::error::Result;
use crate::stores::Kind;
use crate::workload::Workload;

const LEAST_PAIRS: usize = 1000;
/// Keys have 16 digits, but memory runs out long before they do.
const MOST_PAIRS: usize = 100_000_000;

pub struct Args {
    pub pairs: usize,
    pub rounds: usize,
    /// How often a round times each workload that only reads.
    pub passes: usize,
    /// How many of the rounds include `batch-sync`, which takes longer than all the rest.
    pub synced_rounds: usize,
    pub keys: Keys,
    pub stores: Vec<Kind>,
    pub workloads: Vec<Workload>,
    pub dir: PathBuf,
}

pub fn usage() -> String {
    let stores = Kind::USUAL.map(Kind::name).join(",");
    let workloads = Workload::ALL.map(|it| format!("\n      {:13} {}", it.name(), it.about()));
    format!(
        "usage: btree [OPTION VALUE]...
  --pairs N          default 1000000
  --rounds N         each with new stores; default 3
  --passes N         of each read workload in a round; default 3
  --synced-rounds N  how many rounds include batch-sync, the slowest by far; default 1
  --keys KIND        decimal (the default: 16 digits, as in db_bench) or random (16 random bytes)
  --dir DIR          where the stores are made; default the temporary directory
  --stores LIST      default {stores}; sqlite-off is SQLite with synchronous=OFF
  --workloads LIST   default all of:{}",
        workloads.concat()
    )
}

impl Args {
    /// Returns `None` if the arguments ask for help.
    pub fn parse(mut args: impl Iterator<Item = OsString>) -> Result<Option<Self>> {
        let mut parsed = Self {
            pairs: 1_000_000,
            rounds: 3,
            passes: 3,
            synced_rounds: 1,
            keys: Keys::Decimal,
            stores: Kind::USUAL.into(),
            workloads: Workload::ALL.into(),
            dir: std::env::temp_dir(),
        };
        while let Some(option) = args.next() {
            let option = option.to_string_lossy();
            if matches!(&*option, "-h" | "--help") {
                return Ok(None);
            }
            let value = args.next().ok_or_else(|| format!("{option} needs a value"));
            let set = value.and_then(|value| parsed.set(&option, value));
            set.map_err(|why| format!("{why}\n{}", usage()))?;
        }
        Ok(Some(parsed))
    }

    fn set(&mut self, option: &str, value: OsString) -> std::result::Result<(), String> {
        let text = value.to_string_lossy();
        let number = |least: usize, most: usize| match text.parse() {
            Ok(number) if (least..=most).contains(&number) => Ok(number),
            _ => Err(format!("{option} takes a number from {least} to {most}")),
        };
        match (option, &*text) {
            ("--pairs", _) => self.pairs = number(LEAST_PAIRS, MOST_PAIRS)?,
            ("--rounds", _) => self.rounds = number(1, 1000)?,
            ("--passes", _) => self.passes = number(1, 1000)?,
            ("--synced-rounds", _) => self.synced_rounds = number(1, 1000)?,
            ("--keys", "decimal") => self.keys = Keys::Decimal,
            ("--keys", "random") => self.keys = Keys::Random,
            ("--keys", _) => return Err("--keys takes decimal or random".into()),
            ("--dir", _) => self.dir = PathBuf::from(&value),
            ("--stores", list) => self.stores = choose(&Kind::ALL, Kind::name, list)?,
            ("--workloads", list) => self.workloads = choose(&Workload::ALL, Workload::name, list)?,
            _ => return Err(format!("there is no option {option}")),
        }
        Ok(())
    }
}

/// Those of `all` that `list` names, in the order of `all`.
fn choose<T: Copy>(
    all: &[T],
    name: fn(T) -> &'static str,
    list: &str,
) -> std::result::Result<Vec<T>, String> {
    let names: Vec<_> = list.split(',').collect();
    match names.iter().find(|&&given| all.iter().all(|&it| name(it) != given)) {
        Some(unknown) => Err(format!("there is no {unknown:?} to choose")),
        None => Ok(all.iter().copied().filter(|&it| names.contains(&name(it))).collect()),
    }
}
