//! A database on a simulated disk, run side by side with its model.

use std::sync::Arc;

use parking_lot::Mutex;
use stepwell::{Compression, Db, ErrorKind, Options, inspect};
use stepwell_testkit::disk::{Disk, Image};
use stepwell_testkit::random::Rng;
use stepwell_testkit::{Pairs, inspected_pairs};

use crate::faults::{Conditions, Faults};
use crate::history::{Contents, Crash, History, is_same};
use crate::{Check, MEMTABLES, PATH, ensure, expiry, within};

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
}

impl Workload {
    pub(crate) fn new(seed: u64, conditions: &Conditions) -> Self {
        Self::on(Disk::new(), History::new(), Rng::with_seed(seed), conditions)
    }

    fn on(disk: Disk, history: History, rng: Rng, conditions: &Conditions) -> Self {
        let (faults, conditions) = (Faults::install(&disk, conditions), conditions.clone());
        Self { disk, faults, history, rng, settles: true, conditions, db: None }
    }

    /// The machine as it comes back from a crash at `image`. The database is not open yet.
    pub(crate) fn crashed(&mut self, image: &Image, crash: Crash) -> Self {
        let disk = match crash {
            Crash::Kill => image.after_kill(&mut self.rng),
            Crash::PowerCut => image.after_power_cut(&mut self.rng),
        };
        let conditions = Conditions { fault: None, ..self.conditions.clone() };
        Self::on(disk, self.history.after(crash, image.calls()), self.rng.fork(), &conditions)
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

    pub(crate) fn options(&mut self) -> Options {
        let rng = &mut self.rng;
        let codec = if rng.bool() { Compression::Snappy } else { Compression::None };
        let options = crate::tiny().file_system(self.disk.clone()).compression(codec);
        let options = options.compaction_filter(|_, value| expiry::decide(value));
        let options = options.memtable(MEMTABLES[rng.usize(..2)]);
        // A crash is not damage, so a paranoid open must do as well as any.
        let options = options.paranoid_checks(rng.u8(..4) > 0).mapped_reads(rng.u8(..4) > 0);
        if rng.u8(..6) == 0 { options.write_buffer_size(100 << 10) } else { options }
    }

    pub(crate) fn db(&self) -> Db {
        self.db.clone().expect("an open database")
    }

    pub(crate) fn is_open(&self) -> bool {
        self.db.is_some()
    }

    /// `None` for an error that an injected fault explains.
    pub(crate) fn excuse<T>(&self, result: stepwell::Result<T>) -> Check<Option<T>> {
        match result {
            Err(error) if error.kind() == ErrorKind::Io && self.faults.has_struck() => {
                ensure(error.path().is_some(), || format!("no file is named in: {error}"))?;
                Ok(None)
            }
            result => Ok(Some(result?)),
        }
    }

    pub(crate) fn close(&mut self) -> Check {
        let closed = self.db.take().map_or(Ok(()), |db| db.close());
        self.excuse(closed).map(drop)
    }

    /// Opens the database and checks it. What an open has shown, no later crash may take back.
    pub(crate) fn open(&mut self) -> Check {
        let options = self.options();
        self.open_with(&options)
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

    /// Runs a write whose effect on the model is `effect`, and says whether it succeeded.
    pub(crate) fn change(
        &mut self,
        effect: impl FnOnce(&mut Contents),
        write: impl FnOnce(&Db) -> stepwell::Result<()>,
    ) -> Check<bool> {
        let (mut contents, began) = (Contents::clone(self.history.current()), self.disk.calls());
        effect(&mut contents);
        let returned = self.excuse(write(&self.db()))?.map(|()| self.disk.calls());
        self.history.add(Arc::new(contents), began, returned);
        Ok(returned.is_some())
    }

    /// Like [`change`](Self::change), for a write that promises to survive a power cut.
    pub(crate) fn change_durably(
        &mut self,
        effect: impl FnOnce(&mut Contents),
        write: impl FnOnce(&Db) -> stepwell::Result<()>,
    ) -> Check {
        if self.change(effect, write)? {
            self.history.mark_synced(self.disk.calls());
        }
        Ok(())
    }

    /// Runs a call after which every write so far must survive a power cut.
    pub(crate) fn make_durable(&mut self, call: impl FnOnce(&Db) -> stepwell::Result<()>) -> Check {
        if self.excuse(call(&self.db()))?.is_some() {
            self.history.mark_synced(self.disk.calls());
        }
        Ok(())
    }

    pub(crate) fn check_scan(&self, scan: stepwell::Result<Pairs>) -> Check {
        let is_right =
            self.excuse(scan)?.is_none_or(|pairs| is_same(self.history.current(), &pairs));
        ensure(is_right, || "a scan differs from the model".into())
    }

    pub(crate) fn settle(&self) -> Check {
        self.excuse(self.db.as_ref().map_or(Ok(()), Db::wait_for_background)).map(drop)
    }
}

fn check_no_damage(db: &Db) -> Check {
    let damage = db.recovery_report().iter().find(|file| file.is_damage);
    ensure(damage.is_none(), || format!("a crash was taken for damage: {damage:?}"))
}
