//! The result of one side of a comparison.

use stepwell_query::{Row, Value};

pub(crate) type Outcome<T> = Result<T, Box<dyn std::error::Error>>;

/// What both sides of a comparison must agree on.
#[derive(Debug, Default, PartialEq)]
pub(crate) struct Digest {
    pub(crate) rows: u64,
    pub(crate) sum: u64,
}

impl Digest {
    /// Rounded, because a sum's last digits depend on the order of its terms.
    pub(crate) fn cents(money: f64) -> u64 {
        (money * 100.0).round() as u64
    }

    pub(crate) fn add(&mut self, row: &Row) {
        self.rows += 1;
        for value in row.values() {
            self.sum += match value {
                Value::Integer(integer) => *integer as u64,
                Value::Float(float) => Digest::cents(*float),
                Value::Text(text) => text.len() as u64,
                _ => 0,
            };
        }
    }
}
