//! One node of three runs out of space, on a tmpfs that only it sees.

use std::fs::File;
use std::io::{self, Read};
use std::path::PathBuf;

use stepwell_testkit::random::{Rng, for_each_seed};
use tempfile::TempDir;

use crate::harness::{Node, Request, wait_for, wait_until};
use crate::namespace::{Kind, Namespace};
use crate::protocol::Reads;
use crate::trial::Trial;

#[test]
#[ignore = "needs root"]
fn a_leader_with_a_full_disk_exits_and_comes_back_with_nothing_lost() {
    fill_the_disk_of("full-leader", |trial| trial.cluster.leader());
}

#[test]
#[ignore = "needs root"]
fn a_follower_with_a_full_disk_exits_and_comes_back_with_nothing_lost() {
    fill_the_disk_of("full-follower", |trial| trial.cluster.others(trial.cluster.leader())[0]);
}

fn fill_the_disk_of(name: &str, victim: fn(&Trial) -> u64) {
    for_each_seed(1, |rng| {
        let disks = [Disk::new(), Disk::new(), Disk::new()];
        let nodes = (1..).zip(&disks).map(|(id, disk)| disk.node(id));
        let mut trial = Trial::start(name, nodes, Reads::Linearizable);
        trial.run(rng, |trial, rng| {
            let id = victim(trial);
            run_out_of_space(trial, id, &disks[id as usize - 1], rng);
        });
        trial.assert_linearizable();
    });
}

fn run_out_of_space(trial: &mut Trial, id: u64, disk: &Disk, rng: &mut Rng) {
    trial.note(format!("node {id}'s disk fills up"));
    let others = trial.cluster.others(id);
    let mut client = trial.cluster[others[0]].client();
    let mut acknowledged = Vec::new();
    let mut number = 0;
    // A node sets space aside ahead of its writes, and frees some with each purge.
    wait_until(&format!("node {id} to run out of space"), || {
        disk.fill();
        number += 1;
        let (path, mut value) = (format!("/v1/keys/bulk-{number}"), vec![0; 32 << 10]);
        rng.fill(&mut value);
        if client.call(&Request::put(&path, &value)).status == 200 {
            acknowledged.push((path, value));
        }
        !trial.cluster[id].is_running()
    });

    let (status, stderr) = (trial.cluster[id].wait_for_exit(), trial.cluster[id].stderr());
    assert!(status.code().is_some_and(|code| code != 0 && code != 2), "it ended with {status}");
    let error = stderr.lines().rfind(|line| line.contains("ERROR")).expect("an error");
    assert!(error.contains("No space left on device"), "{error}");
    assert!(error.contains(trial.cluster[id].dir().to_str().unwrap()), "{error}");
    trial.wait_for_progress();

    trial.note("there is room again");
    disk.free();
    trial.cluster[id].start();
    trial.wait_until_whole();

    trial.note(format!("kill {}, so that no quorum is without node {id}", others[0]));
    trial.cluster[others[0]].kill();
    trial.wait_for_progress();
    let mut client = trial.cluster[id].client();
    for (path, value) in acknowledged {
        let read = || Some(client.call(&Request::get(&path))).filter(|read| read.status != 503);
        assert!(wait_for("a read", read).body == value, "{path} is lost");
    }
    trial.cluster[others[0]].start();
}

struct Disk {
    namespace: Namespace,
    mount_point: TempDir,
}

impl Disk {
    fn new() -> Self {
        let (namespace, mount_point) = (Namespace::new(Kind::Mount), TempDir::new().unwrap());
        namespace
            .run(&format!("mount -t tmpfs -o size=32m disk '{}'", mount_point.path().display()));
        Self { namespace, mount_point }
    }

    fn node(&self, id: u64) -> Node {
        let dir = self.mount_point.path().join("node");
        Node::new(id).in_dir(dir).launched_by(self.namespace.launcher())
    }

    /// Takes whatever space is left.
    fn fill(&self) {
        let mut filler = File::options().create(true).append(true).open(self.filler()).unwrap();
        // The limit protects the host's disk, should the path ever lead there.
        let error = io::copy(&mut io::repeat(0).take(64 << 20), &mut filler).unwrap_err();
        assert_eq!(error.kind(), io::ErrorKind::StorageFull);
    }

    fn free(&self) {
        std::fs::remove_file(self.filler()).unwrap();
    }

    fn filler(&self) -> PathBuf {
        self.namespace.path(&self.mount_point.path().join("filler"))
    }
}
