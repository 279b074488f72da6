//! Flipped bits, short files, missing files and misplaced pages: an error that names the place, or
//! right answers, or a prefix that is reported. Never a wrong answer.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use stepwell::FileSystem;
use stepwell_btree::{Error, ErrorKind, Options, Result, Tree};
use stepwell_testkit::check::{Check, ensure, within};
use stepwell_testkit::disk::{CallKind, Disk, Image, Verdict};
use stepwell_testkit::random::Rng;

use crate::data::{Keys, Lengths, Model, apply, batch_of, compare, contents};
use crate::faults::{Conditions, Faults};
use crate::{PAGE, PATH, error_kind, small, with_seeds};

/// A healthy directory, to be copied and damaged.
struct Specimen {
    image: Image,
    files: BTreeMap<PathBuf, Vec<u8>>,
    /// The pairs at the checkpoint, and after each synced write since.
    states: Vec<Model>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Ending {
    Closed,
    /// Killed with a log, and with no page written since the checkpoint.
    Logged,
    /// Killed in a checkpoint, with the pages written and the log still needed.
    Checkpointing,
}

impl Specimen {
    /// It has pages of every kind, since a snapshot has kept the undo records of the last writes.
    fn new(ending: Ending, rng: &mut Rng) -> Self {
        let (disk, keys) = (Disk::new(), Keys::new(80, Lengths::Mixed));
        let tree = small(&disk).cache_size(1024 * PAGE).log_size(64 << 20).open(PATH).unwrap();
        let mut model = Model::new();
        let mut write = |most, rng: &mut Rng| {
            let mut writes = keys.writes(rng, most, 15);
            // In the log, a sector of zeros makes any damage to its frame look like a torn end.
            writes.retain(|write| !write.0.starts_with(&[0; 8]));
            writes.push((b"large"[..].into(), Some(vec![rng.u8(1..); PAGE + 100].into())));
            tree.write_sync(&batch_of(&writes)).unwrap();
            apply(&mut model, &writes);
            model.clone()
        };
        (0..5).for_each(|_| drop(write(80, rng)));
        tree.wait_for_background().unwrap();
        let _snapshot = tree.snapshot();
        let mut states = vec![write(10, rng)];
        tree.flush().unwrap();
        states.extend((0..6).map(|_| write(4, rng)));
        let image = match ending {
            Ending::Closed => tree.close().map(|()| disk.image()).unwrap(),
            Ending::Logged => disk.image(),
            Ending::Checkpointing => {
                let ((sender, images), watched) = (std::sync::mpsc::channel(), disk.clone());
                disk.intercept(move |call| {
                    if call.kind == CallKind::Rename {
                        sender.send(watched.image()).unwrap();
                    }
                    Verdict::Proceed
                });
                tree.flush().unwrap();
                disk.heal();
                images.try_recv().unwrap()
            }
        };
        let files = image.restore().contents(PATH).into_iter();
        let files = files.map(|(name, bytes)| (Path::new(PATH).join(name), bytes)).collect();
        Self { image, files, states }
    }

    /// The largest file whose name ends in `.extension`.
    fn file(&self, extension: &str) -> (&Path, &[u8]) {
        let files = self.files.iter().filter(|file| file.0.extension() == Some(extension.as_ref()));
        let (path, bytes) = files.max_by_key(|file| file.1.len()).expect(extension);
        (path, bytes)
    }

    fn with(&self, path: &Path, change: impl FnOnce(&mut Vec<u8>)) -> Disk {
        let (disk, mut bytes) = (self.image.restore(), self.files[path].clone());
        change(&mut bytes);
        disk.write(path, bytes);
        disk
    }

    fn latest(&self) -> &Model {
        self.states.last().unwrap()
    }

