//! Small random choices.

use stepwell_testkit::random::Rng;

pub(super) fn one_in(rng: &mut Rng, count: usize) -> bool {
    rng.usize(..count) == 0
}

/// `text`, or else nothing.
pub(super) fn sometimes(rng: &mut Rng, count: usize, text: &str) -> String {
    if one_in(rng, count) { text.into() } else { String::new() }
}

pub(super) fn choose<'a, T>(rng: &mut Rng, choices: &'a [T]) -> &'a T {
    &choices[rng.usize(..choices.len())]
}
