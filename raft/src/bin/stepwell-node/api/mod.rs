//! The HTTP API: from a request to its answer. `docs/node.md` is its reference, and `api/routes.txt`
//! lists the names that must not change.

mod access;
mod batch;
mod body;
mod budget;
mod cluster;
mod consistency;
mod error;
mod percent;
mod query;
mod range;
mod reader;
mod reply;
mod route;
mod scan;
mod threads;
mod write;

use std::sync::Arc;
use std::time::{Duration, Instant};

use hyper::HeaderMap;
use hyper::body::Incoming;
use hyper::header::{CONNECTION, HeaderValue};
use stepwell_raft::{MAX_REQUEST_SIZE, Node, Request};

pub(crate) use self::access::Access;
use self::body::Body;
use self::budget::Budget;
use self::error::Result;
pub(crate) use self::error::{ApiError, Code};
use self::reader::Reader;
use self::reply::Reply;
use self::route::Route;
use self::threads::Threads;
use self::write::Write;
use crate::metrics::{self, Operation, Page, Traffic};

/// For large request bodies, and as much again for large answers. It is what the library lets
/// waiting writes hold, so more could not be used.
const BUDGET: usize = 64 << 20;
/// A member is an id and an address.
const MAX_MEMBER_LEN: usize = 4 << 10;

pub(crate) struct Api {
    node: Node,
    reader: Reader,
    threads: Threads,
    access: Access,
    bodies: Budget,
    answers: Budget,
    client_timeout: Duration,
    traffic: Arc<Traffic>,
}

impl Api {
    pub(crate) fn new(
        node: Node,
        access: Access,
        client_timeout: Duration,
        traffic: Arc<Traffic>,
    ) -> Self {
        let threads = Threads::start();
        let answers = Budget::new("answers", BUDGET);
        Self {
            reader: Reader::new(node.clone(), threads.clone(), answers.clone()),
            node,
            threads,
            access,
            bodies: Budget::new("request bodies", BUDGET),
            answers,
            client_timeout,
            traffic,
        }
    }

    pub(crate) async fn answer(&self, request: hyper::Request<Incoming>) -> Reply {
        let start = Instant::now();
        let (head, body) = request.into_parts();
        let mut body = Body::new(body, &self.bodies, self.client_timeout);
        let route = Route::parse(&head.method, &head.uri);
        let operation = route.as_ref().map_or(Operation::Other, Route::operation);
        let outcome = self.dispatch(route, &head.headers, &mut body).await;
        let mut reply = outcome.unwrap_or_else(|error| error.to_reply());
        if !body.is_consumed() {
            // The next request would start after a body that we are not going to read.
            reply.headers_mut().insert(CONNECTION, HeaderValue::from_static("close"));
        }
        self.traffic.answered(operation, reply.status(), start.elapsed());
        reply
    }

    async fn dispatch(
        &self,
        route: Result<Route>,
        headers: &HeaderMap,
        body: &mut Body,
    ) -> Result<Reply> {
        if !matches!(route, Ok(Route::Health)) {
            self.access.check(headers)?;
        }
        let node = &self.node;
        match route? {
            Route::Get(key, consistency) => self.reader.get(key, consistency).await,
            Route::Put(key) => {
                let write = Write::new(headers)?;
                let request = Request::put(key, body.read(MAX_REQUEST_SIZE).await?);
                write.send(node, request).await
            }
            Route::Delete(key) => Write::new(headers)?.send(node, Request::delete(key)).await,
            Route::Scan(scan) => self.reader.scan(scan).await,
            Route::DeleteRange(range) => {
                Write::new(headers)?.send(node, Request::delete_range(range.bounds())).await
            }
            Route::Batch => {
                let write = Write::new(headers)?;
                let request = batch::parse(body.read(MAX_REQUEST_SIZE).await?, &self.threads);
                write.send(node, request.await?).await
            }
            // Boxed, so that the future of every other request is not as large as theirs.
            Route::Members => Box::pin(cluster::members(node)).await,
            Route::AddLearner => {
                Box::pin(cluster::add_learner(node, &body.read(MAX_MEMBER_LEN).await?)).await
            }
            Route::Promote(id) => Box::pin(cluster::promote(node, id)).await,
            Route::Remove(id) => Box::pin(cluster::remove(node, id)).await,
            Route::Health => Box::pin(cluster::health(node)).await,
            Route::Status => cluster::status(node),
            Route::Metrics => self.metrics().await,
        }
    }

    async fn metrics(&self) -> Result<Reply> {
        let node = self.node.clone();
        // A database that has failed or closed has none, and the rest is then of most use.
        let stats = self.threads.run(move || node.stats()).await?;
        let mut page = Page::after(stats.map(|stats| stats.to_prometheus()).unwrap_or_default());
        metrics::put_status(&mut page, &self.node.status());
        self.traffic.put_on(&mut page);
        page.gauge("http_body_bytes", "Held for large request bodies.", self.bodies.used());
        page.gauge("http_answer_bytes", "Held for large answers.", self.answers.used());
        Ok(reply::of_type("text/plain; version=0.0.4; charset=utf-8", page.into_text().into()))
    }
}
