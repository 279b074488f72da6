//! A database on a simulated disk, run side by side with its model.

use std::sync::Arc;

use parking_lot::Mutex;
use stepwell::{Compression, Db, ErrorKind, FileSystem, Options, inspect};
use stepwell_testkit::disk::{Disk, Image};
use stepwell_testkit::model::operations::Operation;
use stepwell_testkit::model::{Clock, Durability, Filter, Harness, Model, Order, Profile, Readers};
use stepwell_testkit::random::{self, Rng};
use stepwell_testkit::{Pairs, inspected_pairs};

use crate::faults::{Conditions, Faults};
use crate::history::{Crash, History};
use crate::{Check, MEMTABLES, PATH, ensure, within};

fn profile(conditions: &Conditions) -> Profile {
    let (order, filter) = (Order::Bytewise, Filter::AnyTime);
    let keeps_changes = conditions.kept_changes.is_some();
    Profile { order, filter, key_space: None, keeps_changes, keys: 120, value }
}

/// Most values are short. Some span sectors or log blocks, and some look like lost pages.
fn value(rng: &mut Rng) -> Vec<u8> {
    let (len, byte) = match rng.u8(..200) {
        0 => (rng.usize(30_000..70_000), rng.u8(1..)),
        1..5 => (rng.usize(..1500), 0),
        5..15 => (rng.usize(..1500), rng.u8(1..)),
        _ => return random::value(rng),
    };
    [&rng.u32(..).to_le_bytes()[..], &vec![byte; len]].concat()
}

pub(crate) struct Workload {
    pub(crate) disk: Disk,
    pub(crate) faults: Arc<Faults>,
    pub(crate) history: History,
    pub(crate) rng: Rng,
    /// Whether each operation waits for the background, so that a seed gives nearly the same calls
    /// each time. Otherwise flushes and compactions race with the writes.
    pub(crate) settles: bool,
    pub(crate) conditions: Conditions,
    /// `None` before the first open, and after one that failed.
    db: Option<Db>,
    readers: Readers,
    clock: Clock,
}

impl Workload {
    pub(crate) fn new(seed: u64, conditions: &Conditions) -> Self {
        let history = History::new(Model::new(profile(conditions)));
        Self::on(Disk::new(), history, Rng::with_seed(seed), conditions)
    }

    fn on(disk: Disk, history: History, rng: Rng, conditions: &Conditions) -> Self {
        let (faults, conditions) = (Faults::install(&disk, conditions), conditions.clone());
        let (readers, clock) = Default::default();
        Self { disk, faults, history, rng, settles: true, conditions, db: None, readers, clock }
    }

    /// The machine as it comes back from a crash at `image`. The database is not open yet.
    pub(crate) fn crashed(&mut self, image: &Image, crash: Crash) -> Self {
        let disk = match crash {
            Crash::Kill => image.after_kill(&mut self.rng),
            Crash::PowerCut => image.after_power_cut(&mut self.rng),
        };
        let conditions = Conditions { fault: None, ..self.conditions.clone() };
        let history = self.history.after(crash, image.calls());
        Self { clock: self.clock.clone(), ..Self::on(disk, history, self.rng.fork(), &conditions) }
    }

    /// Crashes at `image`, and checks what each reader and a paranoid open then find.
    pub(crate) fn check_crash(&mut self, image: &Image, crash: Crash) -> Check {
        let mut after = self.crashed(image, crash);
        let before_recovery = after.disk.image();
        let paranoid = after.options().paranoid_checks(true);
        within(
            || format!("{crash:?} {image:?}, leaving {:?}", before_recovery.restore()),
            after.look().and_then(|()| after.open_with(&paranoid)),
        )
    }

    /// Checks the readers that take no lock on a database that has crashed. All must find the same
    /// allowed state, and none may take the crash for damage.
    fn look(&mut self) -> Check {
        let before = self.disk.contents("");
        let pairs = within(|| "a read-only open".into(), self.look_read_only())?;
        within(|| "inspection".into(), self.inspect(&pairs))?;
        ensure(self.disk.contents("") == before, || "a reader changed a file".into())
    }

    /// `None` if the crash came before there was a database.
    fn look_read_only(&mut self) -> Check<Option<Pairs>> {
        let db = match self.options().read_only(true).open(PATH) {
            Err(error) if error.kind() == ErrorKind::NotFound => {
                return self.history.identify(&Vec::new()).map(|_| None);
            }
            opened => opened?,
        };
        check_no_damage(&db)?;
        let pairs = db.iter().collect::<stepwell::Result<_>>()?;
        self.history.identify(&pairs).map(|_| Some(pairs))
    }

    fn inspect(&self, expected: &Option<Pairs>) -> Check {
        let damage = Arc::new(Mutex::new(Vec::new()));
        let found = damage.clone();
        let options = inspect::Options::new().file_system(self.disk.clone());
        let options = options.on_finding(move |finding| {
            if finding.is_damage {
                found.lock().push(finding.to_string());
            }
        });
        let is_absent = |kind| matches!(kind, ErrorKind::NotFound | ErrorKind::NotADatabase);
        let inspector = match options.open(PATH) {
            Err(error) if expected.is_none() && is_absent(error.kind()) => return Ok(()),
            opened => opened?,
        };
        let faults = inspector.verify()?.faults;
        let complaint = || format!("a crash was taken for damage: {:?}", damage.lock());
        ensure(faults == 0, complaint)?;
        let pairs = inspected_pairs(&inspector)?;
        let has_no_damage = damage.lock().is_empty();
        ensure(has_no_damage, complaint)?;
        let is_same = pairs == expected.as_deref().unwrap_or_default();
        ensure(is_same, || "the pairs differ from those of a read-only open".into())
    }

