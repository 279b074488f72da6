//! Applying one database's changes to another.

use stepwell::{
    BackupStore, Change, Content, Db, ErrorKind, IndexedDbComparator, MemoryFileSystem, Options,
    Position,
};
use stepwell_testkit::pairs_of;

use crate::change_feed::changes;
use crate::{fill, key, noise};

fn in_memory() -> (Options, Db) {
    let options = Options::new().file_system(MemoryFileSystem::new());
    let primary = options.clone().keep_changes(1 << 30).open("primary").unwrap();
    (options, primary)
}

fn catch_up(standby: &Db, primary: &Db) {
    primary.sync().unwrap();
    for change in changes(primary, &standby.position().unwrap()).unwrap() {
        standby.apply_change(&Change::from_bytes(&change.to_bytes()).unwrap()).unwrap();
        assert_eq!(standby.position().unwrap(), change.position());
    }
    assert_eq!(standby.position().unwrap(), primary.position().unwrap());
    assert!(pairs_of(standby) == pairs_of(primary));
}

fn write_of_each_kind(db: &Db, value: &str) {
    fill(db, 50, value);
    db.delete_range(key(10)..=key(20)).unwrap();
    db.bulk_load(|loader| (15..30).try_for_each(|number| loader.put(key(number), value))).unwrap();
    db.delete(key(16)).unwrap();
}

#[test]
fn a_new_database_a_checkpoint_and_a_restored_backup_follow_through_restarts() {
    let files = MemoryFileSystem::new();
    let options = Options::new().file_system(files.clone());
    let primary = options.clone().keep_changes(1 << 30).open("primary").unwrap();
    write_of_each_kind(&primary, "first");
    primary.checkpoint("checkpoint").unwrap();
    let store = BackupStore::with_file_system("backups", files);
    let reader = options.clone().read_only(true).open("primary").unwrap();
    store.restore(store.create(&reader).unwrap().id, "restored").unwrap();
    drop(primary);
    for value in ["second", "third"] {
        let primary = options.open("primary").unwrap();
        write_of_each_kind(&primary, value);
        for path in ["new", "checkpoint", "restored"] {
            let standby = options.open(path).unwrap();
            let lag = primary.position().unwrap().writes_since(&standby.position().unwrap());
            assert_eq!(lag, Some(if (path, value) == ("new", "second") { 106 } else { 53 }));
            catch_up(&standby, &primary);
            assert_eq!(
                standby.changes_since(&Position::START).unwrap_err().kind(),
                ErrorKind::Unrecorded
            );
        }
    }
}

#[test]
fn a_change_that_does_not_come_next_is_refused_and_changes_nothing() {
    let (options, primary) = in_memory();
    write_of_each_kind(&primary, "value");
    primary.sync().unwrap();
    let (all, standby) =
        (changes(&primary, &Position::START).unwrap(), options.open("standby").unwrap());
    for (next, change) in all.iter().enumerate() {
        let before = pairs_of(&standby);
        for (_, other) in all.iter().enumerate().filter(|&(index, _)| index != next) {
            assert_eq!(standby.apply_change(other).unwrap_err().kind(), ErrorKind::OutOfOrder);
        }
        assert_eq!(pairs_of(&standby), before);
        standby.apply_change(change).unwrap();
    }
    let used = options.open("used").unwrap();
    used.put("own", "").unwrap();
    assert_eq!(used.apply_change(&all[0]).unwrap_err().kind(), ErrorKind::OutOfOrder);
    used.delete_range(..).and(used.apply_change(&all[0])).unwrap();
    let reader = options.read_only(true).open("standby").unwrap();
    assert_eq!(reader.apply_change(&all[0]).unwrap_err().kind(), ErrorKind::ReadOnly);
    assert_eq!(reader.position().unwrap(), primary.position().unwrap());
}

#[test]
fn the_first_write_of_its_own_promotes_a_standby_whose_own_standbys_go_on() {
    let writes: [fn(&Db) -> stepwell::Result<()>; 5] = [
        |db| db.put("own", ""),
        |db| db.delete_range("a".."b"),
        |db| db.bulk_load(|loader| loader.put("own", "")),
        |db| db.update("own", |_| Some(vec![])).map(drop),
        |db| db.transact(|transaction| transaction.delete("own")),
    ];
    for write in writes {
        let (options, primary) = in_memory();
        let standby = options.clone().keep_changes(1 << 30).open("standby").unwrap();
        let third = options.open("third").unwrap();
        write_of_each_kind(&primary, "shared");
        catch_up(&standby, &primary);
        standby.flush().and(standby.compact(..)).and(standby.sync()).unwrap();
        primary.put("still followed", "").unwrap();
        catch_up(&standby, &primary);

        let fork = primary.position().unwrap();
        write(&standby).and(primary.put("too late", "")).and(primary.sync()).unwrap();
        let late = &changes(&primary, &fork).unwrap()[0];
        assert_eq!(standby.apply_change(late).unwrap_err().kind(), ErrorKind::OutOfOrder);
        let refusal =
            |db: &Db, other: &Db| changes(db, &other.position().unwrap()).unwrap_err().kind();
        assert_eq!(
            [refusal(&primary, &standby), refusal(&standby, &primary)],
            [ErrorKind::OtherHistory; 2]
        );
        catch_up(&third, &standby);

        // The standby has now had as many writes as this change comes after, but not the same ones.
        primary.put("later still", "").and(primary.sync()).unwrap();
        let later = &changes(&primary, &late.position()).unwrap()[0];
        assert_eq!(standby.apply_change(later).unwrap_err().kind(), ErrorKind::OutOfOrder);
    }
}

