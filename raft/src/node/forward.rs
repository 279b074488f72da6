//! Sends a follower's writes to the leader, many in one call.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{mpsc, oneshot};
use tokio::task::JoinSet;

use super::router::{Leader, Router};
use crate::error::{Error, Result};
use crate::peers::{Call, Peer};
use crate::request::{Request, Written};

/// With one call at a time, a write would wait for a whole commit before its own began. With many,
/// each would carry few writes.
const CALLS_AT_ONCE: usize = 2;

/// The bytes after which a call takes no further write.
const CALL_SIZE: usize = 1 << 20;

/// A call ends sooner if the leader changes, and its writers have deadlines of their own.
const PATIENCE: Duration = Duration::from_secs(10);

struct Waiting {
    request: Request,
    reply: oneshot::Sender<Result<Written>>,
}

/// Its queue is as bounded as the node's waiting writes.
pub(super) struct Forwarder(mpsc::UnboundedSender<Waiting>);

impl Forwarder {
    /// The future does the work.
    pub(super) fn new(router: Arc<Router>) -> (Self, impl Future<Output = ()>) {
        let (sender, queue) = mpsc::unbounded_channel();
        (Self(sender), run(router, queue))
    }

    pub(super) async fn write(&self, request: Request) -> Result<Written> {
        let stopping = || Error::unavailable("the node is stopping");
        let (reply, replied) = oneshot::channel();
        self.0.send(Waiting { request, reply }).map_err(|_| stopping())?;
        replied.await.map_err(|_| stopping().in_doubt())?
    }
}

async fn run(router: Arc<Router>, mut queue: mpsc::UnboundedReceiver<Waiting>) {
    let mut calls = JoinSet::new();
    while let Some(first) = queue.recv().await {
        while calls.try_join_next().is_some() {}
        if calls.len() >= CALLS_AT_ONCE {
            calls.join_next().await;
        }
        let (mut size, mut writes) = (first.request.size(), vec![first]);
        while size < CALL_SIZE
            && let Ok(next) = queue.try_recv()
        {
            size += next.request.size();
            writes.push(next);
        }
        writes.retain(|write| !write.reply.is_closed());
        if !writes.is_empty() {
            calls.spawn(forward(router.clone(), writes));
        }
    }
}

async fn forward(router: Arc<Router>, writes: Vec<Waiting>) {
    let (requests, replies): (Vec<_>, Vec<_>) =
        writes.into_iter().map(|it| (it.request, it.reply)).unzip();
    let results = match router.leader() {
        Leader::Elsewhere(leader) => call(&router, &leader, requests).await,
        _ => Err(Error::unavailable("the leader has changed")),
    };
    let results = results.unwrap_or_else(|error| vec![Err(error); replies.len()]);
    for (reply, result) in replies.into_iter().zip(results) {
        // The writer may have reached its deadline.
        let _ = reply.send(result);
    }
}

async fn call(
    router: &Router,
    leader: &Arc<Peer>,
    requests: Vec<Request>,
) -> Result<Vec<Result<Written>>> {
    // Until there is a link, nothing has been sent.
    let link = router.while_leading(leader, Duration::ZERO, router.dialer.link(leader)).await;
    let link = link.map_err(|error| Error::unavailable(error.with_doubt(false).to_string()))?;
    let (call, patience) = (Call::Write(requests), PATIENCE.max(router.timing.silence()));
    let answer = router.dialer.call_on(link, leader, &call, patience);
    router.while_leading(leader, router.timing.election_timeout / 2, answer).await
}
