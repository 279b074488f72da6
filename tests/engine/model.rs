//! Long runs of random operations, checked against a map.

use std::sync::Arc;

use stepwell::{Compression, Db, FileSystem, MemoryFileSystem, MemtableKind, Options};
use stepwell_testkit::check::{Check, ensure};
use stepwell_testkit::model::operations::{self, Operation};
use stepwell_testkit::model::{Clock, Durability, Filter, Harness, Model, Order, Profile, Readers};
use stepwell_testkit::pairs_of;
use stepwell_testkit::random::{self, Rng, for_each_seed};

const PLAIN: Profile = Profile {
    order: Order::Bytewise,
    filter: Filter::Absent,
    key_space: None,
    keeps_changes: false,
    keys: 2500,
    value: random::value,
};
const STEPS: usize = 9000;

struct Run {
    file_system: Arc<dyn FileSystem>,
    /// The options that never vary.
    options: Options,
    clock: Clock,
    db: Db,
    model: Model,
    readers: Readers,
    rng: Rng,
    most_levels: usize,
}

impl Harness for Run {
    fn db(&self) -> Db {
        self.db.clone()
    }

    fn model(&self) -> &Model {
        &self.model
    }

    fn rng(&mut self) -> &mut Rng {
        &mut self.rng
    }

    fn readers(&mut self) -> &mut Readers {
        &mut self.readers
    }

    fn options(&mut self) -> Options {
        vary(&self.options, &mut self.rng)
    }

    fn clock(&self) -> Clock {
        self.clock.clone()
    }

    fn file_system(&self) -> Arc<dyn FileSystem> {
        self.file_system.clone()
    }

    fn change(
        &mut self,
        _: Durability,
        effect: impl FnOnce(&mut Model),
        call: impl FnOnce(&Db) -> stepwell::Result<()>,
    ) -> Check {
        effect(&mut self.model);
        Ok(call(&self.db)?)
    }
}

fn vary(options: &Options, rng: &mut Rng) -> Options {
    use Compression::{Deflate, Snappy, Zlib, Zstd};
    let codecs = [Compression::None, Snappy, Snappy, Snappy, Zstd, Zlib, Deflate];
    let options = options.clone().compression(codecs[rng.usize(..codecs.len())]);
    let options = options.block_restart_interval(rng.usize(1..20)).paranoid_checks(rng.bool());
    let options = if rng.bool() {
        options.memtable(MemtableKind::BPlusTree).write_buffer_size(rng.usize(3000..12_000))
    } else {
        options
    };
    let options = if rng.u8(..4) == 0 { options.no_filter() } else { options };
    if rng.bool() { options.max_open_files(48) } else { options }
}

fn reopen(run: &mut Run) -> Check {
    run.db.close()?;
    run.readers.release_snapshots();
    run.db = run.options().open("db")?;
    let report = run.db.recovery_report();
    ensure(report.is_empty(), || format!("{report:?}"))
}

fn wait_for_background(run: &mut Run) -> Check {
    Ok(run.db.wait_for_background()?)
}

fn stats(run: &mut Run) -> Check {
    let stats = run.db.stats()?;
    let levels = stats.levels.iter().filter(|level| level.tables > 0).count();
    run.most_levels = run.most_levels.max(levels);
    ensure(stats.last_background_error.is_none(), || format!("{stats:?}"))
}

fn run(profile: Profile, rng: &mut Rng) {
    let filter = if rng.bool() { Filter::Absent } else { Filter::OnRequest };
    let profile = Profile { filter, ..profile };
    let clock = Clock::default();
    let file_system: Arc<dyn FileSystem> = Arc::new(MemoryFileSystem::new());
    let options = profile.configure(crate::tiny().file_system(file_system.clone()), &clock);
    let db = vary(&options, rng).open("db").unwrap();
    let (model, readers) = (Model::new(profile), Readers::default());
    let mut run =
        Run { file_system, options, clock, db, model, readers, rng: rng.fork(), most_levels: 0 };

    let mut all = operations::all();
    let own = |name, in_long_run, run| Operation { name, in_short_round: 0, in_long_run, run };
    all.push(own("reopen", 1, reopen));
    all.push(own("wait_for_background", 3, wait_for_background));
    all.push(own("stats", 10, stats));
    let weighted: Vec<_> =
        all.iter().flat_map(|one| std::iter::repeat_n(one, one.in_long_run)).collect();
    for _ in 0..STEPS {
        weighted[rng.usize(..weighted.len())].apply(&mut run).unwrap();
    }
    run.check_pairs(&pairs_of(&run.db)).unwrap();
    assert!(run.most_levels >= 3, "the data spanned only {} levels", run.most_levels);
}

#[test]
fn every_operation_agrees_with_a_map() {
    for_each_seed(8, |rng| run(PLAIN, rng));
}

#[test]
fn every_operation_agrees_with_a_map_under_a_custom_comparator() {
    for_each_seed(5, |rng| run(Profile { order: Order::Custom, ..PLAIN }, rng));
}

#[test]
fn every_operation_agrees_with_a_map_and_with_a_standby() {
    for_each_seed(2, |rng| run(Profile { keeps_changes: true, ..PLAIN }, rng));
}

#[test]
fn every_operation_agrees_with_a_map_and_with_a_standby_under_a_custom_comparator() {
    let profile = Profile { order: Order::Custom, keeps_changes: true, ..PLAIN };
    for_each_seed(1, |rng| run(profile, rng));
}
