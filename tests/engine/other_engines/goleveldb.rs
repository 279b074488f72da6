//! goleveldb under `StrictAll`, run through `driver.go`.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::LazyLock;

use stepwell::{Db, Options};
use stepwell_testkit::leveldb::{LevelDb, Settings};
use stepwell_testkit::random::{Rng, for_each_seed};
use stepwell_testkit::{Pairs, files};

use super::script::{Model, Step, assert_same, output_of, pairs_in, run_on_driver, run_on_model};
use super::turns::{self, check_reads, check_without_writing, take_turns};

static DRIVER: LazyLock<PathBuf> = LazyLock::new(|| {
    let source = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/engine/other_engines/driver.go");
    let scratch = Path::new(env!("CARGO_TARGET_TMPDIR"));
    let (driver, mut go) = (scratch.join("go-driver"), Command::new("go"));
    go.env("GO111MODULE", "off").env("GOPATH", "/usr/share/gocode").env("CGO_ENABLED", "0");
    go.env("GOCACHE", scratch.join("go-cache"));
    output_of(go.args(["build", "-o"]).arg(&driver).arg(source));
    driver
});

/// `how` is `open` or `recover`.
fn run(how: &str, path: &Path, steps: &[Step]) -> Pairs {
    run_on_driver(Command::new(&*DRIVER).arg(how).arg(path), steps)
}

#[test]
#[ignore = "needs goleveldb: apt-get install golang-go golang-github-syndtr-goleveldb-dev"]
fn stepwell_and_goleveldb_take_turns() {
    for_each_seed(3, |rng| {
        let root = tempfile::tempdir().unwrap();
        take_turns(root.path(), rng, |path, steps| run("open", path, &steps));
    });
}

#[test]
#[ignore = "needs goleveldb: apt-get install golang-go golang-github-syndtr-goleveldb-dev"]
fn a_history_goes_on_after_its_reads_and_shows_its_writes() {
    crate::change_feed::check_other_engine(|path, writes| {
        let step = if writes { Step::Put("foreign".into(), "value".into()) } else { Step::Scan };
        run("open", path, &[step]);
    });
}

#[test]
#[ignore = "needs goleveldb: apt-get install golang-go golang-github-syndtr-goleveldb-dev"]
fn strict_mode_accepts_a_clean_close_after_any_operations() {
    for_each_seed(3, |rng| {
        let (dir, mut model) = (tempfile::tempdir().unwrap(), Model::new());
        for _ in 0..12 {
            let db = crate::tiny().paranoid_checks(true).open(&dir).unwrap();
            for _ in 0..rng.usize(..4) {
                match rng.u8(..5) {
                    0 => turns::write(&db, &mut model, rng),
                    1 => turns::delete_range(&db, &mut model, rng),
                    2 => db.bulk_load(|_| Ok::<_, stepwell::Error>(())).unwrap(),
                    _ => turns::load(&db, &mut model, rng),
                }
            }
            db.close().unwrap();
            assert_same(&run("open", dir.path(), &[Step::Scan]), &pairs_in(&model));
        }
    });
}

/// A range delete rewrites the tables at its edges from the top level down, and so gives the oldest
/// entries the highest numbers.
fn write_in_many_levels(path: &Path, model: &mut Model, rng: &mut Rng) {
    let db = crate::tiny().open(path).unwrap();
    (0..12).for_each(|_| turns::write(&db, model, rng));
    db.wait_for_background().unwrap();
    for key in (0..turns::KEYS).step_by(100).map(crate::key) {
        db.delete_range(&key[..]..=&key[..]).unwrap();
        model.remove(&key);
    }
    db.close().unwrap();
}

#[test]
#[ignore = "needs goleveldb and C++ LevelDB: apt-get install golang-go \
            golang-github-syndtr-goleveldb-dev libleveldb-dev"]
fn the_newest_versions_win_after_its_recovery() {
    for_each_seed(2, |rng| {
        let (dir, mut model) = (tempfile::tempdir().unwrap(), Model::new());
        for _ in 0..2 {
            write_in_many_levels(dir.path(), &mut model, rng);
            let steps = turns::writes(rng);
            run_on_model(&mut model, &steps);
            run("recover", dir.path(), &steps);
            check_without_writing(dir.path(), &model);

            let repaired = files::copy_of(dir.path());
            Options::new().repair(&repaired).unwrap();
            check_reads(&Db::open(&repaired).unwrap(), &model);

            check_reads(&Db::open(&dir).unwrap(), &model);
            let settings = Settings { paranoid: true, create: false };
            let by_number = LevelDb::open(dir.path(), settings).unwrap();
            for (key, value) in pairs_in(&model) {
                assert_eq!(by_number.get(&key), Some(value));
            }
        }
    });
}

#[test]
#[ignore = "needs goleveldb: apt-get install golang-go golang-github-syndtr-goleveldb-dev"]
fn a_pending_or_previous_current_does_not_take_it_back_before_our_writes() {
    for is_repaired in [false, true] {
        let (dir, mut model) = (tempfile::tempdir().unwrap(), Model::new());
        run("open", dir.path(), &[]);
        // As if it had been killed just before it renamed a new CURRENT into place.
        fs::copy(&files::named(dir.path(), "MANIFEST")[0], dir.path().join("MANIFEST-000900"))
            .unwrap();
        for name in ["CURRENT.900", "CURRENT.bak"] {
            fs::write(dir.path().join(name), "MANIFEST-000900\n").unwrap();
        }
        if is_repaired {
            Options::new().repair(&dir).unwrap();
            assert!(!dir.path().join("CURRENT.900").exists());
        }
        turns::load(&Db::open(&dir).unwrap(), &mut model, &mut Rng::with_seed(0));
        assert!(!dir.path().join("CURRENT.900").exists());
        assert_same(&run("open", dir.path(), &[Step::Scan]), &pairs_in(&model));
    }
}
