use fastrand::Rng;

use super::*;

/// Few letters and a shared start, so that keys have long prefixes in common.
fn key(rng: &mut Rng) -> Vec<u8> {
    let mut key = vec![7; rng.usize(..3) * 9];
    key.extend((0..rng.usize(..20)).map(|_| [0, 7, 0xff][rng.usize(..3)]));
    key
}

#[test]
fn a_node_stays_valid_and_agrees_with_a_sorted_list() {
    let (mut rng, mut page) = (Rng::with_seed(1), Page::blank());
    let mut list: Vec<(Vec<u8>, Vec<u8>)> = Vec::new();
    page.format(PageId::ROOT, Kind::Node, 0);
    for _ in 0..5000 {
        let (key, payload) = (key(&mut rng), vec![rng.u8(..); rng.usize(..200)]);
        let Place { index, is_taken } = page.search(&key).unwrap();
        let expected = list.binary_search_by(|(stored, _)| stored.cmp(&key));
        assert_eq!(if is_taken { Ok(index) } else { Err(index) }, expected);
        let fits = record_size(key.len(), payload.len()) <= page.room();
        if !is_taken && page.insert(index, &key, &payload).is_some() {
            assert!(fits);
            list.insert(index, (key, payload));
        } else {
            assert!(is_taken || !fits);
            let slots = index..list.len().min(index + rng.usize(..4));
            page.remove(slots.clone()).unwrap();
            list.drain(slots);
        }
        page.validate().unwrap();
        let stored = page.records(0..page.count()).map(|it| it.map(|it| (it.key, it.payload)));
        assert!(
            stored
                .map(Result::unwrap)
                .eq(list.iter().map(|(key, payload)| (&key[..], &payload[..])))
        );
    }
}

#[test]
fn a_comparison_skips_what_is_known_and_counts_what_matches() {
    assert_eq!(compare_from(b"a123456789x", b"b123456789y", 1), (Ordering::Less, 10));
    assert_eq!(compare_from(b"0123456z89", b"0123456789", 0), (Ordering::Greater, 7));
    assert_eq!(compare_from(b"01234567", b"012345678", 0), (Ordering::Less, 8));
}
