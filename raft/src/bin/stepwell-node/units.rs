//! Times and sizes on the command line.

use std::time::Duration;

const MILLISECONDS: [(&str, u64); 3] = [("ms", 1), ("s", 1000), ("m", 60_000)];
/// The units that `stepwell keep-changes` takes too. Their case does not matter.
const BYTES: [(&str, u64); 9] = [
    ("", 1),
    ("k", 1 << 10),
    ("kib", 1 << 10),
    ("m", 1 << 20),
    ("mib", 1 << 20),
    ("g", 1 << 30),
    ("gib", 1 << 30),
    ("t", 1 << 40),
    ("tib", 1 << 40),
];

/// Keeps sums of times and instants far from overflow.
const MAX_DURATION: Duration = Duration::from_secs(24 * 60 * 60);

pub(crate) fn duration(text: &str) -> Result<Duration, &'static str> {
    match quantity(text, &MILLISECONDS).map(Duration::from_millis) {
        None => Err("give a whole number with ms, s or m, such as 500ms"),
        Some(time) if time.is_zero() || time > MAX_DURATION => Err("give between 1 ms and a day"),
        Some(time) => Ok(time),
    }
}

pub(crate) fn size(text: &str) -> Result<u64, &'static str> {
    quantity(&text.to_ascii_lowercase(), &BYTES)
        .ok_or("give a whole number of bytes, KiB, MiB, GiB or TiB, such as 64MiB")
}

fn quantity(text: &str, units: &[(&str, u64)]) -> Option<u64> {
    let unit = text.trim_start_matches(|c: char| c.is_ascii_digit());
    let number: u64 = text.strip_suffix(unit)?.parse().ok()?;
    let (_, factor) = units.iter().find(|(name, _)| *name == unit.trim())?;
    number.checked_mul(*factor)
}
