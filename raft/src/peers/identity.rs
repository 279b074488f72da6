//! Which node of which cluster a directory is, and which directories its peers are.
//!
//! Raft is safe only if an id stands for one log for ever. So each directory gets a random number,
//! and a node remembers the number of every id that it has met or heard of. That tells a node that
//! has lost its disk from one that starts late, and tells apart two clusters made by the same line.

use std::collections::BTreeMap;
use std::io;
use std::sync::{Arc, Mutex};

use ring::digest::{SHA256, digest};
use serde::{Deserialize, Serialize};
use tokio::sync::watch;

use crate::blocking::{lock, unblock};
use crate::error::{Error, ErrorKind};
use crate::random;
use crate::storage::NodeRecord;

/// How a node came into its cluster.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Origin {
    Alone,
    /// It is one of these, which have ids and addresses.
    Founders(BTreeMap<u64, String>),
    Joined,
}

/// What a node says of itself in a handshake.
#[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Introduction {
    pub(super) id: u64,
    /// `None` while it waits to be added.
    cluster: Option<u64>,
    /// The number of each known id's directory, its own among them.
    directories: BTreeMap<u64, u64>,
}

#[derive(Clone, Serialize, Deserialize)]
struct Stored {
    node: Introduction,
    origin: Origin,
    seed: Seed,
    /// Why it must never run again. A restart might otherwise meet only peers that cannot tell.
    refusal: Option<String>,
}

impl Origin {
    pub(crate) fn has_other_founders(&self) -> bool {
        matches!(self, Self::Founders(founders) if founders.len() > 1)
    }
}

/// A node's part in a handshake. The number goes into its proof.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Side {
    Caller = 1,
    Callee = 2,
}

/// The database that a cluster starts from.
#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Seed {
    None,
    Copying,
    Copied,
}

pub(crate) struct Identity {
    record: Mutex<NodeRecord>,
    /// Changed only under the lock of `record`, and after that has the change.
    stored: Mutex<Stored>,
    is_new: bool,
    /// Set when a peer knows this node's id with another directory.
    displaced: watch::Sender<Option<Error>>,
}

impl Identity {
    /// It blocks, as do all calls that change the record.
    pub(crate) fn load(record: &NodeRecord) -> io::Result<Option<Self>> {
        Ok(record.load()?.map(|stored| Self::new(record, stored)))
    }

    pub(crate) fn create(
        record: &NodeRecord,
        id: u64,
        origin: Origin,
        seed: Seed,
    ) -> io::Result<Self> {
        let cluster = match &origin {
            Origin::Joined => None,
            // Founders must agree on the cluster's name before they have met.
            Origin::Founders(members) if origin.has_other_founders() && seed == Seed::None => {
                Some(name_of(members))
            }
            Origin::Founders(_) | Origin::Alone => Some(random::number()?),
        };
        let node = Introduction { id, cluster, directories: [(id, random::number()?)].into() };
        let stored = Stored { node, origin, seed, refusal: None };
        record.save(&stored)?;
        Ok(Self { is_new: true, ..Self::new(record, stored) })
    }

    fn new(record: &NodeRecord, stored: Stored) -> Self {
        let displaced = watch::Sender::new(None);
        Self {
            record: Mutex::new(record.clone()),
            stored: Mutex::new(stored),
            is_new: false,
            displaced,
        }
    }

    pub(crate) fn id(&self) -> u64 {
        lock(&self.stored).node.id
    }

    pub(crate) fn cluster(&self) -> Option<String> {
        lock(&self.stored).node.cluster.map(|name| format!("{name:016x}"))
    }

    pub(crate) fn origin(&self) -> Origin {
        lock(&self.stored).origin.clone()
    }

    /// Whether this run has created it.
    pub(crate) fn is_new(&self) -> bool {
        self.is_new
    }

    pub(crate) fn seed(&self) -> Seed {
        lock(&self.stored).seed
    }

    pub(crate) fn finish_seeding(&self) -> Result<(), Error> {
        self.change(|stored| Ok(Stored { seed: Seed::Copied, ..stored }))
    }

    pub(crate) fn refusal(&self) -> Option<String> {
        lock(&self.stored).refusal.clone()
    }

    pub(crate) fn refuse_for_good(&self, reason: String) -> Result<(), Error> {
        self.change(|stored| Ok(Stored { refusal: Some(reason), ..stored }))
    }

    fn change(&self, change: impl FnOnce(Stored) -> Result<Stored, Error>) -> Result<(), Error> {
        let record = lock(&self.record);
        let before = lock(&self.stored).clone();
        let stored = change(before)?;
        record.save(&stored).map_err(Error::io)?;
        *lock(&self.stored) = stored;
        Ok(())
    }

    pub(crate) fn knows(&self, id: u64) -> bool {
        lock(&self.stored).node.directories.contains_key(&id)
    }

