//! Dropping and rewriting pairs as they are compacted.

use std::collections::BTreeMap;

use stepwell::{Decision, ErrorKind, Options};
use stepwell_testkit::pairs_of;
use stepwell_testkit::random::for_each_seed;

use crate::key;

fn filtered() -> Options {
    crate::tiny_in_memory().compaction_filter(|_, value| match value.split_first() {
        Some((b'-', _)) => Decision::Remove,
        Some((b'+', rest)) => Decision::Replace(rest.to_vec()),
        _ => Decision::Keep,
    })
}

#[test]
fn no_older_value_comes_back_and_no_snapshot_changes() {
    for_each_seed(3, |rng| {
        let db = filtered().open("db").unwrap();
        let (mut model, mut frozen) = (BTreeMap::new(), Vec::new());
        for step in 0..8000 {
            let (key, mark) = (key(rng.usize(..1500)), ["-", "+", ""][rng.usize(..3)]);
            db.put(&key, format!("{mark}{step:030}")).unwrap();
            model.insert(key.into_bytes(), (mark, format!("{step:030}").into_bytes()));
            if step % 500 == 0 {
                let snapshot = db.snapshot();
                let pairs: Vec<_> = snapshot.iter().map(Result::unwrap).collect();
                assert!(pairs.iter().all(|(key, value)| value.ends_with(&model[key].1)));
                frozen.push((snapshot, pairs));
                frozen.retain(|_| rng.u8(..4) > 0);
            }
        }
        db.compact(..).unwrap();
        model.retain(|_, (mark, _)| *mark != "-");
        assert!(
            pairs_of(&db).into_iter().eq(model.into_iter().map(|(key, (_, value))| (key, value)))
        );
        for (snapshot, pairs) in frozen {
            assert!(snapshot.iter().map(Result::unwrap).eq(pairs));
        }
    });
}

#[test]
fn a_pair_that_the_filter_changed_is_a_conflict_for_who_read_it() {
    let db = filtered().open("db").unwrap();
    db.put("expired", "-").unwrap();
    let mut transaction = db.transaction();
    let value = transaction.get("expired").unwrap().unwrap();
    transaction.put("copy", value).unwrap();
    db.compact(..).unwrap();
    assert_eq!(transaction.commit().unwrap_err().kind(), ErrorKind::Conflict);
}
