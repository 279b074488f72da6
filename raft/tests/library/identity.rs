//! A node refuses settings, directories and peers that are not its own.

use std::fs;
use std::time::Duration;

use stepwell::Db;
use stepwell_raft::{Config, Error, ErrorKind, Request};

use crate::cluster::{Cluster, PATIENCE, fails_with, until};
use crate::entries::text;

async fn refusal(config: Config, cause: &str) -> Error {
    let error = config.start().await.unwrap_err();
    assert!(error.to_string().contains(cause), "expected {cause:?}, got {error}");
    error
}

#[tokio::test(flavor = "multi_thread")]
async fn settings_that_make_no_sense_are_refused_before_anything_is_created() {
    let cluster = Cluster::empty();
    let (config, here) = (|| cluster.config(1), || (1, cluster.address(1)));
    let exposed = || Config::new(1, cluster.dir(1), "0.0.0.0:0");
    for (config, cause) in [
        (config().cluster([(2, cluster.address(2))]), "does not list this node"),
        (config().cluster([here(), (1, cluster.address(2))]), "the id 1 twice"),
        (config().cluster([here(), (2, cluster.address(1))]), "twice"),
        (config().cluster([here(), (2, "no port".into())]), "HOST:PORT"),
        (config().cluster([(1, cluster.address(2)), (2, cluster.address(1))]), "lists for node 2"),
        (config().cluster([here()]).join(), "a node that joins"),
        (config().start_from("db").join(), "a node that joins"),
        (config().join().advertise("host:1"), "only a cluster of one"),
        (config().token(""), "token is empty"),
        (config().election_timeout(Duration::MAX), "election timeout"),
        (config().timeout(Duration::ZERO), "timeout of zero"),
        (Config::new(1, cluster.dir(1), "7001"), "no address to listen on"),
        (exposed(), "needs TLS and a token"),
        (exposed().token("secret"), "needs TLS and a token"),
    ] {
        assert_eq!(refusal(config, cause).await.kind(), ErrorKind::InvalidArgument);
        assert!(!cluster.dir(1).exists());
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_directory_serves_only_its_own_node_and_cluster() {
    let mut cluster = Cluster::of(2).await;
    cluster.write(1, Request::put("a", "1")).await;
    cluster.start_with(3, cluster.config(3).join()).await;
    cluster.node(1).add_learner(3, cluster.address(3)).await.unwrap();
    cluster.text(1).await;
    let elsewhere = Config::new(1, cluster.dir(1), cluster.address(5)).cluster(cluster.founders(2));
    refusal(elsewhere, "LOCK").await;
    cluster.stop(1).await;

    let as_node_4 = Config::new(4, cluster.dir(1), cluster.address(1));
    assert_eq!(refusal(as_node_4, "the directory of node 1").await.kind(), ErrorKind::OtherCluster);
    let other_founders = [(1, cluster.address(1)), (2, cluster.address(5))];
    for config in [cluster.config(1), cluster.config(1).cluster(other_founders)] {
        assert_eq!(
            refusal(config, "belongs to another cluster").await.kind(),
            ErrorKind::OtherCluster
        );
    }
    // The present members will do in place of the founders, and so will joining.
    for config in [cluster.config(1).cluster(cluster.founders(3)), cluster.config(1).join()] {
        cluster.start_with(1, config).await;
        assert_eq!(cluster.text(1).await, "a=1");
        cluster.stop(1).await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_cluster_of_one_does_not_join_or_take_a_database_or_another_clusters_data() {
    let mut cluster = Cluster::empty();
    for id in 1..=2 {
        cluster.start_with(id, cluster.config(id)).await;
        cluster.write(id, Request::put("of", id.to_string())).await;
        cluster.stop(id).await;
    }
    let [ours, theirs] = [1, 2].map(|id| cluster.dir(id).join("data"));
    refusal(cluster.config(1).join(), "belongs to another cluster").await;
    refusal(cluster.config(1).start_from(&theirs), "only a new directory").await;
    fs::remove_dir_all(&ours).unwrap();
    fs::rename(theirs, ours).unwrap();
    refusal(cluster.config(1), "the data of another cluster").await;
}

#[tokio::test(flavor = "multi_thread")]
async fn the_first_node_of_a_cluster_that_has_grown_stops_when_called_after_losing_its_files() {
    let mut cluster = Cluster::grown(3, |config| config).await;
    cluster.write(1, Request::put("a", "1")).await;
    for id in 1..=3 {
        cluster.stop(id).await;
    }
    fs::remove_dir_all(cluster.dir(1)).unwrap();
    let node = cluster.config(1).start().await.unwrap();
    node.write(Request::put("a", "2")).await.unwrap();
    cluster.start(2).await;
    cluster.start(3).await;
    let error = tokio::time::timeout(PATIENCE, node.stopped()).await.unwrap();
    assert!(error.to_string().contains("knows another directory as node 1"), "{error}");
    assert_eq!(cluster.text(2).await, "a=1");

    cluster.stop(2).await;
    cluster.stop(3).await;
    refusal(cluster.config(1), "was refused before").await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_database_is_not_taken_for_a_nodes_directory_or_for_its_data() {
    let cluster = Cluster::empty();
    Db::open(cluster.dir(1)).unwrap().put("a", "1").unwrap();
    Db::open(cluster.dir(2).join("data")).unwrap().put("a", "1").unwrap();
    refusal(cluster.config(1), "is a database").await;
    refusal(cluster.config(2), "has data but no Raft log").await;
    assert!(!cluster.dir(1).join("log").exists() && !cluster.dir(2).join("log").exists());
}

#[tokio::test(flavor = "multi_thread")]
async fn a_node_that_has_lost_its_files_cannot_come_back_under_its_id() {
    let mut cluster = Cluster::of(3).await;
    cluster.write(3, Request::put("a", "1")).await;
    cluster.stop(3).await;
    for config in [cluster.config(3).cluster(cluster.founders(3)), cluster.config(3).join()] {
        fs::remove_dir_all(cluster.dir(3)).unwrap();
        let error = match config.start().await {
            Ok(node) => tokio::time::timeout(PATIENCE, node.stopped()).await.unwrap(),
            Err(error) => error,
        };
        assert!(error.to_string().contains("knows another directory as node 3"), "{error}");
    }

    cluster.node(1).remove(3).await.unwrap();
    fs::remove_dir_all(cluster.dir(3)).unwrap();
    cluster.start_with(3, cluster.config(3).join()).await;
    let error = cluster.node(1).add_learner(3, cluster.address(3)).await.unwrap_err();
    assert_eq!(error.kind(), ErrorKind::OtherCluster, "{error}");
    assert_eq!(cluster.text(1).await, "a=1");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_node_of_an_earlier_cluster_with_the_same_members_does_not_mix_with_the_new_one() {
    let mut cluster = Cluster::of(3).await;
    cluster.write(3, Request::put("old", "")).await;
    cluster.text(3).await;
    for id in 1..=3 {
        cluster.stop(id).await;
    }
    for id in 1..=2 {
        fs::remove_dir_all(cluster.dir(id)).unwrap();
        cluster.start(id).await;
    }
    cluster.write(1, Request::put("new", "")).await;
    cluster.text(1).await;
    cluster.text(2).await;

    cluster.start(3).await;
    fails_with(cluster.node(3), "knows another directory", async |node| node.snapshot().await)
        .await;
    assert_eq!(text(&cluster.node(3).stale_snapshot().unwrap()), "old=");
    assert_eq!(cluster.text(1).await, "new=");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_peer_of_another_cluster_or_with_another_token_is_refused() {
    let mut cluster = Cluster::with(1, |config| config.token("ours")).await;
    for (id, config, cause) in [
        (2, cluster.config(2).token("ours"), "is of cluster"),
        (3, cluster.config(3).token("theirs").join(), "different tokens"),
        (4, cluster.config(4).join(), "different tokens"),
    ] {
        cluster.start_with(id, config).await;
        let error = cluster.node(1).add_learner(id, cluster.address(id)).await.unwrap_err();
        assert!(
            error.kind() == ErrorKind::OtherCluster && error.to_string().contains(cause),
            "{error}"
        );
    }
    assert_eq!(cluster.node(3).status().cluster, None);
    assert_eq!(cluster.node(1).members().await.unwrap().len(), 1);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_node_that_has_lost_data_which_its_log_no_longer_has_says_to_replace_it() {
    let mut cluster = Cluster::grown(2, |config| config.log_size(0)).await;
    until("it has purged", || cluster.node(2).status().purged_index.is_some()).await;
    cluster.stop(2).await;
    refusal(cluster.config(3).start_from(cluster.dir(2)), "is a node's directory").await;
    fs::remove_dir_all(cluster.dir(2).join("data")).unwrap();
    refusal(cluster.config(2).join(), "is missing or older than the Raft log").await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_new_cluster_of_one_survives_adding_a_member_of_another_cluster_by_mistake() {
    let (mut ours, theirs) = (Cluster::of(1).await, Cluster::grown(2, |config| config).await);
    let error = ours.node(1).add_learner(2, theirs.address(2)).await.unwrap_err();
    assert_eq!(error.kind(), ErrorKind::OtherCluster, "{error}");
    ours.write(1, Request::put("a", "1")).await;
    ours.stop(1).await;
    ours.start(1).await;
    assert_eq!((ours.text(1).await, theirs.text(2).await), ("a=1".into(), String::new()));
}
