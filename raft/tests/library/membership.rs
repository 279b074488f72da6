//! Adding, promoting and removing nodes, and handing over.

use std::time::Duration;

use stepwell_raft::{Config, ErrorKind, Node, Request, Role};

use crate::cluster::{BRIEFLY, Cluster, PATIENCE, fails_with};

/// Learners are in brackets.
async fn members(node: &Node) -> String {
    let members = node.members().await.unwrap();
    let shown = members
        .iter()
        .map(|it| if it.is_voter { it.id.to_string() } else { format!("({})", it.id) });
    shown.collect::<Vec<_>>().join(" ")
}

#[tokio::test(flavor = "multi_thread")]
async fn every_node_of_a_cluster_can_be_replaced_while_a_writer_goes_on() {
    let mut cluster = Cluster::with(1, |config| config.log_size(10_000)).await;
    cluster.write(1, Request::put("count", "0")).await;
    for id in 2..=4 {
        cluster.start_with(id, cluster.config(id).join().log_size(10_000)).await;
    }
    cluster.node(1).add_learner(2, cluster.address(2)).await.unwrap();
    assert_eq!(members(cluster.node(2)).await, "1 (2)");

    let (mut count, is_done) = (0, std::cell::Cell::new(false));
    let writer = async {
        while !is_done.get() {
            let next = Request::put("count", (count + 1).to_string());
            cluster.write(2, next.if_equal("count", count.to_string())).await;
            count += 1;
        }
    };
    let operator = async {
        for id in 2..=4 {
            for _repeated in 0..2 {
                cluster.node(id - 1).add_learner(id, cluster.address(id)).await.unwrap();
                cluster.node(id).promote(id).await.unwrap();
            }
        }
        cluster.node(3).remove(1).await.unwrap();
        is_done.set(true);
    };
    tokio::join!(writer, operator);

    assert_eq!(members(cluster.node(4)).await, "2 3 4");
    fails_with(cluster.node(1), "removed", async |node| node.snapshot().await).await;
    cluster.stop(1).await;
    cluster.stop(2).await;
    assert_eq!(cluster.text(4).await, format!("count={count}"));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_change_that_would_stop_the_cluster_or_makes_no_sense_is_refused() {
    let mut cluster = Cluster::of(3).await;
    cluster.start_with(4, cluster.config(4).join()).await;
    let node = cluster.node(1).clone();
    let kind = |result: stepwell_raft::Result<()>| result.unwrap_err().kind();
    assert_eq!(kind(node.promote(9).await), ErrorKind::UnknownMember);
    fails_with(&node, "has no node 9", async |node| node.remove(9).await).await;
    assert_eq!(kind(node.add_learner(2, cluster.address(4)).await), ErrorKind::MembershipRefused);
    assert_eq!(kind(node.add_learner(5, cluster.address(4)).await), ErrorKind::OtherCluster);
    for address in ["", "host", "host:0", "0.0.0.0:7001", "http://host:7001", "a\nb:1"] {
        assert_eq!(kind(node.add_learner(5, address).await), ErrorKind::InvalidArgument);
    }
    fails_with(&node, "cannot be reached", async |node| {
        node.add_learner(5, cluster.address(5)).await
    })
    .await;

    node.add_learner(4, cluster.address(4)).await.unwrap();
    cluster.stop(4).await;
    cluster.write(1, Request::put("missed by 4", "")).await;
    fails_with(&node, "has not caught up", async |node| node.promote(4).await).await;

    cluster.stop(3).await;
    fails_with(&node, "would have no quorum", async |node| node.remove(2).await).await;
    assert_eq!(members(&node).await, "1 2 3 (4)");
    for id in [4, 3, 2] {
        node.remove(id).await.unwrap();
    }
    assert_eq!(kind(node.remove(1).await), ErrorKind::MembershipRefused);
    assert_eq!(members(&node).await, "1");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_leader_that_is_shut_down_or_removed_hands_over_with_no_election_timeout() {
    // The timeout is beyond the test's patience, so only a handover can give a new leader.
    let mut cluster = Cluster::grown(4, |config| config.election_timeout(2 * PATIENCE)).await;
    cluster.node(1).remove(1).await.unwrap();
    cluster.write(2, Request::put("a", "")).await;
    cluster.stop(1).await;

    let leader = cluster.leader().await;
    cluster.stop(leader).await;
    let leader = cluster.leader().await;
    cluster.write(leader, Request::put("b", "")).await;
    assert_eq!(cluster.text(leader).await, "a= b=");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_cluster_of_one_can_move_to_another_address_and_grow_there() {
    let mut cluster = Cluster::empty();
    let first =
        Config::new(1, cluster.dir(1), "127.0.0.1:0").timeout(PATIENCE).start().await.unwrap();
    first.write(Request::put("a", "1")).await.unwrap();
    first.shutdown().await.unwrap();

    cluster.start_with(1, cluster.config(1)).await;
    cluster.start_with(2, cluster.config(2).join()).await;
    assert_eq!(cluster.node(2).status().role, Role::Learner);
    assert_eq!(cluster.node(2).stale_snapshot().unwrap_err().kind(), ErrorKind::Unavailable);
    let error = cluster.node(2).with_timeout(BRIEFLY).snapshot().await.unwrap_err();
    assert!(error.to_string().contains("not yet added"), "{error}");
    cluster.node(1).add_learner(2, cluster.address(2)).await.unwrap();
    assert_eq!(cluster.text(2).await, "a=1");
    assert_eq!(cluster.node(2).members().await.unwrap()[0].address, cluster.address(1));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_removed_node_fails_its_calls_with_no_wait_and_can_be_added_again_with_its_directory() {
    let cluster = Cluster::grown(3, |config| config.election_timeout(2 * PATIENCE)).await;
    cluster.text(3).await;
    cluster.node(1).remove(3).await.unwrap();
    let removed = cluster.node(3).with_timeout(Duration::MAX);
    let calls = async {
        [removed.snapshot().await.map(drop), removed.write(Request::delete("")).await.map(drop)]
    };
    for result in tokio::time::timeout(PATIENCE, calls).await.unwrap() {
        assert!(result.unwrap_err().to_string().contains("has been removed"));
    }
    cluster.write(1, Request::put("a", "1")).await;
    cluster.node(1).add_learner(3, cluster.address(3)).await.unwrap();
    assert_eq!(cluster.text(3).await, "a=1");
}
