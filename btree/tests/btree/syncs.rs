//! The harness bites: without any one of the tree's syncs, some scenario fails.

use std::collections::BTreeSet;
use std::path::Path;
use std::process::Command;

use stepwell_btree::Tree;
use stepwell_testkit::files;
use stepwell_testkit::random::Rng;

use crate::faults::{Conditions, Site};
use crate::power_cuts::{self, Scenario};
use crate::{child, damage};

/// The quick ones first.
const SCENARIOS: &[Scenario] = &[
    power_cuts::while_destroying,
    damage::while_setting_aside,
    power_cuts::while_creating,
    power_cuts::while_pages_tear,
    power_cuts::while_recovering,
];

/// Each line of the library that syncs a file or a directory.
fn syncs_in_the_source() -> BTreeSet<Site> {
    let mut sites = BTreeSet::new();
    for (path, bytes) in files::contents(&Path::new(env!("CARGO_MANIFEST_DIR")).join("src")) {
        let name = format!("btree/src/{}", path.display()).replace('\\', "/");
        for (number, line) in (1..).zip(String::from_utf8(bytes).unwrap().lines()) {
            let is_comment = line.trim_start().starts_with("//");
            if line.contains("sync!(") && !is_comment && !path.ends_with("tests.rs") {
                sites.insert((name.clone(), number));
            }
        }
    }
    sites
}

#[test]
fn leaving_out_any_one_sync_breaks_a_guarantee() {
    let reached_by = |scenario: &Scenario| {
        let conditions = Conditions::default();
        scenario(&mut Rng::with_seed(1), &conditions).unwrap();
        conditions.syncs_seen.lock().unwrap().clone()
    };
    let reached: Vec<_> = SCENARIOS.iter().map(reached_by).collect();
    let sites = syncs_in_the_source();
    let all_reached: BTreeSet<_> = reached.iter().flatten().cloned().collect();
    assert_eq!(all_reached, sites, "each sync needs a scenario that reaches it");

    let is_caught = |site: &Site| {
        let mut trials = (1..100).flat_map(|seed| (0..SCENARIOS.len()).map(move |at| (seed, at)));
        let violation = trials.find_map(|(seed, at)| {
            reached[at].get(site)?;
            let conditions = Conditions { ignored_sync: Some(site.clone()), ..Default::default() };
            SCENARIOS[at](&mut Rng::with_seed(seed), &conditions).err()
        });
        let verdict = violation.as_ref().and_then(|violation| violation.0.lines().next());
        println!("{}:{}: {}", site.0, site.1, verdict.unwrap_or("NOT CAUGHT"));
        violation.is_some()
    };
    let missed: Vec<_> = sites.iter().filter(|site| !is_caught(site)).collect();
    assert!(missed.is_empty(), "nothing fails without {missed:?}");
}

/// The simulated disk cannot see whether the real file system passes a sync on.
#[test]
#[ignore = "needs strace"]
fn each_kind_of_file_is_synced_by_a_system_call() {
    if let Some(path) = child::argument() {
        let tree = Tree::open(path).unwrap();
        return tree.put("key", "value").and_then(|()| tree.flush()).unwrap();
    }
    let root = tempfile::tempdir().unwrap();
    let (path, trace) = (root.path().join("traced"), root.path().join("trace"));
    let mut strace = Command::new("strace");
    strace.args(["-f", "-y", "-e", "trace=fsync,fdatasync", "-o"]).arg(&trace);
    strace.arg(std::env::current_exe().unwrap());
    child::pass(child::direct(strace, "syncs::each_kind_of_file_is_synced_by_a_system_call", path));
    let trace = std::fs::read_to_string(trace).unwrap();
    for file in [".redo>", ".doublewrite>", ".pages>", ".control.tmp>", "/traced>"] {
        assert!(trace.contains(file), "no sync of {file} in {trace}");
    }
}
