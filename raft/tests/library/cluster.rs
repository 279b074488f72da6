//! Nodes inside the test's process, on loopback.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use stepwell_raft::{Config, Error, Node, Request, Role, Written};
use tempfile::TempDir;

use crate::port::Port;

/// Long enough for anything on a busy machine. Only a test that fails waits it out.
pub(crate) const PATIENCE: Duration = Duration::from_secs(60);

/// For a call that is expected to run out of time.
pub(crate) const BRIEFLY: Duration = Duration::from_millis(500);

pub(crate) async fn until(what: &str, mut holds: impl FnMut() -> bool) {
    let start = Instant::now();
    while !holds() {
        assert!(start.elapsed() < PATIENCE, "it never came true that {what}");
        tokio::time::sleep(Duration::from_millis(5)).await;
    }
}

/// Repeats a short call until it fails for the reason `cause`.
pub(crate) async fn fails_with<T>(
    node: &Node,
    cause: &str,
    call: impl AsyncFn(Node) -> Result<T, Error>,
) -> Error {
    let start = Instant::now();
    loop {
        match call(node.with_timeout(BRIEFLY)).await {
            Err(error) if error.to_string().contains(cause) => return error,
            other => {
                assert!(start.elapsed() < PATIENCE, "expected {cause:?}, got {:?}", other.err())
            }
        }
    }
}

pub(crate) struct Cluster {
    nodes: BTreeMap<u64, Node>,
    configs: BTreeMap<u64, Config>,
    ports: BTreeMap<u64, Port>,
    dir: TempDir,
}

impl Cluster {
    /// It has addresses for the ids 1 to 5, and no node yet.
    pub(crate) fn empty() -> Self {
        let ports = (1..=5).map(|id| (id, Port::reserve())).collect();
        Self {
            nodes: BTreeMap::new(),
            configs: BTreeMap::new(),
            ports,
            dir: tempfile::tempdir().unwrap(),
        }
    }

    pub(crate) async fn of(size: u64) -> Self {
        Self::with(size, |config| config).await
    }

    pub(crate) async fn with(size: u64, adjust: impl Fn(Config) -> Config) -> Self {
        let mut cluster = Self::empty();
        for id in 1..=size {
            cluster
                .start_with(id, adjust(cluster.config(id).cluster(cluster.founders(size))))
                .await;
        }
        cluster
    }

    /// Node 1 leads from the start, with no election, and adds the others.
    pub(crate) async fn grown(size: u64, adjust: impl Fn(Config) -> Config) -> Self {
        let mut cluster = Self::empty();
        cluster.start_with(1, adjust(cluster.config(1))).await;
        for id in 2..=size {
            cluster.start_with(id, adjust(cluster.config(id).join())).await;
            cluster.node(1).add_learner(id, cluster.address(id)).await.unwrap();
            cluster.node(1).promote(id).await.unwrap();
        }
        cluster
    }

    pub(crate) fn founders(&self, count: u64) -> Vec<(u64, String)> {
        (1..=count).map(|id| (id, self.address(id))).collect()
    }

    /// For a cluster of one, so far.
    pub(crate) fn config(&self, id: u64) -> Config {
        let config = Config::new(id, self.dir(id), self.address(id));
        config.timeout(PATIENCE).election_timeout(Duration::from_millis(150))
    }

    pub(crate) fn address(&self, id: u64) -> String {
        self.ports[&id].address().to_string()
    }

    pub(crate) fn dir(&self, id: u64) -> PathBuf {
        self.path(&format!("n{id}"))
    }

    pub(crate) fn path(&self, name: &str) -> PathBuf {
        self.dir.path().join(name)
    }

    pub(crate) fn node(&self, id: u64) -> &Node {
        &self.nodes[&id]
    }

    pub(crate) async fn start_with(&mut self, id: u64, config: Config) {
        self.configs.insert(id, config);
        self.start(id).await;
    }

    /// With the settings of its last start.
    pub(crate) async fn start(&mut self, id: u64) {
        self.nodes.insert(id, self.configs[&id].clone().start().await.unwrap());
    }

    pub(crate) async fn stop(&mut self, id: u64) {
        self.nodes.remove(&id).unwrap().shutdown().await.unwrap();
    }

    pub(crate) async fn leader(&self) -> u64 {
        let mut leader = None;
        until("a node leads", || {
            let leaders =
                self.nodes.values().map(Node::status).filter(|it| it.role == Role::Leader);
            leader = leaders.max_by_key(|it| it.term).map(|it| it.id);
            leader.is_some()
        })
        .await;
        leader.unwrap()
    }

    /// With an id, since a busy machine may cause an election at any time.
    pub(crate) async fn try_write(&self, id: u64, request: Request) -> Result<Written, Error> {
        let request_id = stepwell_testkit::random::Rng::unseeded().usize(..).to_string();
        self.node(id).write(request.id(request_id)).await
    }

    pub(crate) async fn write(&self, id: u64, request: Request) -> Written {
        self.try_write(id, request).await.unwrap()
    }

    /// A linearizable read of everything.
    pub(crate) async fn text(&self, id: u64) -> String {
        crate::entries::text(&self.node(id).snapshot().await.unwrap())
    }
}