    /// Returns when a peer has shown that this directory is not the one that its id stands for.
    pub(crate) async fn displaced(&self) -> Error {
        let mut displaced = self.displaced.subscribe();
        loop {
            if let Some(error) = displaced.borrow_and_update().clone() {
                return error;
            }
            // It cannot fail, since `self` has the sender.
            let _ = displaced.changed().await;
        }
    }

    pub(super) fn introduction(&self) -> Introduction {
        lock(&self.stored).node.clone()
    }

    /// Refuses `peer`, or else durably remembers it and those that it knows.
    pub(super) async fn admit(
        self: &Arc<Self>,
        peer: Introduction,
        side: Side,
    ) -> Result<(), Error> {
        let own = self.introduction();
        // Any other node that this one calls may be a mistaken address, and its word must not stop this one.
        if (side == Side::Callee || self.origin().has_other_founders())
            && let Err(error) = check_directory(&own, &peer)
        {
            self.displaced.send_replace(Some(error));
        }
        if merged(&own, &peer)? == own {
            return Ok(());
        }
        let this = self.clone();
        unblock(move || Ok(this.remember(&peer))).await.map_err(Error::io)?
    }

    fn remember(&self, peer: &Introduction) -> Result<(), Error> {
        self.change(|stored| Ok(Stored { node: merged(&stored.node, peer)?, ..stored }))
    }
}

/// What `own` knows once it has admitted `peer`. Both sides come to the same verdict.
fn merged(own: &Introduction, peer: &Introduction) -> Result<Introduction, Error> {
    check_directory(own, peer)?;
    check_directory(peer, own)?;
    if let (Some(ours), Some(theirs)) = (own.cluster, peer.cluster)
        && ours != theirs
    {
        let message = format!(
            "node {} is of cluster {theirs:016x}, and node {} of cluster {ours:016x}. Founders must \
             all list the same members. Any other node must join, with a new directory, and so must \
             the other founders if one starts from a database",
            peer.id, own.id
        );
        return Err(Error::new(ErrorKind::OtherCluster, message));
    }
    // Where the two differ about a third node, this node keeps what it knew.
    let mut directories = peer.directories.clone();
    directories.extend(&own.directories);
    Ok(Introduction { id: own.id, cluster: own.cluster.or(peer.cluster), directories })
}

fn check_directory(node: &Introduction, witness: &Introduction) -> Result<(), Error> {
    let (id, known) = (node.id, witness.directories.get(&node.id));
    if known.is_none() || known == node.directories.get(&id) {
        return Ok(());
    }
    let message = format!(
        "node {} knows another directory as node {id}. Either they are of two clusters, or node {id} \
         has lost its files, and must join again under an id that was never used",
        witness.id
    );
    Err(Error::new(ErrorKind::OtherCluster, message))
}

fn name_of(founders: &BTreeMap<u64, String>) -> u64 {
    let list: String = founders.iter().map(|(id, address)| format!("{id}={address},")).collect();
    let hash = digest(&SHA256, list.as_bytes());
    hash.as_ref()[..8].iter().fold(0, |name, &byte| name << 8 | u64::from(byte))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::encoding::{decode, encode};

    fn founders() -> BTreeMap<u64, String> {
        [(1, "a:1".into()), (2, "b:2".into())].into()
    }

    /// The fixtures have only a cluster of one, which started empty.
    #[test]
    fn every_kind_of_identity_is_stored_as_released() {
        let node = b"\x84\xa4node\x83\xa2id\x01\xa7cluster\x05\xabdirectories\x81\x01\x09";
        let kinds: [(_, _, _, &[u8]); 3] = [
            (Origin::Alone, Seed::Copying, None, b"\xa6origin\xa5Alone\xa4seed\xa7Copying\xa7refusal\xc0"),
            (Origin::Joined, Seed::None, Some("why"), b"\xa6origin\xa6Joined\xa4seed\xa4None\xa7refusal\xa3why"),
            (
                Origin::Founders(founders()),
                Seed::Copied,
                None,
                b"\xa6origin\x81\xa8Founders\x82\x01\xa3a:1\x02\xa3b:2\xa4seed\xa6Copied\xa7refusal\xc0",
            ),
        ];
        for (origin, seed, refusal, rest) in kinds {
            let bytes = [node, rest].concat();
            let stored: Stored = decode(&bytes).unwrap();
            assert!(stored.origin == origin && stored.seed == seed);
            assert_eq!(stored.refusal.as_deref(), refusal);
            assert_eq!(encode(&stored).unwrap(), bytes);
        }
    }

    /// The number is the start of `printf '1=a:1,2=b:2,' | sha256sum`.
    #[test]
    fn founders_of_any_release_give_their_cluster_the_same_name() {
        assert_eq!(name_of(&founders()), 0x872b_f03b_5b2c_190d);
    }
}
