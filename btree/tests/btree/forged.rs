//! Pages and log frames that are absurd although their checksums are right: no panic, no endless
//! loop, and no allocation that the files cannot justify.

use stepwell_btree::ErrorKind;
use stepwell_testkit::forge_tree::{Forgery, HEADER, PATH, Part, change, exercise, key};
use stepwell_testkit::random::Rng;
use stepwell_testkit::threads::Task;

use crate::{PAGE, error_kind, heap, small, with_seeds};

/// Returns how many of the forgeries made some call fail.
fn refusals(forgeries: impl Iterator<Item = (String, Forgery)>) -> usize {
    let is_refused = |(what, forgery): &(String, Forgery)| {
        let disk = forgery.disk();
        let task = Task::spawn(what, move || {
            let is_accepted = exercise(&disk);
            assert!(heap::take_largest() <= 4 << 20, "a wild allocation");
            !is_accepted
        });
        task.finish()
    };
    forgeries.filter(is_refused).count()
}

/// A page's number, a small count, or something near a limit.
fn number(rng: &mut Rng, pages: usize) -> u32 {
    let limits = [PAGE - HEADER, PAGE, 1 << 15, 1 << 16, 1 << 30, 1 << 31, 0];
    match rng.u8(..4) {
        0 | 1 => rng.usize(..pages + 2) as u32,
        2 => rng.u32(..6),
        _ => (limits[rng.usize(..limits.len())] as u32).wrapping_sub(rng.u32(..5)),
    }
}

fn spoil_page(forgery: &mut Forgery, rng: &mut Rng) -> String {
    let (pages, record) = (forgery.page_count(), rng.usize(..20));
    let (page, number) = (rng.usize(..pages), number(rng, pages));
    let mut one_of = |fields: &[(usize, usize)]| fields[rng.usize(..fields.len())];
    // The offset and length of each field, in any kind of page.
    let places = [
        (Part::Header, one_of(&[(4, 4), (20, 1), (21, 1), (22, 4), (26, 4)])),
        (Part::Header, one_of(&[(22, 4), (26, 4), (30, 2), (32, 2), (34, 2), (36, 2), (38, 2)])),
        (Part::Body, one_of(&[(0, 1), (0, 2), (0, 4), (2, 2), (2, 4), (4, 4), (8, 4), (12, 2)])),
        (Part::Record(record), one_of(&[(0, 2), (0, 4), (2, 2), (4, 1), (5, 4), (11, 4), (15, 2)])),
        (Part::Payload(record), one_of(&[(0, 2), (0, 4), (6, 4), (10, 2), (12, 4), (16, 4)])),
    ];
    if rng.u8(..10) == 0 {
        forgery.copy_page(number as usize, page);
        return format!("page {page} is a copy of {number}");
    }
    let (part, (offset, len)) = places[rng.usize(..places.len())];
    forgery.overwrite(page, part, offset, &number.to_le_bytes()[..len]);
    format!("page {page} has {number} in {len} bytes at {offset} of {part:?}")
}

fn random_change(pages: usize, rng: &mut Rng) -> Vec<u8> {
    let [page, a, b] = [(); 3].map(|()| number(rng, pages));
    let [index, count] = [(); 2].map(|()| if rng.u8(..8) == 0 { a as u16 } else { rng.u16(..3) });
    let fields = [a.to_le_bytes(), b.to_le_bytes()].repeat(3).concat();
    let bytes = &fields[..[0, 2, 4, 4, 12, 20][rng.usize(..6)]];
    match rng.u8(..16) {
        0 => change(page, rng.u8(..), &[index], &[]),
        1 | 2 => change(page, 1, &[u16::from_le_bytes([rng.u8(..6), rng.u8(..3)])], &[]),
        3..6 => change(page, rng.u8(2..4), &[a as u16, (a >> 16) as u16], &[]),
        6..9 => change(page, 4, &[index.wrapping_mul(4)], &[bytes]),
        9..12 => change(page, 5, &[index], &[&key(rng.usize(..)), bytes]),
        12..14 => change(page, 6, &[index, count], &[]),
        _ => change(page, 7, &[index], &[bytes]),
    }
}

