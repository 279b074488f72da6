//! A write, as a caller builds it and as the Raft log carries it.

use std::fmt;
use std::ops::Bound;
use std::time::{SystemTime, UNIX_EPOCH};

use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;
use stepwell::{KeyRange, WriteBatch};

use crate::error::{Error, ErrorKind, Result};

/// The most bytes in one request. Each put, delete and condition counts its key, its value and 32 more.
pub const MAX_REQUEST_SIZE: usize = 8 << 20;

/// The most bytes in a [request id](Request::id).
pub const MAX_REQUEST_ID_LEN: usize = 128;

/// A node keeps its own records under this prefix. No request changes them, and no snapshot shows them.
///
/// It is 33 bytes of `0xff`. So the keys under it are the last of all, and a range delete that
/// spares them is still one range; and the greatest number of 256 bits is still a user's key.
pub const RESERVED_PREFIX: &[u8] = &[0xff; 33];

/// What an item takes in memory and in the log beside its bytes, roughly.
const ITEM_OVERHEAD: usize = 32;

/// One atomic change of the replicated pairs: a batch, which may have conditions, or a range delete.
///
/// ```
/// use stepwell_raft::Request;
///
/// let take_lock = Request::put("lock", "worker 7").if_absent("lock").id("worker 7, attempt 1");
/// let drop_logs = Request::delete_range("log/2025".."log/2026");
/// ```
#[derive(Clone, Debug, Serialize, Deserialize)]
#[must_use]
// A node that skipped a field of a later release would apply another request than its peers.
#[serde(deny_unknown_fields)]
pub struct Request {
    pub(crate) change: Change,
    #[serde(default, skip_serializing_if = "Vec::is_empty", rename = "if")]
    pub(crate) conditions: Vec<Pair>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) id: Option<RequestId>,
}

/// A key with a value or, for a delete or an absent key, without.
pub(crate) type Pair = (ByteBuf, Option<ByteBuf>);

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum Change {
    Batch(Vec<Pair>),
    DeleteRange(Bound<ByteBuf>, Bound<ByteBuf>),
    /// Stands for a batch that cannot be written, since building a request does not fail.
    Refused {
        is_too_large: bool,
        reason: String,
    },
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct RequestId {
    pub(crate) bytes: ByteBuf,
    /// Seconds since 1970. The time is in the log, so that every node forgets the id at the same entry.
    pub(crate) time: u64,
}

/// A request that has been committed and applied.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Written {
    /// Its index in the Raft log. Writes that wait at the same time may share one, and a write that
    /// begins later has a greater one.
    pub index: u64,
    /// Whether its id had been applied before, at that index, so that nothing changed now.
    pub is_repeat: bool,
}

impl Request {
    /// The puts and deletes of `batch`.
    pub fn batch(batch: &WriteBatch) -> Self {
        Self::of(match batch.check() {
            Ok(()) => Change::Batch(batch.iter().map(|(key, value)| pair(key, value)).collect()),
            Err(error) => Change::Refused {
                is_too_large: error.kind() == stepwell::ErrorKind::TooLarge,
                reason: error.to_string(),
            },
        })
    }

    /// A batch of one put.
    pub fn put(key: impl AsRef<[u8]>, value: impl AsRef<[u8]>) -> Self {
        Self::of(Change::Batch(vec![pair(key.as_ref(), Some(value.as_ref()))]))
    }

    /// A batch of one delete.
    pub fn delete(key: impl AsRef<[u8]>) -> Self {
        Self::of(Change::Batch(vec![pair(key.as_ref(), None)]))
    }

    /// Deletes every pair in `range`. It takes no condition: it cannot commit together with the
    /// applied index, so a crash may make a node do it twice, and a condition might then differ.
    pub fn delete_range(range: impl KeyRange) -> Self {
        let (start, end) = range.bounds();
        Self::of(Change::DeleteRange(start.map(ByteBuf::from), end.map(ByteBuf::from)))
    }

    fn of(change: Change) -> Self {
        Self { change, conditions: Vec::new(), id: None }
    }

    /// Writes nothing unless `key` has exactly `value`.
    pub fn if_equal(mut self, key: impl AsRef<[u8]>, value: impl AsRef<[u8]>) -> Self {
        self.conditions.push(pair(key.as_ref(), Some(value.as_ref())));
        self
    }

    /// Writes nothing if `key` has a value.
    pub fn if_absent(mut self, key: impl AsRef<[u8]>) -> Self {
        self.conditions.push(pair(key.as_ref(), None));
        self
    }

    /// Makes the request safe to retry, on any node. Only the first request with this id is applied,
    /// and the others get its outcome, be that a failed condition.
    ///
    /// An id is remembered until a million others have followed it, and for ten minutes at least.
    pub fn id(mut self, id: impl AsRef<[u8]>) -> Self {
        self.id = Some(RequestId { bytes: ByteBuf::from(id.as_ref()), time: 0 });
        self.sent_now()
    }