    /// Opens `disk` in some way, and reads all of it. Returns the errors.
    fn judge(&self, disk: &Disk, loss: Loss, rng: &mut Rng) -> Check<Vec<Error>> {
        let (is_read_only, is_paranoid) = (rng.u8(..3) == 0, rng.u8(..4) == 0);
        let options = small(disk).read_only(is_read_only).paranoid_checks(is_paranoid);
        let mut errors = Vec::new();
        match options.open(PATH) {
            Err(error) => errors.push(error),
            Ok(tree) => {
                let is_reported = tree.recovery_report().iter().any(|aside| aside.is_damage);
                ensure(!is_paranoid || !is_reported, || "a paranoid open accepts damage".into())?;
                errors.extend(tree.recovery_report().iter().map(|aside| aside.cause.clone()));
                let expected = match loss {
                    Loss::Reported if is_reported => self.prefix_in(&tree)?,
                    Loss::Silent => self.prefix_in(&tree)?,
                    _ => self.latest(),
                };
                errors.extend(read_everything(&tree, expected)?);
                if !is_read_only {
                    errors.extend(
                        tree.delete_range(..).and_then(|()| tree.wait_for_background()).err(),
                    );
                }
            }
        }
        for error in &errors {
            let is_placed = error.kind() == ErrorKind::Corruption && error.offset().is_some();
            let is_named = error.path().is_some_and(|path| path.starts_with(PATH));
            let is_clear = is_named && (is_placed || error.kind() == ErrorKind::MissingFile);
            ensure(is_clear, || format!("{error:?}"))?;
        }
        Ok(errors)
    }

