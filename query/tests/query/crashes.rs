//! Power cuts and failed calls on the simulated disk.

use stepwell_query::sql::Session;
use stepwell_query::{Catalog, Column, ErrorKind, Index, Query, Result, Table, Type, Value};
use stepwell_testkit::disk::Disk;
use stepwell_testkit::random::Rng;

use crate::{Engine, PREFIX, Store, for_each_seed, random, rows_of};

/// Every table, with its rows.
type State = Vec<(Table, Vec<Vec<Value>>)>;

fn open(engine: Engine, disk: &Disk) -> (Store, Catalog) {
    let db = engine.open(disk.clone(), 16 << 10);
    let catalog = db.catalog(PREFIX).unwrap();
    (db, catalog)
}

fn state_of(catalog: &Catalog) -> State {
    let rows = |table: &Table| {
        let order = table.columns().iter().map(|column| column.name());
        rows_of(catalog, &Query::new(table.name()).order_by(order))
    };
    catalog.tables().unwrap().iter().map(|table| (table.clone(), rows(table))).collect()
}

/// Checks that the indexes agree with their tables, and that the store has no pair beyond them.
fn checked_state(db: &Store, catalog: &Catalog) -> State {
    assert_eq!(catalog.check().unwrap(), []);
    let state = state_of(catalog);
    let pairs = state.iter().map(|(table, rows)| rows.len() * (1 + table.indexes().len()));
    let after_the_catalog = [PREFIX.as_bytes(), b"\x81"].concat();
    let stored = db.pairs().into_iter().filter(|(key, _)| *key >= after_the_catalog);
    assert_eq!(stored.count(), pairs.sum::<usize>());
    state
}

/// Makes one atomic change. Returns whether it is promised to survive a power cut.
fn change(catalog: &Catalog, rng: &mut Rng) -> Result<bool> {
    let name = random::pick(rng, &["t0", "t1"]);
    let Some(table) = catalog.table(name)? else {
        return catalog.create_table(&random::table(rng, name)).map(|()| true);
    };
    let (filter, _) = random::filter(rng, &random::columns(&table, name), 1);
    let (column, index) = (random::pick(rng, table.columns()), format!("i{}", rng.u32(..)));
    let (new_name, other) = (format!("c{}", rng.u32(..)), if name == "t0" { "t1" } else { "t0" });
    match (rng.u8(..38), table.indexes()) {
        (30..32, _) => {
            let added = Column::nullable(new_name, column.kind())
                .with_default(random::value_for(rng, &column));
            catalog.add_column(name, added).map(|()| true)
        }
        (32..34, _) => catalog.rename_column(name, column.name(), &new_name).map(|()| true),
        (34..36, _) if catalog.table(other)?.is_none() => {
            catalog.rename_table(name, other).map(|()| true)
        }
        (34.., _) => {
            let (mut session, column) = (Session::new(catalog), column.name());
            let migration = [
                "begin".to_owned(),
                format!("drop table if exists {other}"),
                format!("create table {other} (n int)"),
                format!("insert into {other} select 1 from {name} limit 3"),
                format!("create index {index} on {name} ({column})"),
                format!("alter table {other} add {new_name} text default 'new'"),
                "commit".to_owned(),
            ];
            migration.iter().try_for_each(|sql| session.execute(sql, ()).map(drop)).map(|()| true)
        }
        (0, _) => catalog.drop_table(name).map(|()| true),
        (1, [first, ..]) => catalog.drop_index(name, first.name()).map(|()| true),
        (1..4, _) => catalog.create_index(name, &random::index(rng, &table, &index)).map(|()| true),
        (4..6, _) => catalog.delete(name, filter).map(|_| false),
        (6..10, _) => {
            let new = random::value_for(rng, &column);
            catalog.update(name, filter, [(column.name(), new)]).map(|_| false)
        }
        _ => {
            let mut transaction = catalog.transaction()?;
            for _ in 0..rng.usize(1..12) {
                let inserted = transaction.insert(name, random::row(rng, &table));
                assert!(inserted.err().is_none_or(|error| error.kind() == ErrorKind::Duplicate));
            }
            if rng.u8(..4) == 0 {
                return transaction.commit_sync().map(|()| true);
            }
            transaction.commit().map(|()| false)
        }
    }
}

