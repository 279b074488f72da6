//! The order of keys.

use std::cmp::Ordering;
use std::fmt;
use std::sync::Arc;

/// The name under which LevelDB records its default order.
pub(crate) const BYTEWISE_NAME: &str = "leveldb.BytewiseComparator";

/// A total order of keys, in place of the default order of their bytes.
///
/// ```
/// use std::cmp::Ordering;
/// use stepwell::{Comparator, MemoryFileSystem, Options};
///
/// struct Descending;
///
/// impl Comparator for Descending {
///     fn name(&self) -> &str {
///         "example.Descending"
///     }
///     fn compare(&self, a: &[u8], b: &[u8]) -> Ordering {
///         b.cmp(a)
///     }
///     fn equal_keys_have_equal_bytes(&self) -> bool {
///         true
///     }
/// }
///
/// let options = Options::new().file_system(MemoryFileSystem::new());
/// let db = options.comparator(Descending).open("scores")?;
/// db.put("1", "low")?;
/// db.put("9", "high")?;
/// assert_eq!(db.iter().keys().next().transpose()?, Some(b"9".to_vec()));
/// # Ok::<(), stepwell::Error>(())
/// ```
pub trait Comparator: Send + Sync + 'static {
    /// The name stored in the database, which refuses to open under any other. Change it whenever
    /// the order changes.
    fn name(&self) -> &str;

    /// Orders two keys. Keys that compare equal are the same key.
    fn compare(&self, a: &[u8], b: &[u8]) -> Ordering;

    /// Whether only identical byte strings compare equal.
    ///
    /// A Bloom filter hashes bytes, so it would hide a key that is looked up under another
    /// spelling. The default filter is therefore off unless this returns `true`.
    fn equal_keys_have_equal_bytes(&self) -> bool {
        false
    }

    /// A short key that sorts after `start` and before `limit`, to make table indexes smaller.
    /// An answer outside those bounds is ignored.
    fn separator(&self, start: &[u8], limit: &[u8]) -> Option<Vec<u8>> {
        let _ = (start, limit);
        None
    }
}

impl<C: Comparator + ?Sized> Comparator for Arc<C> {
    fn name(&self) -> &str {
        (**self).name()
    }
    fn compare(&self, a: &[u8], b: &[u8]) -> Ordering {
        (**self).compare(a, b)
    }
    fn equal_keys_have_equal_bytes(&self) -> bool {
        (**self).equal_keys_have_equal_bytes()
    }
    fn separator(&self, start: &[u8], limit: &[u8]) -> Option<Vec<u8>> {
        (**self).separator(start, limit)
    }
}

/// The order of a database. Bytewise order is a case of its own so that it is inlined.
#[derive(Clone, Default)]
pub(crate) enum KeyOrder {
    #[default]
    Bytewise,
    Custom(Arc<dyn Comparator>),
}

impl KeyOrder {
    pub(crate) fn name(&self) -> &str {
        match self {
            Self::Bytewise => BYTEWISE_NAME,
            Self::Custom(comparator) => comparator.name(),
        }
    }

    #[inline]
    pub(crate) fn is_bytewise(&self) -> bool {
        matches!(self, Self::Bytewise)
    }

    pub(crate) fn equal_keys_have_equal_bytes(&self) -> bool {
        match self {
            Self::Bytewise => true,
            Self::Custom(comparator) => comparator.equal_keys_have_equal_bytes(),
        }
    }

    #[inline(always)]
    pub(crate) fn compare(&self, a: &[u8], b: &[u8]) -> Ordering {
        match self {
            Self::Bytewise => compare_bytes(a, b),
            Self::Custom(comparator) => comparator.compare(a, b),
        }
    }

    #[inline(always)]
    pub(crate) fn equal(&self, a: &[u8], b: &[u8]) -> bool {
        self.compare(a, b).is_eq()
    }

    /// Under bytewise order, a wide [`abbreviated_key`]: the first sixteen bytes. Two keys sort as
    /// these numbers do, unless the numbers are equal.
    #[inline(always)]
    pub(crate) fn abbreviate(&self, key: &[u8]) -> Option<u128> {
        self.is_bytewise().then(|| match key.first_chunk() {
            Some(first) => u128::from_be_bytes(*first),
            None => {
                let rest = key.get(8..).unwrap_or_default();
                u128::from(abbreviated_key(key)) << 64 | u128::from(abbreviated_key(rest))
            }
        })
    }

