//! Seeing and restoring what a database once held.

use std::collections::BTreeMap;

use stepwell::{Db, Options, WriteBatch};
use stepwell_testkit::files;
use stepwell_testkit::random::Rng;

use crate::program::{WorkDir, pairs};

#[test]
fn history_by_state_and_one_value_as_it_is() {
    let work = WorkDir::new();
    work.write("db", "a=1 a=2 b=3 -b c=\\x00");
    let values = |states: &str| {
        let rows =
            work.run(&format!("ldbdump db --history --state {states} --format jsonl")).json();
        rows.iter().map(|row| row["value"].to_string()).collect::<Vec<_>>().join(" ")
    };
    assert_eq!([values("deleted"), values("overwritten,tombstone")], [r#""3""#, r#""1" null"#]);
    assert_eq!(work.run("ldbdump db --history --key b --format raw").ok(), "3");
    assert_eq!(work.run("ldbdump db --at 1 --key a --format raw").ok(), "1");
    assert_eq!(work.run("stepwell scan db --from c --format raw").ok(), "\\x00");
    assert_eq!(
        work.run("ldbdump db --history --key a --format raw").fails(2, "several match").out,
        ""
    );
    work.run("ldbdump db --prefix z --format raw").fails(1, "no value matches");
    work.run("ldbdump db --levels --format raw").fails(2, "prints one value");
}

#[test]
fn rollback_is_exact_while_the_files_have_every_write_and_otherwise_says_what_is_not() {
    let work = WorkDir::new();
    work.write("db", "a=1 b=1 c=1 flush a=2 -b d=1");
    let before = files::contents(&work.path("db"));
    assert!(work.run("stepwell rollback db --to 3 --output old").err.contains("no sign that any"));
    assert_eq!(work.pairs("old"), pairs(&[("a", "1"), ("b", "1"), ("c", "1")]));
    work.run("stepwell rollback db --to 3 --output old").fails(2, "is not empty");
    assert!(files::contents(&work.path("db")) == before);

    work.write("db", "compact");
    let ran = work.run("stepwell rollback db --to 3 --output later");
    assert!(ran.err.contains("2 keys cannot be known for sure at sequence 3"), "{ran:?}");
    assert!(
        ran.err.contains("\n  a\n  d\n")
            && ran.err.contains("deleted after sequence 3 may be missing")
    );
    assert_eq!(work.pairs("later"), pairs(&[("c", "1")]));
    assert_eq!(work.run("ldbdump db --at 6").err, "");
}

#[test]
fn a_moment_inside_a_batch_is_pointed_out() {
    let (work, mut batch) = (WorkDir::new(), WriteBatch::new());
    ["a", "b", "c"].iter().for_each(|key| batch.put(key, ""));
    Db::open(work.path("db")).unwrap().write(&batch).unwrap();
    assert!(work.run("ldbdump db --at 2").err.contains("inside the batch of writes 1 to 3"));
    assert_eq!(work.run("ldbdump db --at 3").err, "");
}

/// Whatever flushes, compactions, range deletes and loads have dropped, each key that `--at` gets
/// wrong is one that its notes cover.
#[test]
fn the_pairs_at_a_moment_are_right_or_said_to_be_in_doubt() {
    let (mut exact, mut wrong) = (0, 0);
    for seed in 0..12 {
        let (work, mut rng) = (WorkDir::new(), Rng::with_seed(seed));
        let db = Options::new().open(work.path("db")).unwrap();
        let mut states = vec![BTreeMap::new()];
        while states.len() < 25 {
            let mut state = states[states.len() - 1].clone();
            let (key, value) = (rng.alphabetic().to_ascii_lowercase(), states.len().to_string());
            let key = char::from(b'a' + key as u8 % 6).to_string();
            match rng.u8(..20) {
                0 | 1 => db.flush().unwrap(),
                2 => db.compact(..).unwrap(),
                3 if state.remove(&key).is_some() => db.delete_range(&key..=&key).unwrap(),
                4 => {
                    let loaded = [(key, value.clone()), ("z".into(), value)];
                    db.bulk_load(|it| loaded.iter().try_for_each(|(k, v)| it.put(k, v))).unwrap();
                    state.extend(loaded);
                }
                5..9 if state.remove(&key).is_some() => db.delete(&key).unwrap(),
                _ => {
                    db.put(&key, &value).unwrap();
                    state.insert(key, value);
                }
            }
            states.extend((state != states[states.len() - 1]).then_some(state));
        }
        db.close().unwrap();
        for (moment, state) in states.iter().enumerate() {
            let ran = work.run(&format!("ldbdump db --at {moment}"));
            let shown: BTreeMap<_, _> =
                ran.out.lines().filter_map(|it| it.split_once('\t')).collect();
            exact += usize::from(ran.err.is_empty());
            for key in ["a", "b", "c", "d", "e", "f", "z"] {
                if shown.get(key).copied() != state.get(key).map(|value| &value[..]) {
                    wrong += 1;
                    let may_be_missing =
                        !shown.contains_key(key) && ran.err.contains("may be missing");
                    assert!(
                        may_be_missing || ran.err.contains(&format!("\n  {key}\n")),
                        "seed {seed}, {key} at {moment}: {ran:?}"
                    );
                }
            }
        }
    }
    assert!(exact > 40 && wrong > 40, "{exact} exact moments, {wrong} wrong keys");
}

#[test]
fn undelete_restores_the_last_values_that_the_filters_choose() {
    let work = WorkDir::new();
    work.write("db", "u1=old u1=last -u1 u2=x -u2 u2=live u3=y -u3 -u3 other=z -other");
    let before = files::contents(&work.path("db"));
    let ran = work.run("stepwell undelete db --prefix u --dry-run");
    assert_eq!([ran.out, ran.err], ["u1\nu3\n", "Would restore 2 keys.\n"]);
    work.run("stepwell undelete db --key u2").fails(1, "no deleted value");
    assert!(files::contents(&work.path("db")) == before);

    assert_eq!(work.run("stepwell undelete db --grep las").ok(), "u1\n");
    assert_eq!(work.run("stepwell undelete db").ok(), "other\nu3\n");
    assert_eq!(
        work.pairs("db"),
        pairs(&[("other", "z"), ("u1", "last"), ("u2", "live"), ("u3", "y")])
    );
}

#[test]
fn undelete_says_what_cannot_be_known() {
    let work = WorkDir::new();
    work.write("db", "a=first flush a=second b=only -a -b flush");
    let ran = work.run("stepwell undelete db");
    assert!(
        ran.err.contains("1 key cannot be restored, since the value is no longer on disk:\n  b\n")
    );
    assert!(
        ran.err.contains("1 key may have had a later value, which is no longer on disk:\n  a\n")
    );
    assert!(ran.err.contains("other deleted keys cannot be known"), "{ran:?}");
    assert_eq!(work.pairs("db"), pairs(&[("a", "first")]));
}

#[test]
fn a_value_lost_between_two_deletes_is_in_doubt_too() {
    let work = WorkDir::new();
    work.write("db", "k=first -k");
    work.write("db", "k=second -k flush");
    assert!(
        work.run("stepwell undelete db")
            .err
            .contains("may have had a later value, which is no longer on disk:\n  k")
    );
}

#[test]
fn after_damage_any_key_is_in_doubt_and_a_number_past_the_end_is_pointed_out() {
    let work = WorkDir::new();
    work.write("db", "a=1 flush b=1 flush");
    assert!(
        work.run("ldbdump db --at 99").err.contains("the last write has the sequence number 2")
    );
    std::fs::remove_file(work.path(&work.file(".ldb"))).unwrap();
    work.run("ldbdump db --at 2 --salvage").fails(3, "any key may be missing");
    work.run("stepwell repair db").ok();
    assert!(
        work.run("stepwell rollback db --to 2 --output old").err.contains("any key may be missing")
    );
}

#[test]
fn a_copy_in_lost_does_not_pass_for_what_a_compaction_has_kept() {
    let work = WorkDir::new();
    work.write("db", "a=first");
    work.run("stepwell repair db").ok();
    work.write("db", "b=1 -a compact a=second");
    assert!(work.run("ldbdump db --at 3").err.contains("are no longer on disk:\n  a\n"));

    work.write("other", "a=first -a");
    work.run("stepwell repair other").ok();
    work.write("other", "a=second -a compact");
    assert!(work.run("stepwell undelete other").err.contains("may have had a later value"));
}

#[test]
fn salvage_and_history_find_all_that_repair_does_and_repair_keeps_deleted_values() {
    let work = WorkDir::new();
    work.write("db", "a=first b=damaged c=after d=deleted -d");
    let log = work.file(".log");
    let at = std::fs::read(work.path(&log)).unwrap().windows(7).position(|it| it == b"damaged");
    work.flip(&log, at.unwrap());
    assert_eq!(work.run("ldbdump db --salvage").out, "a\tfirst\nc\tafter\n");
    assert_eq!(work.run("ldbdump db --state lost --format raw").out, "after");
    work.run("stepwell repair db --output new").ok();
    assert_eq!(work.run("stepwell undelete new").ok(), "d\n");
    assert_eq!(work.pairs("new"), pairs(&[("a", "first"), ("c", "after"), ("d", "deleted")]));
}

#[test]
fn the_pairs_of_a_bulk_load_share_a_number_and_so_leave_no_gap_but_a_doubt() {
    let work = WorkDir::new();
    work.feed("stepwell load db - --format csv --sorted", b"a,1\nb,1\nc,1").ok();
    work.write("db", "a=2 compact");
    assert!(work.run("ldbdump db --at 1").err.contains("are no longer on disk:\n  a\n"));
}
