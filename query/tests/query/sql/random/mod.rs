//! Random statements that mean the same here and in SQLite, whatever plan either chooses.

mod chance;
mod expr;
mod select;
mod write;

use chance::one_in;
pub(super) use select::{Select, select};
use stepwell_testkit::random::Rng;
pub(super) use write::{Write, alter, create_table, write};

use crate::random::pick;

/// Puts some of the letters outside strings in upper case.
pub(super) fn mix_case(rng: &mut Rng, sql: &str) -> String {
    let (rarity, mut is_quoted) = (pick(rng, &[1, 3, 1000]), false);
    let mix = |letter: char| {
        is_quoted ^= letter == '\'';
        if !is_quoted && one_in(rng, rarity) { letter.to_ascii_uppercase() } else { letter }
    };
    sql.chars().map(mix).collect()
}
