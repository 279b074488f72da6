//! Finds the index that a linearizable read must wait for, once for all reads that are waiting.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{mpsc, oneshot};

use super::leader;
use super::router::{Leader, Router};
use crate::error::{Error, Result};
use crate::peers::Call;

type Reply = oneshot::Sender<Result<u64>>;

pub(super) struct ReadIndex(mpsc::UnboundedSender<Reply>);

impl ReadIndex {
    /// The future does the work.
    pub(super) fn new(router: Arc<Router>) -> (Self, impl Future<Output = ()>) {
        let (sender, queue) = mpsc::unbounded_channel();
        (Self(sender), run(router, queue))
    }

    /// At least the index of every write that had returned, on any node, when this was called.
    pub(super) async fn get(&self) -> Result<u64> {
        let (reply, replied) = oneshot::channel();
        // If the queue is closed, `reply` is dropped.
        let _ = self.0.send(reply);
        replied.await.map_err(|_| Error::unavailable("the node is stopping"))?
    }
}

async fn run(router: Arc<Router>, mut queue: mpsc::UnboundedReceiver<Reply>) {
    let mut waiting = Vec::new();
    // A read that comes during a round waits for the next: this one's index may be from before it began.
    while queue.recv_many(&mut waiting, usize::MAX).await > 0 {
        let leader = router.leader();
        let index = match &leader {
            Leader::Elsewhere(peer) => {
                let call = router.dialer.call(peer, &Call::ReadIndex, router.timing.peer_timeout());
                router.while_leading(&leader, Duration::ZERO, call).await
            }
            _ => leader::read_index(&router.raft).await,
        };
        for reply in waiting.drain(..) {
            // The reader may have reached its deadline.
            let _ = reply.send(index.clone());
        }
    }
}