#[test]
fn the_specimens_are_healthy_and_take_a_frame_and_a_torn_page() {
    for is_cut_off in [false, true] {
        let mut forgery = Forgery::new(is_cut_off);
        assert!(exercise(&forgery.disk()));
        forgery.tear(1);
        assert!(!exercise(&forgery.disk()), "the copy is newer than the log");
        forgery.log_frame(&change(1, 2, &[0, 0], &[]));
        assert!(exercise(&forgery.disk()));
    }
}

#[test]
fn no_field_of_any_page_is_trusted() {
    with_seeds(1, |rng| {
        let forge = |_| {
            let mut forgery = Forgery::new(rng.bool());
            let spoiled =
                Vec::from_iter((0..rng.usize(1..3)).map(|_| spoil_page(&mut forgery, rng)));
            (spoiled.join(", and "), forgery)
        };
        assert!(refusals((0..500).map(forge)) > 200);
    });
}

#[test]
fn links_that_lead_in_a_circle_end_in_an_error() {
    let pages = Forgery::new(true).page_count();
    let links = [(Part::Header, 22), (Part::Header, 26), (Part::Payload(1), 0)];
    let circles = (0..pages).flat_map(|page| {
        links.map(|(part, offset)| {
            let mut forgery = Forgery::new(true);
            forgery.overwrite(page, part, offset, &(page as u32).to_le_bytes());
            (format!("page {page} has its own number at {offset} of {part:?}"), forgery)
        })
    });
    assert!(refusals(circles) > pages);
}

#[test]
fn no_change_in_the_log_is_trusted() {
    with_seeds(1, |rng| {
        let forge = |number| {
            let mut forgery = Forgery::new(rng.bool());
            for _ in 0..rng.usize(1..3) {
                let changes = random_change(forgery.page_count(), rng);
                forgery.log_frame(&changes[..changes.len() - usize::from(rng.u8(..20) == 0)]);
            }
            (format!("log {number}"), forgery)
        };
        assert!(refusals((0..300).map(forge)) > 100);
    });
}

/// With no undo log, the first write allocates a page while it has its leaf latched.
#[test]
fn a_map_that_has_a_used_page_as_free_hangs_no_writer() {
    const MAP: usize = 0;
    const UNDO_DIRECTORY: usize = 2;
    let pages = Forgery::new(false).page_count();
    let forge = |page: usize| {
        let mut forgery = Forgery::new(false);
        forgery.overwrite(UNDO_DIRECTORY, Part::Body, 0, &[0; 16]);
        forgery.overwrite(MAP, Part::Body, page / 8, &[!(1 << (page % 8))]);
        (format!("page {page} is free"), forgery)
    };
    assert_eq!(refusals((0..pages).map(forge)), pages);
}

/// The separator of such a leaf leads to another parent than the one that needs room for it.
#[test]
fn a_full_leaf_with_keys_outside_its_range_does_not_split_for_ever() {
    const FIRST_BYTE_OF_THE_KEY: usize = 4;
    let mut refused = 0;
    for (page, byte) in
        (0..Forgery::new(false).page_count()).flat_map(|at| [(at, b'a'), (at, b'z')])
    {
        let mut forgery = Forgery::new(false);
        for record in 0..20 {
            forgery.overwrite(page, Part::Record(record), FIRST_BYTE_OF_THE_KEY, &[byte]);
        }
        let Ok(tree) = small(&forgery.disk()).open(PATH) else { continue };
        // The splits of its neighbours fill its parent again and again.
        let puts = Task::spawn(&format!("page {page} with keys from {byte}"), move || {
            let keys =
                (0..3).flat_map(|round| (14..44).map(move |n| [key(n), vec![round]].concat()));
            keys.filter_map(|key| error_kind(tree.put(key, [0; 1000]))).collect::<Vec<_>>()
        });
        let failures = puts.finish();
        assert!(failures.iter().all(|&kind| kind == ErrorKind::Corruption), "{failures:?}");
        refused += usize::from(!failures.is_empty());
    }
    assert!(refused >= 6, "{refused}");
}
