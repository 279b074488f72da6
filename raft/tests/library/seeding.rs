//! A cluster that starts from an existing database, and a node's data as a database.

use stepwell::{BackupStore, Db, IndexedDbComparator, Options};
use stepwell_raft::{RESERVED_PREFIX, Request};
use stepwell_testkit::{corpus, files, pairs_of};

use crate::cluster::Cluster;
use crate::entries::pairs;

#[tokio::test(flavor = "multi_thread")]
async fn founders_that_join_get_the_pairs_of_the_one_that_starts_from_a_database() {
    let mut cluster = Cluster::empty();
    let source = cluster.path("orders.db");
    let db = Options::new().keep_changes(1 << 20).open(&source).unwrap();
    db.put("in a table", "1")
        .and_then(|()| db.flush())
        .and_then(|()| db.put("in the log", "2"))
        .unwrap();
    db.sync().unwrap();

    cluster.start_with(1, cluster.config(1).cluster(cluster.founders(3)).start_from(&source)).await;
    for id in 2..=3 {
        cluster.start_with(id, cluster.config(id).join()).await;
    }
    cluster.write(2, Request::delete("in a table").if_equal("in the log", "2")).await;
    assert_eq!(pairs_of(&db).len(), 2, "the source is left alone");

    db.close().unwrap();
    std::fs::remove_dir_all(&source).unwrap();
    for id in 1..=3 {
        cluster.stop(id).await;
        cluster.start(id).await;
        assert_eq!(cluster.text(id).await, "in the log=2");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_backup_of_a_running_node_starts_a_new_cluster() {
    let mut cluster = Cluster::of(2).await;
    let put = Request::put("a", "1").id("put");
    cluster.node(1).write(put.clone()).await.unwrap();
    cluster.text(2).await;
    let data = Options::new().read_only(true).open(cluster.dir(2).join("data")).unwrap();
    let store = BackupStore::new(cluster.path("backups"));
    store.restore(store.create(&data).unwrap().id, cluster.path("restored")).unwrap();

    cluster.start_with(3, cluster.config(3).start_from(cluster.path("restored"))).await;
    assert_eq!(cluster.text(3).await, "a=1");
    assert_eq!(cluster.node(3).members().await.unwrap().len(), 1);
    assert_ne!(cluster.node(3).status().cluster, cluster.node(1).status().cluster);
    assert!(!cluster.node(3).write(put).await.unwrap().is_repeat);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_database_that_cannot_be_replicated_is_refused_and_the_directory_stays_new() {
    let mut cluster = Cluster::empty();
    Db::open(cluster.path("reserved")).unwrap().put(RESERVED_PREFIX, "").unwrap();
    Options::new().comparator(IndexedDbComparator).open(cluster.path("ordered")).unwrap();
    for (name, cause) in [("missing", "missing"), ("reserved", "reserves"), ("ordered", "idb_cmp1")]
    {
        let error = cluster.config(1).start_from(cluster.path(name)).start().await.unwrap_err();
        assert!(error.to_string().contains(cause), "{error}");
    }
    cluster.start_with(1, cluster.config(1).join()).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_damaged_database_is_refused_and_the_same_settings_work_once_it_is_repaired() {
    let mut cluster = Cluster::empty();
    let source = cluster.path("orders.db");
    let db = Db::open(&source).unwrap();
    db.bulk_load(|loader| (0..100).try_for_each(|key| loader.put([key], [key; 1000]))).unwrap();
    db.close().unwrap();
    files::edit(&files::named(&source, ".ldb")[0], |bytes| {
        let middle = bytes.len() / 2;
        bytes[middle] ^= 1;
    });
    let config = cluster.config(1).start_from(&source);
    let error = config.clone().start().await.unwrap_err();
    assert!(error.to_string().contains("checksum"), "{error}");
    let error = cluster.config(1).start().await.unwrap_err();
    assert!(error.to_string().contains("has not finished copying"), "{error}");

    Options::new().repair(&source).unwrap();
    cluster.start_with(1, config).await;
    assert!(
        pairs(&cluster.node(1).snapshot().await.unwrap()) == pairs_of(&Db::open(&source).unwrap())
    );
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs the corpus"]
async fn real_directories_reach_a_new_node_whole() {
    let samples =
        corpus::samples().into_iter().filter(|it| it.comparator == "leveldb.BytewiseComparator");
    let mut count = 0;
    for sample in samples {
        let (source, mut cluster) = (files::copy_of(&sample.path), Cluster::empty());
        let before = files::contents(source.path());
        cluster.start_with(1, cluster.config(1).start_from(source.path())).await;
        cluster.start_with(2, cluster.config(2).join()).await;
        cluster.node(1).add_learner(2, cluster.address(2)).await.unwrap();
        let copied = pairs(&cluster.node(2).snapshot().await.unwrap());
        assert_eq!(corpus::digest(&copied), sample.digest, "{:?}", sample.path);
        assert!(files::contents(source.path()) == before);
        count += 1;
    }
    assert!(count >= 20);
}
