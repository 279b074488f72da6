//! Telling the kind of a database from its records.

use std::ops::ControlFlow;
use std::path::{Path, PathBuf};

use stepwell::inspect::Inspector;
use stepwell::{Comparator, IndexedDbComparator};

use super::kind::Kind;
use super::{bedrock, chainstate, json_values, web_storage};
use crate::keys;

/// How many records are asked.
const SAMPLE: usize = 1000;

type KeyTest = fn(&[u8]) -> bool;

const KEY_TESTS: [(Kind, KeyTest); 5] = [
    (Kind::IndexedDb, IndexedDbComparator::is_key),
    (Kind::LocalStorage, web_storage::is_local_key),
    (Kind::SessionStorage, web_storage::is_session_key),
    (Kind::Chainstate, chainstate::is_key),
    (Kind::Bedrock, bedrock::is_key),
];

impl Kind {
    /// The kind of the database that `inspector` reads, or [`Auto`](Self::Auto) if it is of none.
    pub fn of(inspector: &Inspector) -> Self {
        by_records(inspector, &directory_of(inspector))
    }
}

/// The database's directory, or that which a lone file lies in.
pub(super) fn directory_of(inspector: &Inspector) -> PathBuf {
    let mut path = std::path::absolute(inspector.path()).unwrap_or(inspector.path().into());
    if inspector.lone_file().is_some() {
        path.pop();
    }
    path
}

/// The kind that most of the first records fit. `dir` is the database's directory.
fn by_records(inspector: &Inspector, dir: &Path) -> Kind {
    let is_indexed_db = |name: Vec<u8>| name == IndexedDbComparator.name().as_bytes();
    let named_order = inspector.comparator().ok().map(is_indexed_db);
    if named_order == Some(true) {
        return Kind::IndexedDb;
    }
    let (mut sampled, mut votes, mut values, mut json) = (0, [0; KEY_TESTS.len()], 0, 0);
    let _ = inspector.history(.., |record, _| {
        // Too many programs have such a key.
        if record.key.eq_ignore_ascii_case(b"version") {
            return ControlFlow::Continue(());
        }
        sampled += 1;
        for ((_, fits), count) in KEY_TESTS.iter().zip(&mut votes) {
            *count += usize::from(fits(record.key));
        }
        // Bare digits are JSON too, and prove nothing.
        if let Some(value) = record.value.filter(|value| !value.iter().all(u8::is_ascii_digit)) {
            values += 1;
            json += usize::from(json_values::is_json(value));
        }
        if sampled < SAMPLE { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
    });
    for (&(kind, _), count) in KEY_TESTS.iter().zip(votes) {
        let is_possible = || match kind {
            Kind::IndexedDb => named_order.is_none(),
            // Any program may have keys such as `map-1-name`, and any bytes pass for UTF-16.
            Kind::SessionStorage => dir.ends_with("Session Storage") || has_namespace(inspector),
            _ => true,
        };
        if 2 * count > sampled && is_possible() {
            return kind;
        }
    }
    match sampled {
        0 if dir.ends_with("Local Storage/leveldb") => Kind::LocalStorage,
        0 if dir.ends_with("Session Storage") => Kind::SessionStorage,
        _ if 2 * json > values => Kind::Json,
        _ => Kind::Auto,
    }
}

fn has_namespace(inspector: &Inspector) -> bool {
    let mut is_found = false;
    let _ = inspector.history(keys::with_prefix(web_storage::NAMESPACE), |record, _| {
        is_found = web_storage::is_session_key(record.key);
        ControlFlow::Break(())
    });
    is_found
}
