//! What repair will not touch, and what it keeps of the directory that it does.

use std::cmp::Ordering;

use stepwell::{Comparator, Compression, ErrorKind};

use super::*;

struct Descending(&'static str);

impl Comparator for Descending {
    fn name(&self) -> &str {
        self.0
    }
    fn compare(&self, a: &[u8], b: &[u8]) -> Ordering {
        b.cmp(a)
    }
}

fn fill(db: &Db, _: &Disk) {
    (0..50).for_each(|number| db.put(format!("key {number}"), [7; 50]).unwrap());
    db.flush().unwrap();
    db.put("in the log", [7; 500]).unwrap();
}

fn assert_refused(options: Options, disk: &Disk, kind: ErrorKind) {
    let (options, before) = (options.file_system(disk.clone()), disk.contents(""));
    for result in [options.repair(DB), options.repair_dry_run(DB), options.repair_into(DB, "new")] {
        assert_eq!(result.unwrap_err().kind(), kind);
        assert!(disk.contents("") == before, "{disk:?}");
    }
}

#[test]
fn a_database_in_use_is_refused_and_stays_locked() {
    let disk = Disk::new();
    let db = on(&disk).open(DB).unwrap();
    db.put("key", "value").unwrap();
    db.wait_for_background().unwrap();
    assert_refused(tiny(), &disk, ErrorKind::Locked);
    assert_eq!(on(&disk).open(DB).unwrap_err().kind(), ErrorKind::Locked);
}

#[test]
fn another_engines_directory_is_refused_by_its_options_or_by_its_tables() {
    let mut files = without(&built(tiny(), fill), "LOCK");
    let with_options = disk_with(&files);
    with_options.write("db/OPTIONS-000007", "[Version]");
    assert_refused(tiny(), &with_options, ErrorKind::OtherEngine);

    let table = files.get_mut(&named(&files, ".ldb")[0]).unwrap();
    table.splice(table.len() - 8.., 0x88e2_41b7_85f4_cff7_u64.to_le_bytes());
    assert_refused(tiny(), &disk_with(&files), ErrorKind::OtherEngine);
}

#[test]
fn a_directory_with_no_database_is_refused() {
    let disk = Disk::new();
    assert_refused(tiny(), &disk, ErrorKind::NotFound);
    disk.write("db/notes.txt", "mine");
    assert_refused(tiny(), &disk, ErrorKind::NotADatabase);
    disk.write("db/202401.log", "another program's log\n");
    assert_refused(tiny(), &disk, ErrorKind::NotADatabase);
}

#[test]
fn the_wrong_comparator_is_refused_with_or_without_a_manifest() {
    let files = without(&built(tiny().comparator(Descending("test.Descending")), fill), "LOCK");
    let bare = without(&files, "MANIFEST");
    assert_refused(tiny(), &disk_with(&without(&files, ".ldb")), ErrorKind::ComparatorMismatch);
    assert_refused(tiny(), &disk_with(&bare), ErrorKind::ComparatorMismatch);

    let disk = disk_with(&bare);
    let options = on(&disk).comparator(Descending("test.Descending"));
    assert_eq!(options.repair(DB).unwrap().pairs, 51);
    assert_eq!(pairs_of(&options.open(DB).unwrap())[0].0, b"key 9");
}

#[test]
fn keys_in_another_order_are_refused_though_the_name_fits() {
    let impostor = Descending("leveldb.BytewiseComparator");
    let files = built(tiny().comparator(impostor), fill);
    assert_refused(tiny(), &disk_with(&files), ErrorKind::ComparatorMismatch);
}

#[test]
fn read_only_options_allow_a_dry_run_and_no_repair() {
    let disk = disk_with(&built(tiny(), fill));
    let options = on(&disk).read_only(true);
    assert_eq!(options.repair(DB).unwrap_err().kind(), ErrorKind::ReadOnly);
    assert_eq!(options.repair_dry_run(DB).unwrap().pairs, 51);
}

#[test]
fn an_output_that_holds_anything_is_refused() {
    let disk = disk_with(&built(tiny(), fill));
    disk.write("full/notes.txt", "mine");
    let before = disk.contents("");
    for output in [DB, "full"] {
        assert_eq!(on(&disk).repair_into(DB, output).unwrap_err().kind(), ErrorKind::AlreadyExists);
    }
    assert!(disk.contents("") == before);
}

#[test]
fn an_output_that_is_named_through_a_missing_directory_is_refused_untouched() {
    let root = tempfile::tempdir().unwrap();
    let (db, full) = (root.path().join("db"), root.path().join("full"));
    Db::open(&db).unwrap().put("key", "value").unwrap();
    std::fs::create_dir(&full).unwrap();
    std::fs::write(full.join("notes.txt"), "mine").unwrap();
    let refusal = Options::new().repair_into(&db, root.path().join("missing/../full")).unwrap_err();
    assert_eq!(refusal.kind(), ErrorKind::AlreadyExists);
    assert_eq!(std::fs::read_dir(&full).unwrap().count(), 1);
}

#[test]
fn files_that_are_not_the_databases_stay_where_they_are() {
    let disk = disk_with(&without(&built(tiny(), fill), "MANIFEST"));
    let strangers = ["db/LOG", "db/CURRENT.bak", "db/lost/CURRENT", "db/lost/000001.log"];
    strangers.iter().for_each(|path| disk.write(path, "mine"));
    on(&disk).repair(DB).unwrap();
    let now = disk.contents("");
    assert!(strangers.iter().all(|path| now[Path::new(path)] == b"mine"));
}

#[test]
fn the_directory_keeps_its_codec_with_tables_or_with_only_a_manifest() {
    for codec in [Compression::None, Compression::Snappy, Compression::Deflate] {
        let with_tables = without(&built(tiny().compression(codec), fill), "MANIFEST");
        let with_a_log = built(tiny().compression(codec), |db, _| db.put("k", [7; 500]).unwrap());
        for files in [with_tables, with_a_log] {
            let disk = disk_with(&files);
            on(&disk).repair(DB).unwrap();
            let mut new = disk.contents(DB);
            new.retain(|path, _| path.extension() == Some("ldb".as_ref()));
            new.retain(|path, _| !files.contains_key(path) && !path.starts_with("lost"));
            let new = new.into_values().collect::<Vec<_>>().concat();
            let holds = |text: &[u8]| new.windows(text.len()).any(|window| window == text);
            assert!(holds(codec.to_string().as_bytes()), "its properties name {codec}");
            assert_eq!(holds(&[7; 500]), codec == Compression::None);
        }
    }
}

#[cfg(unix)]
#[test]
fn new_files_get_the_owner_and_mode_of_the_old_ones() {
    use std::fs::{self, Permissions};
    use std::os::unix::fs::{MetadataExt, PermissionsExt, chown};

    let files = without(&without(&built(tiny(), fill), "MANIFEST"), "LOCK");
    let (dir, parent) = (disk_with(&files).export(DB), tempfile::tempdir().unwrap());
    let (dir, output) = (dir.path(), parent.path().join("new"));
    let own = fs::metadata(dir).unwrap();
    // Only root can give files away.
    let owner = if own.uid() == 0 { (1234, 5678) } else { (own.uid(), own.gid()) };
    let mode_of = |path: &Path| if path.is_dir() { 0o750 } else { 0o640 };
    let with_entries =
        |dir: &Path| [vec![dir.into()], stepwell_testkit::files::named(dir, "")].concat();
    for path in with_entries(dir) {
        fs::set_permissions(&path, Permissions::from_mode(mode_of(&path))).unwrap();
        chown(&path, Some(owner.0), Some(owner.1)).unwrap();
    }
    tiny().repair_into(dir, &output).unwrap();
    tiny().repair(dir).unwrap();
    for path in [dir, &dir.join("lost"), &output].into_iter().flat_map(with_entries) {
        let found = fs::metadata(&path).unwrap();
        assert_eq!((found.uid(), found.gid()), owner, "{}", path.display());
        assert_eq!(found.mode() & 0o777, mode_of(&path), "{}", path.display());
    }
}
