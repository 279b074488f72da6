//! Sends a follower's writes to the leader, many in one call.

use std::sync::{Arc, Mutex, Weak};
use std::time::Duration;

use tokio::sync::{mpsc, oneshot};
use tokio::task::JoinSet;
use tokio::time::{Instant, timeout_at};

use super::router::{Leader, Router, timed_out};
use crate::blocking::lock;
use crate::error::{Error, Result};
use crate::peers::{Call, Link, Peer};
use crate::request::{Request, Written};

/// With one call at a time, a write would wait for a whole commit before its own began. With many,
/// each would carry few writes.
const CALLS_AT_ONCE: usize = 2;

/// The bytes after which a call takes no further write.
const CALL_SIZE: usize = 1 << 20;

/// A call ends sooner if the leader changes, and its writers have deadlines of their own.
const PATIENCE: Duration = Duration::from_secs(10);

type Reply = oneshot::Sender<Result<Written>>;

struct Waiting {
    /// The writer owns it until it is taken to be sent. So a writer that gives up frees its bytes, and
    /// knows whether they have left.
    request: Weak<Mutex<Option<Request>>>,
    reply: Reply,
}

pub(super) struct Forwarder(mpsc::UnboundedSender<Waiting>);

impl Forwarder {
    /// The future does the work.
    pub(super) fn new(router: Arc<Router>) -> (Self, impl Future<Output = ()>) {
        let (sender, queue) = mpsc::unbounded_channel();
        (Self(sender), run(router, queue))
    }

    pub(super) async fn write(&self, request: Request, deadline: Instant) -> Result<Written> {
        let request = Arc::new(Mutex::new(Some(request)));
        let (reply, replied) = oneshot::channel();
        // If the queue is closed, `reply` is dropped.
        let _ = self.0.send(Waiting { request: Arc::downgrade(&request), reply });
        let error = match timeout_at(deadline, replied).await {
            Ok(Ok(result)) => return result,
            Ok(Err(_)) => Error::unavailable("the node is stopping"),
            Err(_) => timed_out(),
        };
        let has_left = lock(&request).take().is_none();
        Err(error.with_doubt(has_left))
    }
}

async fn run(router: Arc<Router>, mut queue: mpsc::UnboundedReceiver<Waiting>) {
    let mut calls = JoinSet::new();
    while let Some(first) = queue.recv().await {
        while calls.try_join_next().is_some() {}
        if calls.len() >= CALLS_AT_ONCE {
            calls.join_next().await;
        }
        let linked = link_to_leader(&router).await;
        let waiting = std::iter::once(first).chain(std::iter::from_fn(|| queue.try_recv().ok()));
        match linked {
            Ok((leader, link)) => {
                let (requests, replies) = take_call(waiting);
                if !requests.is_empty() {
                    calls.spawn(forward(router.clone(), leader, link, requests, replies));
                }
            }
            Err(error) => waiting.for_each(|write| drop(write.reply.send(Err(error.clone())))),
        }
    }
}

/// An error is never in doubt, since no write has been sent.
async fn link_to_leader(router: &Router) -> Result<(Arc<Peer>, Link)> {
    let Leader::Elsewhere(leader) = router.leader() else {
        return Err(Error::unavailable("the leader has changed"));
    };
    match router.while_leading(&leader, Duration::ZERO, router.dialer.link(&leader)).await {
        Ok(link) => Ok((leader, link)),
        Err(error) => Err(Error::unavailable(error.with_doubt(false).to_string())),
    }
}

fn take_call(waiting: impl Iterator<Item = Waiting>) -> (Vec<Request>, Vec<Reply>) {
    let (mut requests, mut replies, mut size) = (Vec::new(), Vec::new(), 0);
    for write in waiting {
        if let Some(request) = write.request.upgrade().and_then(|request| lock(&request).take()) {
            size += request.size();
            requests.push(request);
            replies.push(write.reply);
        }
        if size >= CALL_SIZE {
            break;
        }
    }
    (requests, replies)
}

async fn forward(
    router: Arc<Router>,
    leader: Arc<Peer>,
    link: Link,
    requests: Vec<Request>,
    replies: Vec<Reply>,
) {
    let (call, patience) = (Call::Write(requests), PATIENCE.max(router.timing.silence()));
    let answer = router.dialer.call_on(link, &leader, &call, patience);
    let results = router.while_leading(&leader, router.timing.election_timeout / 2, answer).await;
    let results: Vec<_> = results.unwrap_or_else(|error| vec![Err(error); replies.len()]);
    for (reply, result) in replies.into_iter().zip(results) {
        // The writer may have reached its deadline.
        let _ = reply.send(result);
    }
}
