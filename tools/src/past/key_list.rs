//! A message about some keys.

use crate::escape;

/// Counts keys, and keeps the first few for a message.
#[derive(Debug, Default)]
pub struct KeyList {
    count: u64,
    first: Vec<String>,
}

impl KeyList {
    const SHOWN: usize = 10;

    /// Adds a key.
    pub fn push(&mut self, key: &[u8]) {
        self.count += 1;
        if self.first.len() < Self::SHOWN {
            self.first.push(escape::excerpt(key, 200));
        }
    }

    /// The count, then `what` is true of them, then a line for each key. `None` if there are none.
    pub fn describe(&self, what: &str) -> Option<String> {
        let more = self.count - self.first.len() as u64;
        let more = (more > 0).then(|| format!("and {more} more"));
        let lines = self.first.iter().chain(&more).fold(String::new(), |all, it| all + "\n  " + it);
        (self.count > 0).then(|| format!("{} {what}:{lines}", escape::count(self.count, "key")))
    }
}