    /// A key shorter than `start` and strictly between it and `limit`; with no limit, after it.
    pub(crate) fn separator(&self, start: &[u8], limit: Option<&[u8]>) -> Option<Vec<u8>> {
        let candidate = match self {
            Self::Bytewise => {
                let shared = limit.map_or(0, |limit| common_prefix_len(start, limit));
                let last = shared + start[shared..].iter().position(|&byte| byte != 0xff)?;
                let mut short = start[..=last].to_vec();
                short[last] += 1;
                short
            }
            Self::Custom(comparator) => comparator.separator(start, limit?)?,
        };
        let fits = candidate.len() < start.len()
            && self.compare(start, &candidate).is_lt()
            && limit.is_none_or(|limit| self.compare(&candidate, limit).is_lt());
        fits.then_some(candidate)
    }
}

impl fmt::Debug for KeyOrder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(if self.is_bytewise() { "Bytewise" } else { "Custom" })
    }
}

/// `a.cmp(b)`, a word at a time. Most keys are so short that a call to `memcmp` costs more than
/// the comparison.
#[inline(always)]
pub(crate) fn compare_bytes(a: &[u8], b: &[u8]) -> Ordering {
    let len = a.len().min(b.len());
    let (a_start, b_start) = (&a[..len], &b[..len]);
    for (x, y) in a_start.as_chunks().0.iter().zip(b_start.as_chunks().0) {
        if x != y {
            return u64::from_be_bytes(*x).cmp(&u64::from_be_bytes(*y));
        }
    }
    // The last eight bytes hold what is left, after some that are equal.
    let end = |bytes: &[u8]| match bytes.last_chunk() {
        Some(word) => u64::from_be_bytes(*word),
        None => abbreviated_key(bytes),
    };
    end(a_start).cmp(&end(b_start)).then(a.len().cmp(&b.len()))
}

/// The first eight bytes, padded with zeros, as a number that sorts as they do.
#[inline(always)]
pub(crate) fn abbreviated_key(bytes: &[u8]) -> u64 {
    // Fewer bytes are read in pieces that may overlap, which needs no loop.
    let len = bytes.len();
    if let Some(word) = bytes.first_chunk() {
        u64::from_be_bytes(*word)
    } else if let (Some(first), Some(last)) = (bytes.first_chunk(), bytes.last_chunk()) {
        let [first, last] = [first, last].map(|half| u64::from(u32::from_be_bytes(*half)));
        first << 32 | last << (64 - 8 * len)
    } else if len > 0 {
        let byte = |at: usize| u64::from(bytes[at]) << (56 - 8 * at);
        byte(0) | byte(len / 2) | byte(len - 1)
    } else {
        0
    }
}

#[inline(always)]
pub(crate) fn common_prefix_len(a: &[u8], b: &[u8]) -> usize {
    let len = a.len().min(b.len());
    let ((a_words, a_rest), (b_words, b_rest)) = (a[..len].as_chunks(), b[..len].as_chunks());
    for (index, (x, y)) in a_words.iter().zip(b_words).enumerate() {
        let difference = u64::from_le_bytes(*x) ^ u64::from_le_bytes(*y);
        if difference != 0 {
            return 8 * index + difference.trailing_zeros() as usize / 8;
        }
    }
    8 * a_words.len() + a_rest.iter().zip(b_rest).take_while(|(x, y)| x == y).count()
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    fn key() -> impl Strategy<Value = Vec<u8>> {
        prop::collection::vec(prop_oneof![6 => Just(0), 1 => Just(2), 1 => Just(0xff)], 0..20)
    }

    proptest! {
        #[test]
        fn word_wise_routines_agree_with_byte_wise_ones(a in key(), b in key()) {
            prop_assert_eq!(compare_bytes(&a, &b), a.cmp(&b));
            let shared = a.iter().zip(&b).take_while(|(x, y)| x == y).count();
            prop_assert_eq!(common_prefix_len(&a, &b), shared);
            let by_abbreviation = KeyOrder::Bytewise.abbreviate(&a).cmp(&KeyOrder::Bytewise.abbreviate(&b));
            prop_assert!(by_abbreviation.is_eq() || by_abbreviation == a.cmp(&b));
        }
    }

    #[test]
    fn separators_are_short_and_lie_between_the_keys() {
        let between = |start: &[u8], limit| KeyOrder::Bytewise.separator(start, limit);
        assert_eq!(between(b"the quick", Some(b"the who")), Some(b"the r".to_vec()));
        assert_eq!(between(b"abc", Some(b"abd")), None);
        assert_eq!(between(b"ab", Some(b"abc")), None);
        assert_eq!(between(b"", Some(b"a")), None);
        assert_eq!(between(b"\xff\xff", None), None);
        assert_eq!(between(b"\xffabc", None), Some(b"\xffb".to_vec()));
    }
}