fn a_power_cut_at_any_call_leaves_whole_changes_and_indexes_that_match_their_tables(
    engine: Engine,
) {
    for_each_seed(4, |rng| {
        let disk = Disk::new();
        let (db, catalog) = open(engine, &disk);
        // Each with the time from which no earlier state may come back.
        let mut history = vec![(State::new(), 0)];
        disk.start_recording();
        for _ in 0..70 {
            match change(&catalog, rng) {
                Ok(is_synced) => {
                    let since = if is_synced { disk.calls() } else { u64::MAX };
                    history.push((state_of(&catalog), since));
                }
                Err(error) => assert_eq!(error.kind(), ErrorKind::Duplicate, "{error}"),
            }
        }
        db.close();
        let images = disk.stop_recording();
        assert!(images.len() > 150, "{}", images.len());
        for image in images {
            let (db, catalog) = open(engine, &image.after_power_cut(rng));
            let state = checked_state(&db, &catalog);
            let floor = history.iter().rposition(|(_, since)| *since <= image.calls()).unwrap();
            assert!(history[floor..].iter().any(|(known, _)| *known == state), "{state:?}");
            // A hidden row id that was given out again would overwrite a row.
            for (table, rows) in state.iter().filter(|(table, _)| table.key().is_empty()) {
                let added = catalog.insert(table.name(), random::row(rng, table)).is_ok();
                let count = catalog.count(&Query::new(table.name())).unwrap();
                assert_eq!(count as usize, rows.len() + usize::from(added));
            }
        }
    });
}

/// So many rows that an index takes several steps to fill.
fn filled(engine: Engine) -> Disk {
    let disk = Disk::new();
    let (db, catalog) = open(engine, &disk);
    catalog.create_table(&Table::new("t").column("n", Type::Integer)).unwrap();
    catalog.transact(|rows| (0..2500).try_for_each(|n| rows.insert("t", [n]))).unwrap();
    db.settle();
    db.close();
    disk
}

fn index_and_drop(catalog: &Catalog) -> Result<()> {
    catalog.create_index("t", &Index::unique("by_n", ["n"]))?;
    catalog.drop_table("t")
}

fn assert_whole_or_gone(state: &State) {
    assert!(state.iter().all(|(_, rows)| rows.len() == 2500));
}

fn an_index_build_or_a_drop_that_is_cut_short_is_cleared_away_on_opening(engine: Engine) {
    for_each_seed(1, |rng| {
        let disk = filled(engine);
        let (_db, catalog) = open(engine, &disk);
        disk.start_recording();
        index_and_drop(&catalog).unwrap();
        let mut seen = Vec::new();
        for image in disk.stop_recording() {
            let disk = if rng.bool() { image.after_kill(rng) } else { image.after_power_cut(rng) };
            let (db, catalog) = open(engine, &disk);
            let state = checked_state(&db, &catalog);
            assert_whole_or_gone(&state);
            seen.push(state.first().map(|(table, _)| table.indexes().len()));
        }
        assert!([Some(0), Some(1), None].iter().all(|stage| seen.contains(stage)));
    });
}

fn so_is_one_in_which_a_call_fails(engine: Engine) {
    let (image, mut failures) = (filled(engine).image(), 0);
    let calls = {
        let disk = image.restore();
        let (_db, catalog) = open(engine, &disk);
        let before = disk.calls();
        index_and_drop(&catalog).unwrap();
        disk.calls() - before
    };
    // Many of the calls are a background thread's, whose failures never reach the caller. So a pass
    // over 50 points is followed by passes over those between them, until enough calls have failed.
    let stride = calls.div_ceil(50);
    for first in 0..stride {
        for skipped in (first..calls).step_by(stride as usize) {
            let disk = image.restore();
            let (db, catalog) = open(engine, &disk);
            disk.fail_after(skipped, 2);
            if let Err(error) = index_and_drop(&catalog) {
                assert_eq!(error.kind(), ErrorKind::Store, "{error}");
                failures += 1;
            }
            disk.heal();
            assert_whole_or_gone(&checked_state(&db, &db.catalog(PREFIX).unwrap()));
        }
        if failures > 5 {
            break;
        }
    }
    assert!(failures > 5, "{failures}");
}

on_each_engine!(
    a_power_cut_at_any_call_leaves_whole_changes_and_indexes_that_match_their_tables,
    an_index_build_or_a_drop_that_is_cut_short_is_cleared_away_on_opening,
    so_is_one_in_which_a_call_fails,
);