fn load_in_parts(primary: &Db) -> Vec<Change> {
    let before = primary.position().unwrap();
    let load = |loader: &mut stepwell::Loader<'_>| {
        (0..3500).try_for_each(|number| loader.put(key(number), noise(number, 1000)))
    };
    primary.bulk_load(load).unwrap();
    changes(primary, &before).unwrap()
}

#[test]
fn only_the_last_part_of_a_load_shows_it_and_moves_the_position() {
    let (options, primary) = in_memory();
    let parts = load_in_parts(&primary);
    let is_last = |part: &Change| matches!(part.content(), Content::LoadPart { is_last: true, .. });
    assert_eq!(parts.iter().map(is_last).collect::<Vec<_>>(), [false, false, false, true]);
    let is_first =
        |part: &Change| matches!(part.content(), Content::LoadPart { is_first: true, .. });
    assert_eq!(parts.iter().map(is_first).collect::<Vec<_>>(), [true, false, false, false]);
    let refuses = |standby: &Db, part: usize| {
        standby.apply_change(&parts[part]).unwrap_err().kind() == ErrorKind::OutOfOrder
    };
    let standby = options.open("standby").unwrap();
    for part in &parts[..3] {
        standby.apply_change(part).and(standby.flush()).and(standby.compact(..)).unwrap();
        assert_eq!([part.position(), standby.position().unwrap()], [Position::START; 2]);
        assert!(pairs_of(&standby).is_empty());
    }
    assert!(refuses(&standby, 1));
    drop(standby);

    let standby = options.open("standby").unwrap();
    assert!(refuses(&standby, 3));
    // A feed that was opened again begins the load again.
    parts[..2].iter().try_for_each(|part| standby.apply_change(part)).unwrap();
    assert!(refuses(&standby, 3));
    catch_up(&standby, &primary);
}

#[test]
fn a_standby_that_is_promoted_in_the_middle_of_a_load_keeps_none_of_it() {
    let (dir, (_, primary)) = (tempfile::tempdir().unwrap(), in_memory());
    let (parts, standby) =
        (load_in_parts(&primary), Options::new().table_size(64 << 10).open(&dir).unwrap());
    parts[..3].iter().try_for_each(|part| standby.apply_change(part)).unwrap();
    let tables = || stepwell_testkit::files::named(dir.path(), ".ldb").len();
    assert!(tables() > 0);
    standby.put("own", "").unwrap();
    assert_eq!(standby.apply_change(&parts[3]).unwrap_err().kind(), ErrorKind::OutOfOrder);
    assert_eq!((pairs_of(&standby).len(), tables()), (1, 0));
}

#[test]
fn a_range_delete_or_a_load_is_refused_under_another_comparator() {
    for is_load in [false, true] {
        let (options, primary) = in_memory();
        if is_load { primary.bulk_load(|it| it.put("a", "")) } else { primary.delete_range("a"..) }
            .unwrap();
        let standby = options.comparator(IndexedDbComparator).open("standby").unwrap();
        let refusal = standby.apply_change(&changes(&primary, &Position::START).unwrap()[0]);
        assert_eq!(refusal.unwrap_err().kind(), ErrorKind::ComparatorMismatch);
    }
}

#[test]
fn a_change_that_was_cut_or_damaged_on_its_way_is_refused() {
    let (_, primary) = in_memory();
    primary.put("a", "b").and(primary.delete_range("c".."d")).unwrap();
    primary.bulk_load(|loader| loader.put("e", "f")).unwrap();
    let all = changes(&primary, &Position::START).unwrap();
    assert_eq!(all.len(), 3);
    for bytes in all.iter().map(Change::to_bytes) {
        assert_eq!(Change::from_bytes(&bytes).unwrap().to_bytes(), bytes);
        for at in 0..bytes.len() {
            assert_eq!(Change::from_bytes(&bytes[..at]).unwrap_err().kind(), ErrorKind::Corruption);
            let mut flipped = bytes.clone();
            flipped[at] ^= 0x10;
            let expected = if at < 4 { ErrorKind::InvalidArgument } else { ErrorKind::Corruption };
            assert_eq!(Change::from_bytes(&flipped).unwrap_err().kind(), expected);
        }
    }
}