    /// Runs `operation`, after opening the database if need be.
    pub(crate) fn run(&mut self, operation: &Operation<Self>) -> Check {
        if !self.is_open() {
            self.open()?;
        }
        if self.is_open() {
            operation.apply(self)?;
        }
        if self.settles { self.settle() } else { Ok(()) }
    }

    pub(crate) fn is_open(&self) -> bool {
        self.db.is_some()
    }

    pub(crate) fn close(&mut self) -> Check {
        let closed = self.db.take().map_or(Ok(()), |db| db.close());
        self.readers = Readers::default();
        self.excuse(closed).map(drop)
    }

    /// Opens the database and checks it. What an open has shown, no later crash may take back.
    pub(crate) fn open(&mut self) -> Check {
        let options = self.options();
        self.open_with(&options)
    }

    /// Like [`open`](Self::open), and a read-only handle stays open meanwhile.
    pub(crate) fn reopen(&mut self) -> Check {
        let mut readers = std::mem::take(&mut self.readers);
        self.close()?;
        readers.release_snapshots();
        self.open()?;
        if self.is_open() {
            self.readers = readers;
        }
        Ok(())
    }

    fn open_with(&mut self, options: &Options) -> Check {
        self.close()?;
        let opened = options.open(PATH);
        let Some(db) = self.excuse(opened)? else { return Ok(()) };
        let now = self.disk.calls();
        check_no_damage(&db)?;
        let Some(pairs) = self.excuse(db.iter().collect())? else { return Ok(()) };
        self.history.add(self.history.identify(&pairs)?, now, Some(now));
        self.history.mark_synced(now);
        self.db = Some(db);
        Ok(())
    }

    /// Makes the disk work again, and leaves the database open.
    pub(crate) fn end_fault(&mut self) -> Check {
        self.faults.clear();
        if !self.is_open() {
            self.open()?;
        }
        // The flush and the two compactions that may have been under way can still report the fault.
        (0..3).find(|_| self.db().wait_for_background().is_ok());
        Ok(())
    }

    pub(crate) fn settle(&self) -> Check {
        self.excuse(self.db.as_ref().map_or(Ok(()), Db::wait_for_background)).map(drop)
    }
}

impl Harness for Workload {
    fn db(&self) -> Db {
        self.db.clone().expect("an open database")
    }

    fn model(&self) -> &Model {
        self.history.current()
    }

    fn rng(&mut self) -> &mut Rng {
        &mut self.rng
    }

    fn readers(&mut self) -> &mut Readers {
        &mut self.readers
    }

    fn options(&mut self) -> Options {
        let rng = &mut self.rng;
        let codec = if rng.bool() { Compression::Snappy } else { Compression::None };
        let options = crate::tiny().file_system(self.disk.clone()).compression(codec);
        let options = profile(&self.conditions).configure(options, &self.clock);
        let mut options = options.memtable(MEMTABLES[rng.usize(..2)]);
        if let Some(limit) = self.conditions.kept_changes {
            options = options.keep_changes(limit);
        }
        // A crash is not damage, so a paranoid open must do as well as any.
        let options = options.paranoid_checks(rng.u8(..4) > 0).mapped_reads(rng.u8(..4) > 0);
        if rng.u8(..6) == 0 { options.write_buffer_size(100 << 10) } else { options }
    }

    fn clock(&self) -> Clock {
        self.clock.clone()
    }

    fn file_system(&self) -> Arc<dyn FileSystem> {
        Arc::new(self.disk.clone())
    }

    fn change(
        &mut self,
        durability: Durability,
        effect: impl FnOnce(&mut Model),
        call: impl FnOnce(&Db) -> stepwell::Result<()>,
    ) -> Check {
        let (mut contents, began) = (self.model().clone(), self.disk.calls());
        effect(&mut contents);
        let returned = self.excuse(call(&self.db()))?.map(|()| self.disk.calls());
        self.history.add(Arc::new(contents), began, returned);
        if let (Durability::Synced, Some(now)) = (durability, returned) {
            self.history.mark_synced(now);
        }
        Ok(())
    }

    /// It adds no state: a failed write before it may still turn up after a crash.
    fn make_durable(&mut self, call: impl FnOnce(&Db) -> stepwell::Result<()>) -> Check {
        if self.excuse(call(&self.db()))?.is_some() {
            self.history.mark_synced(self.disk.calls());
        }
        Ok(())
    }

    fn excuse<T>(&self, result: stepwell::Result<T>) -> Check<Option<T>> {
        self.faults.excuse(result)
    }

    fn is_disk_failing(&self) -> bool {
        self.faults.has_struck()
    }

    /// A copy must survive a power cut as soon as it is made.
    fn file_system_for_copies(&mut self) -> Arc<dyn FileSystem> {
        Arc::new(self.disk.image().after_power_cut(&mut self.rng))
    }

    /// The files may hold a write that failed, as a crash may keep one.
    fn check_pairs_on_disk(&self, pairs: &Pairs) -> Check {
        self.history.identify(pairs).map(drop)
    }
}

fn check_no_damage(db: &Db) -> Check {
    let damage = db.recovery_report().iter().find(|file| file.is_damage);
    ensure(damage.is_none(), || format!("a crash was taken for damage: {damage:?}"))
}
