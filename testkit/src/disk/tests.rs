use std::collections::{BTreeMap, BTreeSet};
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use stepwell::FileSystem;

use super::*;
use crate::random::Rng;

fn outcomes<T: Ord>(disk: &Disk, look: impl Fn(BTreeMap<PathBuf, Vec<u8>>) -> T) -> BTreeSet<T> {
    let after = |seed| disk.image().after_power_cut(&mut Rng::with_seed(seed)).contents("");
    (0..500).map(after).map(look).collect()
}

#[test]
fn synced_bytes_survive_and_the_rest_is_kept_lost_cut_zeroed_or_holed() {
    let disk = Disk::new();
    let mut file = disk.create("f".as_ref()).unwrap();
    file.append(&[1; 100]).unwrap();
    file.sync().unwrap();
    disk.sync_dir("".as_ref()).unwrap();
    file.append(&[2; 9900]).unwrap();
    let shapes = outcomes(&disk, |files| {
        let mut bytes = files[Path::new("f")].clone();
        assert_eq!(bytes[..100], [1; 100]);
        let is_whole = bytes.len() == 10_000;
        bytes.dedup();
        (is_whole, bytes)
    });
    let (whole, cut) = ([&[1, 2][..], &[1, 2, 0], &[1, 0, 2], &[1, 2, 0, 2]], [&[1][..], &[1, 2]]);
    assert!(whole.iter().all(|runs| shapes.contains(&(true, runs.to_vec()))));
    assert!(cut.iter().all(|runs| shapes.contains(&(false, runs.to_vec()))));
}

#[test]
fn any_subset_of_unsynced_names_survives_and_a_rename_is_one_step() {
    let disk = Disk::new();
    disk.write("a", "");
    disk.write("old", "");
    disk.remove_file("a".as_ref()).unwrap();
    disk.create("b".as_ref()).unwrap();
    disk.rename("old".as_ref(), "new".as_ref()).unwrap();
    let names = |files: BTreeMap<PathBuf, _>| {
        assert_ne!(files.contains_key(Path::new("old")), files.contains_key(Path::new("new")));
        files.into_keys().collect::<Vec<_>>()
    };
    assert_eq!(outcomes(&disk, names).len(), 8);
    disk.sync_dir("".as_ref()).unwrap();
    assert_eq!(outcomes(&disk, names), [vec!["b".into(), "new".into()]].into());
}

#[test]
fn a_second_sync_does_not_bring_back_what_a_failed_one_dropped() {
    let disk = Disk::new();
    let mut file = disk.create("f".as_ref()).unwrap();
    disk.sync_dir("".as_ref()).unwrap();
    for _ in 0..20 {
        file.append(&[1]).unwrap();
        disk.fail_after(0, 1);
        file.sync().unwrap_err();
        file.sync().unwrap();
    }
    assert_eq!(disk.contents("")[Path::new("f")], [1; 20]);
    assert_eq!(outcomes(&disk, |files| files[Path::new("f")].contains(&0)), [true].into());
}

#[test]
fn a_removed_file_takes_space_until_it_is_closed() {
    let disk = Disk::new();
    disk.set_capacity(10);
    let mut file = disk.create("f".as_ref()).unwrap();
    assert_eq!(file.append(&[1; 11]).unwrap_err().kind(), ErrorKind::StorageFull);
    disk.remove_file("f".as_ref()).unwrap();
    assert_eq!(disk.used(), 10);
    drop(file);
    assert_eq!((disk.used(), disk.open_files()), (0, (0, 1)));
}
