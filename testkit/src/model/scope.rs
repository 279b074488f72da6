//! What a key space should do to keys and values.

use std::time::Duration;

use stepwell::{Db, Keyspace};

use super::profile::{Profile, Range, Write};
use super::{Clock, Model, clock};
use crate::Pairs;
use crate::random::Rng;

/// The prefixes of a key space and of those nested in it. Some have keys that plain writes make too.
const NESTINGS: [&[&[u8]]; 5] =
    [&[b"s/"], &[b"s/", b"t/"], &[b"s", b""], &[b"\xff"], &[b"k", b"1", b"0"]];
/// About how many keys a key space has.
const KEYS: usize = 120;

/// A whole database or a key space, beside its model.
pub(super) struct Scope {
    /// `None` for the database itself.
    pub(super) keyspace: Option<Keyspace>,
    pub(super) prefix: Vec<u8>,
    /// Draws keys without the prefix.
    pub(super) profile: Profile,
    /// With the lifetime in milliseconds.
    expiry: Option<(Clock, u64)>,
}

impl Scope {
    pub(super) fn whole(profile: Profile) -> Self {
        Self { keyspace: None, prefix: Vec::new(), profile, expiry: None }
    }

    /// A key space among the profile's own keys.
    pub(super) fn random(db: &Db, profile: Profile, rng: &mut Rng) -> Self {
        let nesting = NESTINGS[rng.usize(..NESTINGS.len())];
        let prefix = [profile.key_space.as_slice(), &nesting.concat()].concat();
        let keyspace = if rng.bool() {
            db.keyspace(&prefix)
        } else {
            let outermost = db.keyspace(profile.key_space.as_slice());
            nesting.iter().fold(outermost, |outer, prefix| outer.keyspace(prefix))
        };
        let profile = Profile { key_space: None, keys: KEYS, ..profile };
        Self { keyspace: Some(keyspace), prefix, profile, expiry: None }
    }

    /// The caller must hold the clock while it uses the result.
    pub(super) fn expiring(&self, clock: &Clock, lifetime: u64) -> Self {
        Self {
            keyspace: Some(self.keyspace().expiring(Duration::from_millis(lifetime))),
            prefix: self.prefix.clone(),
            profile: self.profile,
            expiry: Some((clock.clone(), lifetime)),
        }
    }

    pub(super) fn keyspace(&self) -> &Keyspace {
        self.keyspace.as_ref().expect("a key space")
    }

    /// The key in the database.
    pub(super) fn key(&self, key: &[u8]) -> Vec<u8> {
        [&self.prefix, key].concat()
    }

    /// The write in the database, if it is made now.
    pub(super) fn stored(&self, (key, value): &Write) -> Write {
        let key = self.key(key);
        let value = value.as_ref().map(|value| match &self.expiry {
            Some((clock, lifetime)) => clock::frame(&key, clock.now() + lifetime, value),
            None => value.clone(),
        });
        (key, value)
    }

    pub(super) fn all_stored(&self, writes: &[Write]) -> Vec<Write> {
        writes.iter().map(|write| self.stored(write)).collect()
    }

    /// What it shows of the database's pair.
    pub(super) fn shown<'a>(&self, key: &[u8], stored: &'a [u8]) -> Option<&'a [u8]> {
        match &self.expiry {
            Some((clock, _)) => clock::shown(key, stored, clock.now()),
            None => Some(stored),
        }
    }

    /// What it shows of a database that has exactly `pairs`.
    pub(super) fn view<'a>(
        &self,
        pairs: impl IntoIterator<Item = &'a (Vec<u8>, Vec<u8>)>,
    ) -> Model {
        let shown = pairs.into_iter().filter_map(|(key, stored)| {
            let own_key = key.strip_prefix(&self.prefix[..])?;
            Some((own_key.to_vec(), self.shown(key, stored)?.to_vec()))
        });
        Model::exactly(self.profile, &shown.collect::<Pairs>())
    }

    /// The deletes in the database that a range delete here amounts to.
    pub(super) fn deletes_in(&self, range: &Range, model: &Model) -> Vec<Write> {
        let pairs = self.view(model.iter()).range(range);
        pairs.iter().map(|(key, _)| (self.key(key), None)).collect()
    }

    pub(super) fn random_writes(&self, most: usize, rng: &mut Rng) -> Vec<Write> {
        (0..rng.usize(..=most)).map(|_| self.profile.random_write(rng)).collect()
    }
}
