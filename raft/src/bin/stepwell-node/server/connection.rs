//! HTTP/1.1 on one connection.

use std::convert::Infallible;
use std::pin::pin;

use hyper::header::{CONNECTION, HeaderValue};
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::sync::watch;

use super::socket::Socket;
use crate::api::{Api, ApiError};

/// The request line and the headers. Twice the 64 KiB that hyper allows a URL.
const MAX_HEAD_LEN: usize = 128 << 10;

fn protocol(socket: &Socket) -> http1::Builder {
    let mut builder = http1::Builder::new();
    builder
        .timer(TokioTimer::new())
        .header_read_timeout(socket.timeout())
        .max_buf_size(MAX_HEAD_LEN)
        // A call runs to its end even if its client has left, and so still counts against the limits.
        .half_close(true)
        // Otherwise hyper may copy a body, and the copy would not count against the budget.
        .writev(true);
    builder
}

/// Answers requests until the client leaves or times out, or the server stops.
pub(super) async fn serve(mut socket: Socket, api: &Api, mut is_stopping: watch::Receiver<bool>) {
    {
        let service = service_fn(async |request| Ok::<_, Infallible>(api.answer(request).await));
        let protocol = protocol(&socket);
        let mut connection = pin!(protocol.serve_connection(TokioIo::new(&mut socket), service));
        // An error is the client's doing, and hyper has answered it if that was possible.
        tokio::select! {
            biased;
            _ = &mut connection => {}
            _ = is_stopping.changed() => {
                connection.as_mut().graceful_shutdown();
                let _ = connection.await;
            }
        }
    }
    drop(is_stopping);
    socket.close().await;
}

/// Answers the first request with `error`, whatever it is.
pub(super) async fn refuse(mut socket: Socket, error: ApiError) {
    let service = service_fn(async |_| {
        let mut reply = error.to_reply();
        reply.headers_mut().insert(CONNECTION, HeaderValue::from_static("close"));
        Ok::<_, Infallible>(reply)
    });
    let _ = protocol(&socket).serve_connection(TokioIo::new(&mut socket), service).await;
    socket.close().await;
}
