//! Gathers a node's waiting writes into groups, and takes each group to the leader, here or elsewhere.
//!
//! A round of replication costs a sync on each node and several wake-ups, however few writes it has. So the
//! writes that come during a round wait for the next. That also bounds what Raft holds of them, which
//! it would otherwise keep after their writers have given up.

use std::sync::{Arc, Mutex, Weak};
use std::time::Duration;

use tokio::sync::{mpsc, oneshot};
use tokio::task::JoinSet;
use tokio::time::{Instant, timeout_at};

use super::leader;
use super::router::{Leader, Router, timed_out};
use crate::blocking::lock;
use crate::error::{Error, Result};
use crate::peers::{Call, Link, Peer};
use crate::request::{MAX_REQUEST_SIZE, Request, Written};

/// The bytes after which a group takes no further write. A full group gains nothing by waiting, so
/// this many of those go at once.
const GROUP_SIZE: usize = 1 << 20;
const FULL_GROUPS_AT_ONCE: usize = 4;

/// Each yield runs the tasks that are ready and polls the sockets, which takes microseconds if there is
/// nothing to do. With 64 writers, 3 gave a tenth less throughput than 8, and 20 no more.
const YIELDS: usize = 8;
/// On a runtime that is busy with other work, the yields end after about the time of a round.
const LONGEST_DELAY: Duration = Duration::from_millis(2);

/// However patient its writers are, a forwarded group holds up the next for no longer than this. Its link may be dead.
pub(super) const FORWARD_TIMEOUT: Duration = Duration::from_secs(30);

type Reply = oneshot::Sender<Result<Written>>;

struct Waiting {
    /// The writer owns it until it is taken into a group. So a writer that gives up frees its bytes,
    /// and knows whether they have left.
    request: Weak<Mutex<Option<Request>>>,
    reply: Reply,
    source: Source,
    deadline: Instant,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Source {
    Caller,
    /// A follower's write is never passed on. If that follower leads by now, each of the two nodes
    /// would wait for the other's round.
    Follower,
}

#[derive(Clone)]
pub(super) struct Proposer(mpsc::UnboundedSender<Waiting>);

/// A write in the queue. Dropping it withdraws the write, unless that has left.
pub(super) struct Proposal {
    request: Arc<Mutex<Option<Request>>>,
    replied: oneshot::Receiver<Result<Written>>,
    deadline: Instant,
}

impl Proposer {
    /// The future does the work.
    pub(super) fn new(router: Arc<Router>) -> (Self, impl Future<Output = ()>) {
        let (sender, queue) = mpsc::unbounded_channel();
        (Self(sender), run(router, queue))
    }

