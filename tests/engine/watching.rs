//! The counts that a service watches, and their text for Prometheus.

use std::collections::BTreeMap;
use std::time::Instant;

use crate::tiny_in_memory;

#[test]
fn reads_writes_and_conflicts_are_counted() {
    let db = tiny_in_memory().open("db").unwrap();
    db.put("a", "").and(db.write(&[("b", Some("")), ("c", None)].into_iter().collect())).unwrap();
    db.bulk_load(|loader| loader.put("d", "").and(loader.put("e", ""))).unwrap();
    db.delete_range("x"..).and(db.sync()).unwrap();
    db.update("a", |_| None).unwrap();
    db.get("a").and(db.snapshot().multi_get(&["a", "b", "c"])).unwrap();
    assert_eq!(db.keyspace("d").iter().count(), 1);
    let mut loser = db.transaction();
    loser.get("a").and(loser.put("f", "")).and(db.put("a", "")).unwrap();
    loser.commit().unwrap_err();
    let stats = db.stats().unwrap();
    assert_eq!([stats.reads, stats.seeks, stats.writes, stats.conflicts], [5, 1, 8, 1]);
}

#[test]
fn open_snapshots_are_counted_with_the_age_of_the_oldest() {
    let db = tiny_in_memory().open("db").unwrap();
    let (before, first) = (Instant::now(), db.snapshot());
    let between = Instant::now();
    let later = [db.snapshot(), db.put("key", "").map(|()| db.snapshot()).unwrap()];
    let (transaction, least) = (db.transaction(), between.elapsed());
    let stats = db.stats().unwrap();
    assert_eq!(stats.snapshots, 4);
    assert!((least..=before.elapsed()).contains(&stats.oldest_snapshot_age.unwrap()));
    drop(first);
    assert!(db.stats().unwrap().oldest_snapshot_age.unwrap() <= between.elapsed());
    drop((later, transaction));
    let stats = db.stats().unwrap();
    assert_eq!((stats.snapshots, stats.oldest_snapshot_age), (0, None));
}

#[test]
fn each_sample_for_prometheus_follows_its_help_and_its_type() {
    let db = tiny_in_memory().open("db").unwrap();
    db.put("a", "").and(db.put("b", "")).and(db.flush()).and(db.get("a")).unwrap();
    let page = db.stats().unwrap().to_prometheus();
    assert!(page.ends_with('\n'));
    let mut samples = BTreeMap::new();
    for family in page.split("# HELP ").skip(1) {
        let (name, mut lines) = (family.split(' ').next().unwrap(), family.lines().skip(1));
        let kind = if name.ends_with("_total") { "counter" } else { "gauge" };
        assert_eq!(lines.next().unwrap(), format!("# TYPE {name} {kind}"));
        for (series, value) in lines.map(|line| line.split_once(' ').unwrap()) {
            assert_eq!(series.split('{').next(), Some(name));
            assert_eq!(samples.insert(series, value.parse::<f64>().unwrap()), None);
        }
    }
    let names =
        ["stepwell_reads_total", "stepwell_writes_total", "stepwell_level_tables{level=\"0\"}"];
    assert_eq!(names.map(|name| samples[name]), [1.0, 2.0, 1.0]);
}
