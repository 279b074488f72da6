//! Nodes that belong together.

use std::ops::{Index, IndexMut};

use super::node::Node;
use super::wait::wait_for;

/// Indexed by node id: `cluster[2].kill()`.
#[derive(Debug)]
pub(crate) struct Cluster {
    pub(crate) nodes: Vec<Node>,
}

impl Cluster {
    /// Starts the nodes 1 to `size` on loopback, each with `flags`, and waits until all are healthy.
    #[track_caller]
    pub(crate) fn start(size: u64, flags: &[&str]) -> Self {
        let cluster = Self::found((1..=size).map(|id| Node::new(id).flags(flags)));
        cluster.wait_until_healthy();
        cluster
    }

    /// Starts `founders` with a `--cluster` that names them all, and waits only until they listen.
    #[track_caller]
    pub(crate) fn found(founders: impl IntoIterator<Item = Node>) -> Self {
        let founders: Vec<_> = founders.into_iter().collect();
        let members = founders.iter().map(|node| format!("{}={}", node.id(), node.address()));
        let members = members.collect::<Vec<_>>().join(",");
        let mut nodes: Vec<_> =
            founders.into_iter().map(|node| node.flags(["--cluster", &members])).collect();
        for node in &mut nodes {
            node.spawn();
        }
        for node in &mut nodes {
            node.wait_until_listening();
        }
        Self { nodes }
    }

    pub(crate) fn ids(&self) -> Vec<u64> {
        self.nodes.iter().map(Node::id).collect()
    }

    /// The ids of all nodes but one.
    pub(crate) fn others(&self, id: u64) -> Vec<u64> {
        self.ids().into_iter().filter(|&other| other != id).collect()
    }

    #[track_caller]
    pub(crate) fn wait_until_healthy(&self) {
        for node in &self.nodes {
            node.wait_until_healthy();
        }
    }

    /// Waits for a node that says it leads, and that all nodes which answer call their leader.
    #[track_caller]
    pub(crate) fn leader(&self) -> u64 {
        self.leader_among(&self.ids())
    }

    /// The same, without asking the nodes that are paused, cut off or removed.
    #[track_caller]
    pub(crate) fn leader_among(&self, ids: &[u64]) -> u64 {
        wait_for(&format!("a leader among {ids:?}"), || {
            let statuses: Vec<_> = ids.iter().filter_map(|&id| self[id].status()).collect();
            let leader = statuses.iter().find(|status| status["role"] == "leader")?;
            let is_agreed = statuses.iter().all(|status| status["leader"] == leader["id"]);
            leader["id"].as_u64().filter(|_| is_agreed)
        })
    }
}

impl Index<u64> for Cluster {
    type Output = Node;

    fn index(&self, id: u64) -> &Node {
        self.nodes.iter().find(|node| node.id() == id).expect("a node with that id")
    }
}

impl IndexMut<u64> for Cluster {
    fn index_mut(&mut self, id: u64) -> &mut Node {
        self.nodes.iter_mut().find(|node| node.id() == id).expect("a node with that id")
    }
}
