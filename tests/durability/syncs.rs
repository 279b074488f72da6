//! The harness bites: without any one of the engine's syncs, some scenario fails.

use std::collections::BTreeSet;
use std::path::Path;
use std::process::Command;

use stepwell::Db;
use stepwell_testkit::files;
use stepwell_testkit::random::Rng;

use crate::faults::{Conditions, Site};
use crate::power_cuts::{self, Scenario};
use crate::{child, copies, feeds, removal, repairs, sstable};

/// The quick ones first.
const SCENARIOS: &[Scenario] = &[
    sstable::while_writing,
    removal::while_destroying,
    removal::while_setting_aside,
    copies::while_checkpointing,
    copies::while_backing_up,
    repairs::while_repairing,
    power_cuts::while_creating,
    power_cuts::while_working,
    feeds::crashes::while_recovering,
    feeds::crashes::while_working,
];

/// Each line of the library that syncs a file or a directory.
fn syncs_in_the_source() -> BTreeSet<Site> {
    let mut sites = BTreeSet::new();
    for (path, bytes) in files::contents(&Path::new(env!("CARGO_MANIFEST_DIR")).join("src")) {
        for (number, line) in (1..).zip(String::from_utf8(bytes).unwrap().lines()) {
            let is_wrapper = line.contains("self.file.sync()");
            let is_comment = line.trim_start().starts_with("//");
            if line.contains(".sync()") && !is_wrapper && !is_comment && !path.ends_with("tests.rs")
            {
                sites.insert((Path::new("src").join(&path).display().to_string(), number));
            }
        }
    }
    sites
}

#[test]
fn leaving_out_any_one_sync_breaks_a_guarantee() {
    let conditions =
        |seed: u64| Conditions { lacks_hard_links: seed % 2 == 1, ..Default::default() };
    let reached_by = |scenario: &Scenario| {
        let conditions = conditions(1);
        scenario(&mut Rng::with_seed(1), &conditions).unwrap();
        conditions.syncs_seen.lock().clone()
    };
    let reached: Vec<_> = SCENARIOS.iter().map(reached_by).collect();
    let sites = syncs_in_the_source();
    let in_the_library = reached.iter().flatten().filter(|site| site.0.starts_with("src"));
    let all_reached: BTreeSet<_> = in_the_library.cloned().collect();
    assert_eq!(all_reached, sites, "each sync needs a scenario that reaches it");

    let is_caught = |site: &Site| {
        let mut trials = (1..12).flat_map(|seed| (0..SCENARIOS.len()).map(move |at| (seed, at)));
        let violation = trials.find_map(|(seed, at)| {
            let conditions = Conditions { ignored_sync: Some(site.clone()), ..conditions(seed) };
            reached[at].get(site)?;
            SCENARIOS[at](&mut Rng::with_seed(seed), &conditions).err()
        });
        let verdict = violation.as_ref().and_then(|violation| violation.0.lines().next());
        println!("{}:{}: {}", site.0, site.1, verdict.unwrap_or("NOT CAUGHT"));
        violation.is_some()
    };
    let missed: Vec<_> = sites.iter().filter(|site| !is_caught(site)).collect();
    println!("{} of {} syncs caught", sites.len() - missed.len(), sites.len());
    assert!(missed.is_empty(), "nothing fails without {missed:?}");
}

/// The simulated disk cannot see whether the real file system passes a sync on.
#[test]
#[ignore = "needs strace"]
fn each_kind_of_file_is_synced_by_a_system_call() {
    if let Some(path) = child::argument() {
        let db = Db::open(path).unwrap();
        db.put("key", vec![1; 100_000]).unwrap();
        return db.sync().and_then(|()| db.flush()).unwrap();
    }
    let directory = tempfile::tempdir().unwrap();
    let (path, trace) = (directory.path().join("traced"), directory.path().join("trace"));
    let mut strace = Command::new("strace");
    strace.args(["-f", "-y", "-e", "trace=fsync,fdatasync", "-o"]).arg(&trace);
    strace.arg(std::env::current_exe().unwrap());
    child::pass(child::direct(strace, "syncs::each_kind_of_file_is_synced_by_a_system_call", path));
    let trace = std::fs::read_to_string(trace).unwrap();
    for file in [".log>", ".ldb>", ".dbtmp>", "/MANIFEST-", "/traced>"] {
        assert!(trace.contains(file), "no sync of {file} in {trace}");
    }
}
