//! Nodes of two releases meet during a rolling upgrade, so what goes over a link must not change. Much
//! of it is openraft's own types, which a new version of that crate could change unnoticed.
//!
//! Each `tests/fixtures/protocol-*` has two streams as a release sent them: `messages`, with every kind
//! of call and reply, and `snapshot`. `tests/library/handshake.rs` has what comes before those.

use std::fs;
use std::ops::Bound;
use std::path::{Path, PathBuf};
use std::time::Duration;

use openraft::entry::RaftEntry;
use openraft::impls::leader_id_adv::LeaderId;
use openraft::raft::{
    AppendEntriesRequest, SnapshotResponse, TransferLeaderError, TransferLeaderRequest,
    TransferLeaderResponse, VoteRequest, VoteResponse,
};
use openraft::storage::RaftStateMachine;
use openraft::type_config::alias::{EntryOf, LogIdOf};
use openraft::{BasicNode, LogId, RaftSnapshotBuilder, Vote};
use serde::Serialize;
use serde::de::DeserializeOwned;
use stepwell::MemoryFileSystem;
use stepwell_testkit::fixtures;

use super::call::{AppendReply, Call, MembershipChange, Peer, SnapshotReply};
use crate::encoding::{decode, encode};
use crate::error::{Error, ErrorKind, Result};
use crate::request::{Request, Written};
use crate::storage::{StateMachine, snapshot_meta};
use crate::type_config::{Membership, Types};

/// One message, with a way to read others of its type.
struct Sample {
    bytes: Vec<u8>,
    reencode: fn(&[u8]) -> Vec<u8>,
}

fn sample<T: Serialize + DeserializeOwned>(message: T) -> Sample {
    let reencode = |bytes: &[u8]| encode(&decode::<T>(bytes).unwrap()).unwrap();
    Sample { bytes: encode(&message).unwrap(), reencode }
}

fn reply<T: Serialize + DeserializeOwned>(message: T) -> Sample {
    sample(Ok::<_, Error>(message))
}

fn log_id(index: u64) -> LogIdOf<Types> {
    LogId::new(LeaderId { term: 3, node_id: 1 }, index)
}

/// Every kind of entry, and of request.
fn entries() -> Vec<EntryOf<Types>> {
    let members = [(1, BasicNode::new("a:1")), (2, BasicNode::new("b:2"))];
    let membership = Membership::new(vec![[1].into()], std::collections::BTreeMap::from(members));
    let mut with_id = Request::put("a", "1").if_absent("b").id("once");
    with_id.id.as_mut().unwrap().time = 1_800_000_000;
    vec![
        RaftEntry::new_membership(log_id(0), membership.unwrap()),
        RaftEntry::new_blank(log_id(1)),
        RaftEntry::new_normal(log_id(2), with_id),
        RaftEntry::new_normal(log_id(3), Request::delete("b").if_equal("a", "1")),
        RaftEntry::new_normal(log_id(4), Request::delete_range("b"..)),
        RaftEntry::new_normal(
            log_id(5),
            Request::delete_range((Bound::Excluded("a"), Bound::Included("z"))),
        ),
    ]
}

/// A new kind of message goes at the end.
fn samples() -> Vec<Sample> {
    let (vote, last) = (Vote::new_committed(3, 1), Some(log_id(5)));
    let time_limit = Duration::from_millis(1500);
    let change = |change| sample(Call::ChangeMembership(change, time_limit));
    let append =
        AppendEntriesRequest { vote, prev_log_id: None, entries: entries(), leader_commit: last };
    let vote_changed = TransferLeaderError::VoteChanged { expected: vote, actual: Vote::new(4, 2) };
    let written = Written { index: 5, is_repeat: true };
    let mut samples = vec![
        sample(Call::Append(append)),
        reply(AppendReply::Matches(last)),
        reply(AppendReply::Conflict(log_id(5), Some(vec![log_id(2)]))),
        reply(AppendReply::HigherVote(vote)),
        sample(Call::Vote(VoteRequest::new(Vote::new(4, 2), last))),
        sample(Call::PreVote(VoteRequest::new(Vote::new(4, 2), last))),
        reply(VoteResponse::<Types>::new(vote, last, true)),
        sample(Call::TransferLeader(TransferLeaderRequest::new(vote, 2, last))),
        reply::<TransferLeaderResponse<Types>>(Ok(())),
        reply::<TransferLeaderResponse<Types>>(Err(vote_changed)),
        sample(Call::Snapshot(vote)),
        reply(SnapshotReply::Working),
        reply(SnapshotReply::Installed(SnapshotResponse::new(vote))),
        sample(Call::Write(vec![Request::put("a", "1")], time_limit)),
        reply(vec![Ok(written), Err(Error::new(ErrorKind::ConditionFailed, "why"))]),
        sample(Call::ReadIndex),
        reply(5u64),
        change(MembershipChange::AddLearner(Peer { id: 2, address: "b:2".into() })),
        change(MembershipChange::Promote(2)),
        change(MembershipChange::Remove(2)),
        reply(()),
    ];
    for kind in [
        ErrorKind::RequestIdReused,
        ErrorKind::InvalidArgument,
        ErrorKind::TooLarge,
        ErrorKind::Busy,
        ErrorKind::Unavailable,
        ErrorKind::UnknownMember,
        ErrorKind::MembershipRefused,
        ErrorKind::OtherCluster,
        ErrorKind::Io,
        ErrorKind::Stopped,
    ] {
        samples.push(sample::<Result<()>>(Err(Error::new(kind, "why").in_doubt())));
    }
    samples
}

