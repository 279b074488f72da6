//! The state machine's own records, under the reserved prefix.

use std::io;

use openraft::type_config::alias::{LogIdOf, SnapshotMetaOf, StoredMembershipOf};
use openraft::{RaftTypeConfig, SnapshotMeta};
use stepwell::{Db, WriteBatch};

use crate::encoding::encode;
use crate::request::RESERVED_PREFIX;
use crate::storage::format::read_record;

const APPLIED: &[u8] = b"applied";
const CLUSTER: &[u8] = b"cluster";
const FORMAT: &[u8] = b"format";
const MEMBERSHIP: &[u8] = b"membership";

pub(super) fn reserved_key(name: &[u8]) -> Vec<u8> {
    [RESERVED_PREFIX, name].concat()
}

pub(super) fn format_key() -> Vec<u8> {
    reserved_key(FORMAT)
}

pub(super) fn cluster_key() -> Vec<u8> {
    reserved_key(CLUSTER)
}

pub(super) fn put_applied<C: RaftTypeConfig>(
    batch: &mut WriteBatch,
    log_id: &LogIdOf<C>,
) -> io::Result<()> {
    batch.put(reserved_key(APPLIED), encode(log_id)?);
    Ok(())
}

pub(super) fn put_membership<C: RaftTypeConfig>(
    batch: &mut WriteBatch,
    membership: &StoredMembershipOf<C>,
) -> io::Result<()> {
    batch.put(reserved_key(MEMBERSHIP), encode(membership)?);
    Ok(())
}

/// The last entry and the last membership that `db` has applied. Nothing may write to it meanwhile.
pub(super) fn read_meta<C: RaftTypeConfig>(db: &Db) -> io::Result<SnapshotMetaOf<C>> {
    Ok(SnapshotMeta {
        last_log_id: read_record(db, &reserved_key(APPLIED))?,
        last_membership: read_record(db, &reserved_key(MEMBERSHIP))?.unwrap_or_default(),
    })
}