    fn prefix_in(&self, tree: &Tree) -> Check<&Model> {
        let found = contents(tree)?;
        let state = self.states.iter().find(|state| **state == found);
        state.map_or_else(|| compare(&found, self.latest()).map(|()| self.latest()), Ok)
    }
}

/// What may become of the last writes.
#[derive(Clone, Copy)]
enum Loss {
    None,
    Reported,
    /// A log that was cut short looks like one that a crash has torn.
    Silent,
}

/// Each read is right or fails, and a check fails if any read does. Returns the errors.
fn read_everything(tree: &Tree, expected: &Model) -> Check<Vec<Error>> {
    let mut errors = Vec::new();
    for (key, value) in expected {
        match tree.get(key) {
            Ok(found) => ensure(found.as_deref() == Some(value), || "a wrong value".into())?,
            Err(error) => errors.push(error),
        }
    }
    let pairs = || expected.iter().map(|(key, value)| (key.to_vec(), value.to_vec()));
    errors.extend(scan(tree.iter(), pairs())?);
    errors.extend(scan(tree.iter().rev(), pairs().rev())?);
    errors.extend(tree.estimate("a".."z").err());
    let checked = tree.check();
    ensure(errors.is_empty() || checked.is_err(), || format!("a check misses {}", errors[0]))?;
    errors.extend(checked.err());
    Ok(errors)
}

fn scan<T: PartialEq>(
    mut found: impl Iterator<Item = Result<T>>,
    expected: impl Iterator<Item = T>,
) -> Check<Option<Error>> {
    for expected in expected.map(Some).chain([None]) {
        match found.next().transpose() {
            Ok(found) => ensure(found == expected, || "a scan gives a wrong pair".into())?,
            Err(error) => return Ok(Some(error)),
        }
    }
    Ok(None)
}

/// The length without the zeros that a log has reserved.
fn used_len(bytes: &[u8]) -> usize {
    bytes.iter().rposition(|&byte| byte != 0).unwrap() + 1
}

#[test]
fn a_flipped_bit_in_any_page_is_named_by_whoever_needs_the_page() {
    with_seeds(1, |rng| {
        for ending in [Ending::Closed, Ending::Logged, Ending::Checkpointing] {
            let specimen = Specimen::new(ending, rng);
            let ((path, bytes), mut noticed) = (specimen.file("pages"), 0);
            let starts = (0..bytes.len()).step_by(PAGE);
            let places = starts.flat_map(|at| [at + rng.usize(..64), at + rng.usize(..PAGE)]);
            for offset in Vec::from_iter(places) {
                let disk = specimen.with(path, |bytes| bytes[offset] ^= 1 << rng.u8(..8));
                let judged = specimen.judge(&disk, Loss::None, rng);
                let errors = within(|| format!("{ending:?}, at {offset}"), judged).unwrap();
                for error in &errors {
                    let page = error.offset().map(|offset| offset as usize / PAGE);
                    assert_eq!((error.path(), page), (Some(path), Some(offset / PAGE)), "{error}");
                }
                noticed += usize::from(!errors.is_empty());
            }
            assert!(ending != Ending::Closed || noticed >= bytes.len() / PAGE, "{noticed}");
        }
    });
}

#[test]
fn a_flipped_bit_in_the_log_leaves_a_reported_prefix_or_is_refused() {
    with_seeds(1, |rng| {
        for ending in [Ending::Logged, Ending::Checkpointing] {
            let specimen = Specimen::new(ending, rng);
            let (path, bytes) = specimen.file("redo");
            let end = used_len(bytes);
            let anywhere = Vec::from_iter((0..50).map(|_| rng.usize(..end)));
            for offset in (0..24).chain(end - 24..end).chain(anywhere) {
                let disk = specimen.with(path, |bytes| bytes[offset] ^= 1 << rng.u8(..8));
                let judged = specimen.judge(&disk, Loss::Reported, rng);
                within(|| format!("{ending:?}, at {offset} of {end}"), judged).unwrap();
            }
        }
    });
}

#[test]
fn any_flipped_bit_in_the_control_file_is_refused_and_nothing_changes() {
    let specimen = Specimen::new(Ending::Logged, &mut Rng::with_seed(0));
    let (path, bytes) = specimen.file("control");
    for offset in 0..bytes.len() {
        let disk = specimen.with(path, |bytes| bytes[offset] ^= 1 << (offset % 8));
        let before = disk.contents(PATH);
        let error = small(&disk).open(PATH).unwrap_err();
        assert_eq!((error.kind(), error.path()), (ErrorKind::Corruption, Some(path)), "{error}");
        assert!(error.offset().is_some() && disk.contents(PATH) == before);
    }
}

#[test]
fn a_flipped_bit_in_a_copy_of_a_whole_page_does_no_harm() {
    with_seeds(1, |rng| {
        let specimen = Specimen::new(Ending::Checkpointing, rng);
        let (path, bytes) = specimen.file("doublewrite");
        for start in (0..bytes.len()).step_by(PAGE) {
            let offset = start + (rng.usize(..PAGE.min(bytes.len() - start)) >> rng.u8(..12));
            let disk = specimen.with(path, |bytes| bytes[offset] ^= 1 << rng.u8(..8));
            let errors = specimen.judge(&disk, Loss::None, rng).unwrap();
            assert!(errors.is_empty(), "at {offset}: {}", errors[0]);
        }
    });
}

#[test]
fn a_file_that_is_cut_short_or_missing_gives_no_wrong_answer() {
    with_seeds(1, |rng| {
        for ending in [Ending::Closed, Ending::Logged, Ending::Checkpointing] {
            let specimen = Specimen::new(ending, rng);
            for (path, bytes) in &specimen.files {
                let is_log = path.extension() == Some("redo".as_ref());
                let anywhere = Vec::from_iter((0..6).map(|_| rng.usize(..=bytes.len())));
                let ends =
                    [0, 1, PAGE, bytes.len().saturating_sub(PAGE), bytes.len().saturating_sub(1)];
                for len in ends.into_iter().chain(anywhere).filter(|&len| len < bytes.len()) {
                    let disk = specimen.with(path, |bytes| bytes.truncate(len));
                    let judged =
                        specimen.judge(&disk, if is_log { Loss::Silent } else { Loss::None }, rng);
                    within(|| format!("{ending:?}, {path:?} cut to {len}"), judged).unwrap();
                }
                for _ in 0..3 {
                    let disk = specimen.image.restore();
                    disk.remove_file(path).unwrap();
                    let judged = specimen.judge(&disk, Loss::Reported, rng);
                    within(|| format!("{ending:?}, without {path:?}"), judged).unwrap();
                }
            }
        }
    });
}

#[test]
fn no_new_tree_is_started_over_one_that_lacks_its_control_file_or_its_pages() {
    for ending in [Ending::Closed, Ending::Logged] {
        let specimen = Specimen::new(ending, &mut Rng::with_seed(0));
        for (path, _) in [specimen.file("control"), specimen.file("pages")] {
            let disk = specimen.image.restore();
            disk.remove_file(path).unwrap();
            let before = disk.contents(PATH);
            let error = small(&disk).open(PATH).unwrap_err();
            assert_eq!((error.kind(), error.path()), (ErrorKind::MissingFile, Some(path)));
            assert!(disk.contents(PATH) == before);
        }
    }
}

#[test]
fn a_page_that_is_zeroed_or_in_the_place_of_another_is_noticed() {
    with_seeds(1, |rng| {
        let specimen = Specimen::new(Ending::Closed, rng);
        let (path, bytes) = specimen.file("pages");
        let (pages, mut noticed) = (bytes.len() / PAGE, 0);
        for (page, is_zeroed) in (0..pages).flat_map(|page| [(page, false), (page, true)]) {
            let other = (page + rng.usize(1..pages)) % pages;
            let disk = specimen.with(path, |bytes| match is_zeroed {
                true => bytes[page * PAGE..][..PAGE].fill(0),
                false => (0..PAGE).for_each(|at| bytes.swap(page * PAGE + at, other * PAGE + at)),
            });
            let judged = specimen.judge(&disk, Loss::None, rng);
            let errors = within(|| format!("page {page}, and {other} or zeros"), judged).unwrap();
            noticed += usize::from(!errors.is_empty());
        }
        assert!(noticed >= pages, "{noticed} of twice {pages}");
    });
}

/// Opens a tree whose log is damaged, and cuts the power at each call.
pub(crate) fn while_setting_aside(rng: &mut Rng, conditions: &Conditions) -> Check {
    let specimen = Specimen::new(Ending::Logged, rng);
    let (path, bytes) = specimen.file("redo");
    let mut damaged = bytes.to_vec();
    damaged[used_len(bytes) / 2] ^= 4;
    let disk = specimen.with(path, |bytes| bytes.clone_from(&damaged));
    let before = disk.contents(PATH);
    let paranoid = |disk: &Disk| -> Options { small(disk).paranoid_checks(true) };
    assert_eq!(error_kind(paranoid(&disk).open(PATH)), Some(ErrorKind::Corruption));
    let prefix = contents(&small(&disk).read_only(true).open(PATH)?)?;
    assert!(disk.contents(PATH) == before);
    assert!(specimen.states[..specimen.states.len() - 1].contains(&prefix));

    Faults::install(&disk, conditions);
    disk.start_recording();
    let tree = small(&disk).open(PATH)?;
    let report = tree.recovery_report();
    assert!(report[0].is_damage && report[0].path.starts_with("data/tree/lost"), "{report:?}");
    let opened = disk.calls();
    tree.put("later", "").and_then(|()| tree.delete("later")).and_then(|()| tree.close())?;
    let images = disk.stop_recording();
    disk.heal();

    let rest = &damaged[used_len(bytes) / 2..used_len(bytes)];
    for image in images.iter().flat_map(|image| [image; 2]) {
        let disk = image.after_power_cut(rng);
        let check = || {
            let tree =
                if image.calls() < opened { small(&disk) } else { paranoid(&disk) }.open(PATH)?;
            tree.delete("later")?;
            compare(&contents(&tree)?, &prefix)?;
            let lost = disk.contents("data/tree/lost");
            let keeps_the_rest = |bytes: &Vec<u8>| {
                bytes.contains(&rest[0]) && bytes[..used_len(bytes)].ends_with(rest)
            };
            ensure(lost.values().any(keeps_the_rest), || format!("the rest is gone: {disk:?}"))
        };
        within(|| format!("{image:?}"), check())?;
    }
    Ok(())
}

#[test]
fn what_follows_damage_in_the_log_is_kept_in_lost_whenever_the_power_is_cut() {
    with_seeds(1, |rng| while_setting_aside(rng, &Conditions::default()).unwrap());
}