    /// Starts the time for which its id is remembered.
    pub(crate) fn sent_now(mut self) -> Self {
        if let Some(id) = &mut self.id {
            id.time = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_secs();
        }
        self
    }

    /// Moves the writes of `later` to its end, if both are batches with no condition and no id.
    pub(crate) fn absorb(&mut self, later: &mut Self) -> bool {
        match (self.plain_writes(), later.plain_writes()) {
            (Some(writes), Some(later)) => writes.append(later),
            _ => return false,
        }
        true
    }

    fn plain_writes(&mut self) -> Option<&mut Vec<Pair>> {
        match &mut self.change {
            Change::Batch(writes) if self.conditions.is_empty() && self.id.is_none() => {
                Some(writes)
            }
            _ => None,
        }
    }

    /// As [`MAX_REQUEST_SIZE`] counts.
    pub(crate) fn size(&self) -> usize {
        self.items()
            .map(|(key, value)| ITEM_OVERHEAD + key.len() + value.map_or(0, <[u8]>::len))
            .sum()
    }

    /// Every node's state machine asks this too, so what it accepts may never differ between releases.
    pub(crate) fn check(&self) -> Result<()> {
        match &self.change {
            Change::Refused { is_too_large: true, reason } => {
                return Err(Error::new(ErrorKind::TooLarge, reason));
            }
            Change::Refused { reason, .. } => return Err(Error::invalid(reason)),
            Change::DeleteRange(..) if !self.conditions.is_empty() => {
                return Err(Error::invalid("a range delete takes no condition"));
            }
            Change::DeleteRange(..) => {}
            Change::Batch(_) if self.items().any(|(key, _)| key.starts_with(RESERVED_PREFIX)) => {
                return Err(Error::invalid("keys that start with 33 bytes of 0xff are reserved"));
            }
            Change::Batch(_) => {}
        }
        if let Some(len) = self.id.as_ref().map(|id| id.bytes.len())
            && !(1..=MAX_REQUEST_ID_LEN).contains(&len)
        {
            let limit = MAX_REQUEST_ID_LEN;
            return Err(Error::invalid(format!("a request id has 1 to {limit} bytes, not {len}")));
        }
        let size = self.size();
        if size > MAX_REQUEST_SIZE {
            let message =
                format!("the request has {size} bytes, and the limit is {MAX_REQUEST_SIZE}");
            return Err(Error::new(ErrorKind::TooLarge, message));
        }
        Ok(())
    }

    /// Tells a retry from another request that has the same id by mistake. It is stored.
    pub(crate) fn fingerprint(&self) -> u32 {
        let mut crc = crc32fast::Hasher::new();
        crc.update(&[u8::from(matches!(self.change, Change::Batch(_)))]);
        crc.update(&(self.conditions.len() as u64).to_be_bytes());
        for bytes in self.items().flat_map(|(key, value)| [Some(key), value]) {
            crc.update(&bytes.map_or(u64::MAX, |it| it.len() as u64).to_be_bytes());
            crc.update(bytes.unwrap_or_default());
        }
        crc.finalize()
    }

    /// The writes or the bounds, and then the conditions. A bound has its kind for a value.
    fn items(&self) -> impl Iterator<Item = (&[u8], Option<&[u8]>)> {
        let (writes, bounds) = match &self.change {
            Change::Batch(writes) => (&writes[..], None),
            Change::DeleteRange(start, end) => (&[][..], Some([start, end])),
            Change::Refused { .. } => (&[][..], None),
        };
        let bounds = bounds.into_iter().flatten().map(|bound| match bound {
            Bound::Included(key) => (&key[..], Some(&b"="[..])),
            Bound::Excluded(key) => (&key[..], Some(&b""[..])),
            Bound::Unbounded => (&[][..], None),
        });
        let pairs = writes.iter().chain(&self.conditions);
        bounds.chain(pairs.map(|(key, value)| (&key[..], value.as_ref().map(|it| &it[..]))))
    }
}

fn pair(key: &[u8], value: Option<&[u8]>) -> Pair {
    (ByteBuf::from(key), value.map(ByteBuf::from))
}

impl From<&WriteBatch> for Request {
    fn from(batch: &WriteBatch) -> Self {
        Self::batch(batch)
    }
}

impl From<WriteBatch> for Request {
    fn from(batch: WriteBatch) -> Self {
        Self::batch(&batch)
    }
}

/// For openraft's traces. It shows no key and no value.
impl fmt::Display for Request {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.change {
            Change::Batch(writes) => write!(f, "a batch of {} writes", writes.len()),
            Change::DeleteRange(..) => f.write_str("a range delete"),
            Change::Refused { .. } => f.write_str("a refused batch"),
        }
    }
}
