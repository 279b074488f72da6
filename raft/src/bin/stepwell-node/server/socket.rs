//! A client's connection, with a deadline for writes and a close that lets the last answer arrive.

use std::io::{self, IoSlice};
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use stepwell_raft::Connection;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, ReadBuf};
use tokio::time::{Sleep, sleep, timeout};

/// A client that is silent for this long is no longer sending a body.
const LINGER: Duration = Duration::from_secs(2);

pub(super) struct Socket {
    connection: Connection,
    timeout: Duration,
    /// Runs from the first write that has to wait until the next flush, which ends an answer. Mere
    /// progress does not reset it, or a client could hold an answer for days by reading it slowly.
    deadline: Option<Pin<Box<Sleep>>>,
}

impl Socket {
    pub(super) fn new(connection: Connection, timeout: Duration) -> Self {
        Self { connection, timeout, deadline: None }
    }

    pub(super) fn timeout(&self) -> Duration {
        self.timeout
    }

    /// Discards what the client is still sending, and then closes. Closing with unread bytes sends
    /// a reset, and a client that reads only after it has sent its body would never see its 413.
    pub(super) async fn close(mut self) {
        if self.shutdown().await.is_err() {
            return;
        }
        let mut discarded = vec![0; 16 << 10];
        let _ = timeout(self.timeout, async {
            while let Ok(Ok(1..)) = timeout(LINGER, self.connection.read(&mut discarded)).await {}
        })
        .await;
    }

    fn poll_in_time<T>(
        &mut self,
        cx: &mut Context<'_>,
        write: impl FnOnce(Pin<&mut Connection>, &mut Context<'_>) -> Poll<io::Result<T>>,
    ) -> Poll<io::Result<T>> {
        if let Poll::Ready(outcome) = write(Pin::new(&mut self.connection), cx) {
            return Poll::Ready(outcome);
        }
        let deadline = self.deadline.get_or_insert_with(|| Box::pin(sleep(self.timeout)));
        deadline.as_mut().poll(cx).map(|()| Err(io::ErrorKind::TimedOut.into()))
    }
}

impl AsyncRead for Socket {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        Pin::new(&mut self.connection).poll_read(cx, buffer)
    }
}

impl AsyncWrite for Socket {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.poll_in_time(cx, |connection, cx| connection.poll_write(cx, bytes))
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        self.poll_in_time(cx, |connection, cx| connection.poll_write_vectored(cx, slices))
    }

    fn is_write_vectored(&self) -> bool {
        self.connection.is_write_vectored()
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        ready!(self.poll_in_time(cx, |connection, cx| connection.poll_flush(cx)))?;
        self.deadline = None;
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.poll_in_time(cx, |connection, cx| connection.poll_shutdown(cx))
    }
}
