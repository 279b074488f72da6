//! Writes and reads of a node, and how they fail.

use std::ops::Bound;

use futures_util::FutureExt;
use futures_util::future::join_all;
use stepwell::{Options, WriteBatch};
use stepwell_raft::{
    ErrorKind, MAX_REQUEST_ID_LEN, MAX_REQUEST_SIZE, MAX_WAITING_WRITES, RESERVED_PREFIX, Request,
    Role,
};

use crate::cluster::{BRIEFLY, Cluster, PATIENCE, fails_with, until};
use crate::entries::text;

#[tokio::test(flavor = "multi_thread")]
async fn a_write_through_any_node_is_seen_by_the_next_read_on_any_node() {
    let cluster = Cluster::of(3).await;
    let mut last_index = 0;
    for round in 0..30 {
        let mut batch = WriteBatch::new();
        batch.put("a", round.to_string());
        batch.put("b", round.to_string());
        let written = cluster.write(round % 3 + 1, batch.into()).await;
        assert!(std::mem::replace(&mut last_index, written.index) < written.index);
        assert_eq!(cluster.text(round / 3 % 3 + 1).await, format!("a={round} b={round}"));
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_batch_is_written_only_if_all_its_conditions_hold() {
    let cluster = Cluster::of(1).await;
    cluster.write(1, Request::put("empty", "")).await;
    let put = || Request::put("new", "1");
    for (request, failed) in [
        (put().if_absent("empty"), 0),
        (put().if_equal("absent", ""), 0),
        (put().if_equal("empty", "").if_equal("empty", "x").if_absent("empty"), 1),
    ] {
        let error = cluster.node(1).write(request).await.unwrap_err();
        assert_eq!(
            (error.kind(), error.failed_condition()),
            (ErrorKind::ConditionFailed, Some(failed))
        );
        assert!(!error.may_have_happened());
    }
    assert_eq!(cluster.text(1).await, "empty=");
    cluster.write(1, put().if_absent("new").if_equal("empty", "")).await;
    assert_eq!(cluster.text(1).await, "empty= new=1");
}

/// The runtime has one thread, so all the writes are waiting before the first round begins.
#[tokio::test]
async fn writes_that_share_a_round_keep_their_order_and_their_own_outcomes() {
    let cluster = Cluster::grown(2, |config| config.election_timeout(2 * PATIENCE)).await;
    for node in [cluster.node(1), cluster.node(2)] {
        node.snapshot().await.unwrap();
        let requests = [
            Request::put("a", "1"),
            Request::put("a", "2"),
            Request::put("b", "").if_equal("a", "1"),
            Request::put("c", ""),
            Request::delete_range("b"..),
            Request::put("d", ""),
            Request::put("e", "").id(node.local_addr().to_string()),
        ];
        let outcomes = join_all(requests.map(|request| node.write(request))).await;
        let first = outcomes[0].clone().unwrap().index;
        let places: Vec<_> = outcomes.into_iter().map(|it| Some(it.ok()?.index - first)).collect();
        assert_eq!(places, [Some(0), Some(0), None, Some(2), Some(3), Some(4), Some(5)]);
        assert_eq!(text(&node.snapshot().await.unwrap()), "a=2 d= e=");

        // Together, these two would be over the limit.
        let sizes = [100, MAX_REQUEST_SIZE - 33];
        for written in
            join_all(sizes.map(|size| node.write(Request::put("z", vec![0; size])))).await
        {
            written.unwrap();
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_retry_gets_the_first_outcome_on_any_node_and_after_restarts() {
    let mut cluster = Cluster::of(3).await;
    let (put, refused) =
        (Request::put("a", "first").id("put"), Request::put("b", "").if_absent("a").id("refused"));
    let first = cluster.node(1).write(put.clone()).await.unwrap();
    cluster.node(2).write(refused.clone()).await.unwrap_err();
    cluster.write(3, Request::delete("a")).await;
    for id in 1..=3 {
        cluster.stop(id).await;
        cluster.start(id).await;
    }
    for node in [1, 2, 3].map(|id| cluster.node(id)) {
        let again = node.write(put.clone()).await.unwrap();
        assert_eq!((again.index, again.is_repeat), (first.index, true));
        assert_eq!(
            node.write(refused.clone()).await.unwrap_err().kind(),
            ErrorKind::ConditionFailed
        );
        for other in
            [Request::put("a", "other"), Request::put("af", "irst"), put.clone().if_absent("a")]
        {
            assert_eq!(
                node.write(other.id("put")).await.unwrap_err().kind(),
                ErrorKind::RequestIdReused
            );
        }
    }
    assert_eq!(cluster.text(1).await, "");
}

#[tokio::test(flavor = "multi_thread")]
async fn no_request_changes_or_shows_the_reserved_records() {
    let mut cluster = Cluster::of(1).await;
    let (applied, last_key) = ([RESERVED_PREFIX, b"applied"].concat(), &RESERVED_PREFIX[1..]);
    let once = Request::put("once", "").id("once");
    cluster.node(1).write(once.clone()).await.unwrap();
    for request in [
        Request::put(&applied, ""),
        Request::delete(RESERVED_PREFIX),
        once.clone().if_absent(&applied),
    ] {
        assert_eq!(
            cluster.node(1).write(request).await.unwrap_err().kind(),
            ErrorKind::InvalidArgument
        );
    }
    let beyond = &[0xff; 40][..];
    for range in [
        (Bound::Unbounded, Bound::Unbounded),
        (Bound::Included(last_key), Bound::Included(beyond)),
        (Bound::Unbounded, Bound::Included(RESERVED_PREFIX)),
    ] {
        cluster.write(1, Request::put(last_key, "")).await;
        let snapshot = cluster.node(1).snapshot().await.unwrap();
        assert_eq!(snapshot.iter().keys().next_back().unwrap().unwrap(), last_key);
        assert_eq!(snapshot.get(&applied).unwrap(), None);
        cluster.write(1, Request::delete_range(range)).await;
        assert_eq!(cluster.text(1).await, "");
    }
    for empty in [Request::delete_range(RESERVED_PREFIX..), Request::delete_range("z".."a")] {
        cluster.write(1, empty).await;
    }
    cluster.stop(1).await;
    assert!(
        Options::new()
            .read_only(true)
            .open(cluster.dir(1).join("data"))
            .unwrap()
            .contains_key(&applied)
            .unwrap()
    );
    cluster.start(1).await;
    assert!(cluster.node(1).write(once).await.unwrap().is_repeat);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_request_at_the_limits_is_replicated_and_one_past_them_is_refused() {
    let cluster = Cluster::with(2, |config| config.election_timeout(BRIEFLY)).await;
    let follower = cluster.node(3 - cluster.leader().await);
    let of_size = |size: usize| Request::put("k", vec![7; size - 33]);
    let mut incomplete = WriteBatch::new();
    incomplete.put("kept", "");
    incomplete.put(vec![0; stepwell::MAX_KEY_LEN + 1], "");
    for (request, kind) in [
        (of_size(MAX_REQUEST_SIZE + 1), ErrorKind::TooLarge),
        (incomplete.into(), ErrorKind::TooLarge),
        (Request::delete("k").id(""), ErrorKind::InvalidArgument),
        (Request::delete("k").id([0; MAX_REQUEST_ID_LEN + 1]), ErrorKind::InvalidArgument),
        (Request::delete_range(..).if_absent("k"), ErrorKind::InvalidArgument),
    ] {
        let error = follower.write(request).now_or_never().unwrap().unwrap_err();
        assert_eq!((error.kind(), error.may_have_happened()), (kind, false), "{error}");
    }
    follower.write(of_size(MAX_REQUEST_SIZE).id([0; MAX_REQUEST_ID_LEN])).await.unwrap();
    let len = follower.snapshot().await.unwrap().get_with("k", <[u8]>::len).unwrap();
    assert_eq!(len, Some(MAX_REQUEST_SIZE - 33));
}

#[tokio::test(flavor = "multi_thread")]
async fn past_the_limit_of_waiting_writes_the_next_is_refused_at_once() {
    let mut cluster = Cluster::empty();
    cluster.start_with(1, cluster.config(1).join()).await;
    let node = cluster.node(1);
    for (count, size) in [(MAX_WAITING_WRITES, 0), (8, MAX_REQUEST_SIZE - 32)] {
        let write = || Box::pin(node.write(Request::put("", vec![0; size])));
        let mut waiting: Vec<_> = (0..count).map(|_| write()).collect();
        assert!(waiting.iter_mut().all(|write| write.now_or_never().is_none()));
        assert_eq!(node.status().waiting_writes, count);
        let error = write().now_or_never().unwrap().unwrap_err();
        assert_eq!((error.kind(), error.may_have_happened()), (ErrorKind::Busy, false));
        waiting.pop();
        assert!(write().now_or_never().is_none(), "a write that is given up makes room");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn while_a_large_write_is_late_only_small_ones_are_let_in() {
    let mut cluster = Cluster::empty();
    cluster.start_with(1, cluster.config(1).join()).await;
    let (node, of_size) = (cluster.node(1), |size| Request::put("", vec![0; size]));
    let hurried = node.with_timeout(2 * BRIEFLY);
    // It is not polled again, and so keeps its place.
    let mut late = Box::pin(hurried.write(of_size(100_000)));
    assert!((&mut late).now_or_never().is_none());
    let refusal = || node.write(of_size(100_000)).now_or_never().map(|it| it.unwrap_err().kind());
    until("large writes are refused", || refusal() == Some(ErrorKind::Busy)).await;
    assert!(node.write(of_size(1000)).now_or_never().is_none());
    drop(late);
    assert_eq!(refusal(), None);
}

#[tokio::test(flavor = "multi_thread")]
async fn without_a_quorum_calls_fail_and_say_whether_they_may_have_happened() {
    let mut cluster = Cluster::of(3).await;
    cluster.write(1, Request::put("before", "")).await;
    let leader = cluster.leader().await;
    cluster.text(leader).await;
    let others: Vec<_> = (1..=3).filter(|&id| id != leader).collect();
    for &id in &others {
        cluster.stop(id).await;
    }

    // The leader takes writes into its log until it notices.
    let (node, mut in_doubt) = (cluster.node(leader).with_timeout(BRIEFLY), Vec::new());
    for number in 0.. {
        let error = node.write(Request::put(number.to_string(), "")).await.unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Unavailable);
        if !error.may_have_happened() {
            break;
        }
        in_doubt.push(number.to_string().into_bytes());
    }
    let error = node.snapshot().await.unwrap_err();
    assert_eq!((error.kind(), error.may_have_happened()), (ErrorKind::Unavailable, false));
    assert_eq!(text(&node.stale_snapshot().unwrap()), "before=");

    cluster.start(others[0]).await;
    for key in cluster.node(others[0]).snapshot().await.unwrap().iter().keys().map(Result::unwrap) {
        assert!(key == b"before" || in_doubt.contains(&key), "{key:?} had certainly failed");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_write_that_timed_out_in_the_leaders_log_may_have_happened_and_its_retry_tells() {
    // The leader never notices that it has lost its quorum.
    let mut cluster = Cluster::grown(2, |config| config.election_timeout(2 * PATIENCE)).await;
    cluster.stop(2).await;
    let put = Request::put("a", "1").id("put");
    let error = fails_with(cluster.node(1), "may have happened", async |node| {
        node.write(put.clone()).await
    })
    .await;
    assert_eq!((error.kind(), error.may_have_happened()), (ErrorKind::Unavailable, true));
    // The next waits for that round, and so never reaches the log.
    let error =
        cluster.node(1).with_timeout(BRIEFLY).write(Request::put("b", "")).await.unwrap_err();
    assert_eq!((error.kind(), error.may_have_happened()), (ErrorKind::Unavailable, false));

    cluster.start(2).await;
    assert!(cluster.node(1).write(put).await.unwrap().is_repeat);
    assert_eq!(cluster.text(2).await, "a=1");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_founder_that_is_alone_names_the_peers_that_it_cannot_reach() {
    let mut cluster = Cluster::empty();
    cluster.start_with(1, cluster.config(1).cluster(cluster.founders(2))).await;
    let cause = format!("node 2 at {} cannot be reached", cluster.address(2));
    let error =
        fails_with(cluster.node(1), &cause, async |node| node.write(Request::delete("")).await)
            .await;
    assert!(!error.may_have_happened());
}

#[tokio::test(flavor = "multi_thread")]
async fn a_stopped_node_fails_its_calls_and_a_dropped_one_frees_its_directory_and_port() {
    let mut cluster = Cluster::of(1).await;
    cluster.write(1, Request::put("a", "1")).await;
    let clone = cluster.node(1).clone();
    cluster.stop(1).await;
    assert_eq!(clone.stopped().await.kind(), ErrorKind::Stopped);
    assert_eq!(clone.write(Request::delete("a")).await.unwrap_err().kind(), ErrorKind::Stopped);
    assert_eq!(clone.stale_snapshot().unwrap_err().kind(), ErrorKind::Stopped);
    assert_eq!(clone.status().role, Role::Stopped);
    clone.shutdown().await.unwrap();

    let config = cluster.config(1).cluster(cluster.founders(1));
    drop(config.clone().start().await.unwrap());
    let data = cluster.dir(1);
    until("the files are closed", || {
        stepwell_raft::storage::StateMachine::<crate::entries::Types>::open(&data).is_ok()
    })
    .await;
    assert_eq!(text(&config.start().await.unwrap().snapshot().await.unwrap()), "a=1");
}