fn state_machine() -> StateMachine<Types> {
    StateMachine::with_file_system("node", MemoryFileSystem::new()).unwrap()
}

async fn write(set: &Path) {
    let mut messages = Vec::new();
    for sample in samples() {
        messages.extend((sample.bytes.len() as u32).to_be_bytes());
        messages.extend(sample.bytes);
    }
    fs::write(set.join("messages"), messages).unwrap();

    let (mut leader, mut sent) = (state_machine(), Vec::new());
    let entries = entries().into_iter().map(|entry| Ok((entry, None)));
    leader.apply(futures_util::stream::iter(entries)).await.unwrap();
    let snapshot = leader.get_snapshot_builder().await.build_snapshot().await.unwrap();
    snapshot.snapshot.send(&mut sent).await.unwrap();
    fs::write(set.join("snapshot"), sent).unwrap();
}

/// The messages in `set`, without their lengths.
fn messages_in(set: &Path) -> Vec<Vec<u8>> {
    let (stream, mut messages) = (fs::read(set.join("messages")).unwrap(), Vec::new());
    let mut rest = &stream[..];
    while let Some((len, after)) = rest.split_first_chunk() {
        let message;
        (message, rest) = after.split_at(u32::from_be_bytes(*len) as usize);
        messages.push(message.to_vec());
    }
    messages
}

fn shown(bytes: &[u8]) -> String {
    bytes.escape_ascii().to_string()
}

async fn check(set: &Path) {
    for (message, sample) in messages_in(set).iter().zip(samples()) {
        assert_eq!(shown(&(sample.reencode)(message)), shown(&sample.bytes));
    }

    let mut follower = state_machine();
    let sent = fs::read(set.join("snapshot")).unwrap();
    let checkpoint = follower.data().receive(&mut &sent[..]).await.unwrap();
    let meta = snapshot_meta::<Types>(&checkpoint).unwrap();
    assert_eq!(meta.last_log_id, Some(log_id(5)));
    assert_eq!(meta.last_membership.nodes().count(), 2);
    follower.install_snapshot(&meta, checkpoint).await.unwrap();
    let pairs: Vec<_> = follower.data().snapshot().iter().map(Result::unwrap).collect();
    assert_eq!(pairs, [(b"a".to_vec(), b"1".to_vec())]);
}

/// The oldest first.
fn released_sets() -> Vec<PathBuf> {
    fixtures::released(env!("CARGO_MANIFEST_DIR"), "protocol-")
}

#[tokio::test]
async fn what_each_release_sent_is_understood() {
    for set in released_sets() {
        check(&set).await;
    }
}

/// A change that earlier releases can read, such as a field that they skip, needs a new fixture.
#[test]
fn messages_are_byte_for_byte_those_of_the_newest_fixture() {
    let released = messages_in(released_sets().last().unwrap());
    assert_eq!(released.len(), samples().len());
    for (message, sample) in released.iter().zip(samples()) {
        assert_eq!(shown(&sample.bytes), shown(message));
    }
}

/// With `STEPWELL_NEW_PROTOCOL=<new directory>`, this leaves the streams there to be committed.
#[tokio::test]
async fn what_this_version_sends_is_understood() {
    let scratch = tempfile::tempdir().unwrap();
    let set =
        std::env::var_os("STEPWELL_NEW_PROTOCOL").map_or(scratch.path().join("set"), PathBuf::from);
    fs::create_dir(&set).unwrap();
    write(&set).await;
    check(&set).await;
}
