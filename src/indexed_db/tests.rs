use proptest::prelude::*;

use super::*;

fn number(value: f64) -> Vec<u8> {
    [&[3][..], &value.to_le_bytes()].concat()
}

fn string(text: &str) -> Vec<u8> {
    let units: Vec<_> = text.encode_utf16().flat_map(u16::to_be_bytes).collect();
    [&[1, (units.len() / 2) as u8][..], &units].concat()
}

fn array(keys: &[Vec<u8>]) -> Vec<u8> {
    [vec![4, keys.len() as u8], keys.concat()].concat()
}

#[track_caller]
fn assert_rising(keys: &[Vec<u8>]) {
    for (position, a) in keys.iter().enumerate() {
        assert!(IndexedDbComparator::is_key(a), "{a:?}");
        for (other, b) in keys.iter().enumerate() {
            assert_eq!(IndexedDbComparator.compare(a, b), position.cmp(&other), "{a:?} {b:?}");
        }
    }
}

#[test]
fn records_sort_as_the_standard_orders_keys() {
    let date = |value: f64| [&[2][..], &value.to_le_bytes()].concat();
    let numbers = [f64::NEG_INFINITY, -2.5, -1.0, 0.0, 1.0, 2.0, 256.0, f64::INFINITY];
    let mut keys = Vec::from(numbers.map(number));
    keys.extend([date(-1.0), date(5.0)]);
    // A surrogate is a lower code unit than U+FFFD.
    keys.extend(["", "a", "aa", "b", "é", "🙂", "\u{fffd}"].map(string));
    keys.extend([vec![6, 0], vec![6, 2, 0, 255], vec![6, 1, 1]]);
    keys.extend([array(&[]), array(&[number(1.0)]), array(&[number(1.0), string("a")])]);
    keys.extend([array(&[number(2.0)]), array(&[array(&[]), number(9.0)])]);
    keys.push(array(&[array(&[number(0.0)])]));
    assert_rising(&Vec::from_iter(keys.iter().map(|key| [&[0, 1, 1, 1][..], key].concat())));

    let zero = |value| [vec![0, 1, 1, 1], number(value)].concat();
    assert!(IndexedDbComparator.compare(&zero(0.0), &zero(-0.0)).is_eq());
}

#[test]
fn ids_and_metadata_sort_by_value_and_index_entries_by_primary_key_before_version() {
    let entry = |indexed: &str, version: u8, primary: f64| {
        [vec![0, 1, 1, 30], string(indexed), vec![version], number(primary)].concat()
    };
    assert_rising(&[
        vec![0, 0, 0, 0, 0],
        vec![0, 0, 0, 0, 50, 1],
        vec![0, 0, 0, 0, 50, 1, 0],
        vec![0, 0, 0, 0, 201, 1, 0, b'o', 2, 0, b'a', 0, b'a'],
        vec![0, 0, 0, 0, 201, 1, 0, b'o', 1, 0, b'b'],
        vec![0, 1, 0, 0, 4],
        vec![0, 1, 0, 0, 50, 0xff, 1, 7],
        vec![0, 1, 0, 0, 50, 0x80, 2, 0],
        vec![0, 1, 0, 0, 100, 1, 30, 0],
        vec![0, 1, 0, 0, 200, 2, 0, b'a', 0, b'a'],
        vec![0, 1, 0, 0, 200, 1, 0, b'b'],
        [vec![0, 1, 1, 3], number(1.0)].concat(),
        entry("a", 9, 1.0),
        entry("a", 0, 2.0),
        entry("a", 1, 2.0),
        entry("b", 0, 0.0),
        [vec![0, 1, 255, 1], number(1.0)].concat(),
        [vec![4, 1, 0, 1, 1], number(1.0)].concat(),
        vec![0, 2, 0, 0, 4],
        vec![32, 0, 1, 0, 0, 4],
    ]);
}

#[test]
fn an_old_index_entry_without_a_primary_key_sorts_before_those_that_have_one() {
    let entry = |indexed: &str, rest: &[u8]| [&[0, 1, 1, 30], &string(indexed)[..], rest].concat();
    let whole = [vec![0], number(f64::NEG_INFINITY)].concat();
    for version in [&[][..], &[7]] {
        assert_rising(&[entry("a", &whole), entry("b", version), entry("b", &whole)]);
    }
    assert!(IndexedDbComparator.compare(&entry("b", &[]), &entry("b", &[7])).is_eq());
}

#[test]
fn the_ids_alone_sort_before_every_key_that_has_them() {
    for index in [1, 2, 3, 30] {
        let ids = vec![0, 1, 2, index];
        let lowest = [&ids[..], &[5]].concat();
        let of_earlier_store = [&[0, 1, 1, index][..], &string("z")].concat();
        assert!(IndexedDbComparator.compare(&ids, &lowest).is_lt());
        assert!(IndexedDbComparator.compare(&ids, &of_earlier_store).is_gt());
        assert!(!IndexedDbComparator::is_key(&ids));
    }
    assert!(IndexedDbComparator.compare(&[], &[0; 5]).is_lt());
}

#[test]
fn other_bytes_are_no_keys() {
    let record = [vec![0, 1, 1, 1], array(&[string("a"), number(1.0)])].concat();
    assert!((0..record.len()).all(|len| !IndexedDbComparator::is_key(&record[..len])));
    let nan = [vec![0, 1, 1, 1], number(f64::NAN)].concat();
    for key in [&b"user:1"[..], &[0; 8], &[0, 1, 1, 4, 5], &nan, &[&record[..], &[0]].concat()] {
        assert!(!IndexedDbComparator::is_key(key), "{key:?}");
    }
}

#[test]
fn a_deeply_nested_key_needs_no_deep_stack() {
    let key = [vec![0, 1, 1, 1], [4, 1].repeat(1 << 18), number(1.0)].concat();
    assert!(IndexedDbComparator::is_key(&key) && IndexedDbComparator.compare(&key, &key).is_eq());
}

fn near_key() -> impl Strategy<Value = Vec<u8>> {
    let ids = prop::sample::select(vec![&[][..], &[0, 0, 0, 0], &[0, 1, 1, 1], &[0, 1, 1, 30]]);
    let bytes = prop::collection::vec(prop::sample::select(&[0, 1, 4, 5, 6, 50, 201]), 0..7);
    (ids, bytes).prop_map(|(ids, bytes)| [ids, &bytes].concat())
}

proptest! {
    #[test]
    fn the_order_is_total_on_any_bytes(mut keys in prop::collection::vec(near_key(), 0..40)) {
        keys.sort_by(|a, b| IndexedDbComparator.compare(a, b));
        for (position, a) in keys.iter().enumerate() {
            for b in &keys[position..] {
                let order = IndexedDbComparator.compare(a, b);
                prop_assert!(order.is_le() && order.reverse() == IndexedDbComparator.compare(b, a));
            }
        }
    }
}