    pub(super) fn propose(&self, request: Request, source: Source, deadline: Instant) -> Proposal {
        let request = Arc::new(Mutex::new(Some(request)));
        let (reply, replied) = oneshot::channel();
        // If the queue is closed, `reply` is dropped.
        let _ = self.0.send(Waiting { request: Arc::downgrade(&request), reply, source, deadline });
        Proposal { request, replied, deadline }
    }
}

impl Proposal {
    pub(super) async fn outcome(self) -> Result<Written> {
        let error = match timeout_at(self.deadline, self.replied).await {
            Ok(Ok(result)) => return result,
            Ok(Err(_)) => Error::unavailable("the node is stopping"),
            Err(_) => timed_out(),
        };
        let has_left = lock(&self.request).take().is_none();
        Err(error.with_doubt(has_left))
    }
}

async fn run(router: Arc<Router>, mut queue: mpsc::UnboundedReceiver<Waiting>) {
    let mut rounds = JoinSet::new();
    let (mut was_full, mut was_shared) = (false, false);
    while let Some(first) = queue.recv().await {
        while rounds.try_join_next().is_some() {}
        while rounds.len() >= if was_full { FULL_GROUPS_AT_ONCE } else { 1 } {
            rounds.join_next().await;
        }
        if was_shared && !was_full {
            let_writers_run().await;
        }
        let destination = Destination::find(&router).await;
        let waiting = std::iter::once(first).chain(std::iter::from_fn(|| queue.try_recv().ok()));
        match destination {
            Ok(destination) => {
                let group = Group::take(waiting, &destination);
                was_full = group.size >= GROUP_SIZE;
                was_shared = group.replies.iter().flatten().count() > 1;
                if !group.requests.is_empty() {
                    rounds.spawn(group.commit(router.clone(), destination));
                }
            }
            Err(error) => waiting.for_each(|write| drop(write.reply.send(Err(error.clone())))),
        }
    }
}

/// The writers of the last round have just been answered, and their next writes are on the way. To start
/// at once would spend a round on the first few while the rest wait it out. A lone writer is never delayed.
async fn let_writers_run() {
    let start = Instant::now();
    for _ in 0..YIELDS {
        tokio::task::yield_now().await;
        if start.elapsed() > LONGEST_DELAY {
            break;
        }
    }
}

struct Destination {
    leader: Leader,
    /// `None` if this node leads.
    link: Option<(Arc<Peer>, Link)>,
}

impl Destination {
    /// An error is never in doubt, since no write has been sent.
    async fn find(router: &Router) -> Result<Self> {
        let leader = router.leader();
        let link = match &leader {
            Leader::Here => None,
            Leader::Elsewhere(peer) => {
                let link =
                    router.while_leading(&leader, Duration::ZERO, router.dialer.link(peer)).await;
                let link =
                    link.map_err(|error| Error::unavailable(error.with_doubt(false).to_string()))?;
                Some((peer.clone(), link))
            }
            Leader::Unknown | Leader::Stopped(_) => {
                return Err(leader_has_changed());
            }
        };
        Ok(Self { leader, link })
    }
}

#[derive(Default)]
struct Group {
    requests: Vec<Request>,
    /// For each request, the writers that it stands for.
    replies: Vec<Vec<Reply>>,
    size: usize,
    /// When its last writer gives up.
    deadline: Option<Instant>,
}

impl Group {
    fn take(mut waiting: impl Iterator<Item = Waiting>, destination: &Destination) -> Self {
        let mut group = Self::default();
        while group.size < GROUP_SIZE
            && let Some(write) = waiting.next()
        {
            if write.source == Source::Follower && destination.link.is_some() {
                let _ = write.reply.send(Err(leader_has_changed()));
            } else if let Some(request) =
                write.request.upgrade().and_then(|request| lock(&request).take())
            {
                group.add(request, write.reply);
                group.deadline = group.deadline.max(Some(write.deadline));
            }
        }
        group
    }

    /// Plain batches in a row become one entry, as in LevelDB's group commit. They cannot fail apart.
    fn add(&mut self, mut request: Request, reply: Reply) {
        self.size += request.size();
        if let Some((last, replies)) = self.requests.last_mut().zip(self.replies.last_mut())
            && self.size <= MAX_REQUEST_SIZE
            && last.absorb(&mut request)
        {
            replies.push(reply);
        } else {
            self.requests.push(request);
            self.replies.push(vec![reply]);
        }
    }

    async fn commit(self, router: Arc<Router>, destination: Destination) {
        let results = async {
            match destination.link {
                None => leader::write(&router.raft, self.requests).await,
                Some((peer, link)) => {
                    let left = self
                        .deadline
                        .map(|it| it - Instant::now())
                        .unwrap_or_default()
                        .min(FORWARD_TIMEOUT);
                    let (call, timeout) =
                        (Call::Write(self.requests, left), left + router.timing.peer_timeout());
                    router.dialer.call_on(link, &peer, &call, timeout).await
                }
            }
        };
        let results = router
            .while_leading(&destination.leader, router.timing.election_timeout, results)
            .await;
        let results = results.unwrap_or_else(|error| vec![Err(error); self.replies.len()]);
        for (replies, result) in self.replies.into_iter().zip(results) {
            for reply in replies {
                // The writer may have reached its deadline.
                let _ = reply.send(result.clone());
            }
        }
    }
}

fn leader_has_changed() -> Error {
    Error::unavailable("the leader has changed")
}
