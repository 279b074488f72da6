//! What the tests of the storage share: a Raft type configuration, and entries for it.

use std::io;

use futures_util::stream;
use openraft::entry::RaftEntry;
use openraft::impls::leader_id_adv::LeaderId;
use openraft::storage::RaftStateMachine;
use openraft::type_config::alias::{EntryOf, LogIdOf, SnapshotOf};
use openraft::{LogId, RaftSnapshotBuilder};
use stepwell::Snapshot;
use stepwell_raft::Request;
use stepwell_raft::storage::{self, Checkpoint, Response};
use stepwell_testkit::Pairs;
use stepwell_testkit::disk::Disk;

openraft::declare_raft_types!(pub(crate) Types: D = Request, R = Response);

pub(crate) type StateMachine = storage::StateMachine<Types>;

pub(crate) fn log_id(term: u64, index: u64) -> LogIdOf<Types> {
    LogId::new(LeaderId { term, node_id: 1 }, index)
}

pub(crate) fn entry(index: u64, request: Request) -> EntryOf<Types> {
    RaftEntry::new_normal(log_id(1, index), request)
}

pub(crate) fn open(disk: &Disk) -> StateMachine {
    StateMachine::with_file_system("node", disk.clone()).unwrap()
}

/// Applies `requests` as the entries from `first` on.
pub(crate) async fn apply(
    machine: &mut StateMachine,
    first: u64,
    requests: &[Request],
) -> io::Result<()> {
    let entries: Vec<_> =
        (first..).zip(requests).map(|(index, it)| Ok((entry(index, it.clone()), None))).collect();
    machine.apply(stream::iter(entries)).await
}

/// How many entries it has applied.
pub(crate) async fn applied(machine: &mut StateMachine) -> u64 {
    machine.applied_state().await.unwrap().0.map_or(0, |last| last.index + 1)
}

pub(crate) async fn build_snapshot(
    machine: &mut StateMachine,
) -> io::Result<SnapshotOf<Types, Checkpoint>> {
    machine.get_snapshot_builder().await.build_snapshot().await
}

pub(crate) fn pairs(snapshot: &Snapshot) -> Pairs {
    snapshot.iter().collect::<Result<_, _>>().unwrap()
}

pub(crate) fn text(snapshot: &Snapshot) -> String {
    let shown = |(key, value): &(Vec<u8>, Vec<u8>)| {
        format!("{}={}", key.escape_ascii(), value.escape_ascii())
    };
    pairs(snapshot).iter().map(shown).collect::<Vec<_>>().join(" ")
}

/// For tests that take a seed, whose closure is not async.
pub(crate) fn block_on<T>(test: impl Future<Output = T>) -> T {
    tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap().block_on(test)
}
