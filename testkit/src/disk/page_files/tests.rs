use std::collections::BTreeSet;

use stepwell::FileSystem;

use super::*;
use crate::disk::Image;
use crate::disk::geometry::SECTOR;
use crate::random::Rng;

fn file_with(bytes: &[u8]) -> (Disk, Box<dyn PageFile>) {
    let disk = Disk::new();
    disk.write("f", bytes);
    let file = disk.open_in_place("f".as_ref()).unwrap();
    (disk, file)
}

fn bytes_of(disk: &Disk) -> Vec<u8> {
    disk.contents("").remove(Path::new("f")).unwrap()
}

fn after_cuts(image: &Image) -> BTreeSet<Vec<u8>> {
    (0..1000).map(|seed| bytes_of(&image.after_power_cut(&mut Rng::with_seed(seed)))).collect()
}

#[test]
fn each_sector_holds_any_one_of_its_versions_since_the_last_sync() {
    let (disk, file) = file_with(&[9; 2 * SECTOR]);
    file.write_at(&[1; 2 * SECTOR], 0).unwrap();
    file.sync().unwrap();
    file.write_at(&[2; 2 * SECTOR], 0).unwrap();
    file.write_at(&[3; 2 * SECTOR], 0).unwrap();
    let mixes = (1..=3).flat_map(|a| (1..=3).map(move |b| [[a; SECTOR], [b; SECTOR]].concat()));
    assert_eq!(after_cuts(&disk.image()), mixes.collect());
    file.sync().unwrap();
    assert_eq!(after_cuts(&disk.image()), [vec![3; 2 * SECTOR]].into());
}

#[test]
fn growth_is_kept_lost_cut_short_or_zeroed() {
    let (disk, file) = file_with(&[1]);
    file.write_at(&[2, 2], 2).unwrap();
    let expected = [&[1][..], &[1, 0], &[1, 0, 0], &[1, 0, 2], &[1, 0, 0, 0], &[1, 0, 2, 2]];
    assert_eq!(after_cuts(&disk.image()), expected.map(<[u8]>::to_vec).into());
}

#[test]
fn a_write_that_is_killed_fails_or_does_not_fit_leaves_part_of_its_bytes() {
    let parts = BTreeSet::from([vec![1, 1], vec![2, 1], vec![2, 2]]);
    let (disk, file) = file_with(&[1, 1]);
    disk.start_recording();
    file.write_at(&[2, 2], 0).unwrap();
    let image = &disk.stop_recording()[0];
    let killed = (0..100).map(|seed| bytes_of(&image.after_kill(&mut Rng::with_seed(seed))));
    assert_eq!(killed.collect::<BTreeSet<_>>(), parts);

    let failed = (0..100).map(|_| {
        file.write_at(&[1, 1], 0).unwrap();
        disk.fail_after(0, 1);
        file.write_at(&[2, 2], 0).unwrap_err();
        bytes_of(&disk)
    });
    assert_eq!(failed.collect::<BTreeSet<_>>(), parts);

    disk.set_capacity(3);
    assert_eq!(file.write_at(&[3; 4], 0).unwrap_err().kind(), ErrorKind::StorageFull);
    assert_eq!(bytes_of(&disk), [3; 3]);
}

#[test]
fn what_a_failed_sync_dropped_fades_from_reads_unless_it_is_written_again() {
    let (disk, file) = file_with(&[1; 40 * SECTOR]);
    for sector in 0..40 {
        file.write_at(&[2; SECTOR], (sector * SECTOR) as u64).unwrap();
        disk.fail_after(0, 1);
        file.sync().unwrap_err();
        file.sync().unwrap();
    }
    assert_eq!(bytes_of(&disk), [2; 40 * SECTOR]);
    let stored = after_cuts(&disk.image());
    assert!(stored.len() == 1 && stored.iter().all(|bytes| bytes.contains(&1)));
    for _ in 0..100 {
        file.read_at(&mut [0; 40 * SECTOR], 0).unwrap();
    }
    assert_eq!(stored, [bytes_of(&disk)].into());
    file.write_at(&[2; 40 * SECTOR], 0).unwrap();
    file.sync().unwrap();
    assert_eq!(after_cuts(&disk.image()), [vec![2; 40 * SECTOR]].into());
}

#[test]
fn an_appended_file_becomes_durable_only_when_its_dropped_bytes_are_written_again() {
    let disk = Disk::new();
    let mut log = disk.create("f".as_ref()).unwrap();
    disk.sync_dir("".as_ref()).unwrap();
    for _ in 0..20 {
        log.append(&[1; 300]).unwrap();
        disk.fail_after(0, 1);
        log.sync().unwrap_err();
    }
    log.append(&[1; 300]).unwrap();
    let file = disk.open_in_place("f".as_ref()).unwrap();
    assert_eq!(bytes_of(&disk), [1; 6300]);
    file.sync().unwrap();
    assert!(after_cuts(&disk.image()).iter().all(|bytes| bytes.contains(&0)));
    file.write_at(&[1; 6300], 0).unwrap();
    file.sync().unwrap();
    assert_eq!(after_cuts(&disk.image()), [vec![1; 6300]].into());
}
