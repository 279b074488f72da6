//! `idb_cmp1` is a total order on any bytes.
#![no_main]

use stepwell::{Comparator, IndexedDbComparator};

libfuzzer_sys::fuzz_target!(|input: (Vec<u8>, [Vec<u8>; 3])| {
    let (shared, ends) = input;
    let mut keys = ends.map(|end| [shared.clone(), end].concat());
    keys.sort_by(|a, b| IndexedDbComparator.compare(a, b));
    for (a, b) in [(0, 1), (1, 2), (0, 2)].map(|(a, b)| (&keys[a], &keys[b])) {
        let order = IndexedDbComparator.compare(a, b);
        assert!(order.is_le() && IndexedDbComparator.compare(b, a) == order.reverse());
        assert!(order.is_lt() || IndexedDbComparator::is_key(a) == IndexedDbComparator::is_key(b));
    }
});
