//! The faults. Each ends with every member running and reachable.
//!
//! Where a majority is left, a fault lasts until the clients have made progress in spite of it. A sleep
//! here only says how long a fault lasts, and nothing that is asserted depends on it.

use std::ops::Range;
use std::time::Duration;

use serde_json::json;
use stepwell_testkit::random::Rng;

use crate::groups::Group;
use crate::harness::{Node, Request, wait_for, wait_until};
use crate::history::{Call, Outcome};
use crate::network::{Cut, Network};
use crate::trial::Trial;

#[derive(Clone, Copy, Debug)]
pub(crate) enum Fault {
    KillLeader,
    /// The leader is left with writes that it can commit only after their deadline.
    KillFollowers,
    KillAll,
    TerminateLeader,
    PauseLeader,
    /// A follower is down until only a snapshot can help it, and is killed again as it catches up.
    FallBehind,
    /// A follower misses a write, and comes back while all the others are down.
    ComeBackAlone,
    /// A new node joins and is promoted. Then an old one, dead or alive, is removed.
    Replace,
    IsolateLeader,
    /// The largest minority, with the leader in it, is cut off from the rest.
    Split,
    /// Two sides reach each other only through one node.
    Bridge,
    /// The leader reaches only one node, which a bare majority without the leader needs too.
    Tether,
    /// A node's packets are lost in one direction.
    OneWayPackets,
    /// A node cannot connect to the others, or they cannot connect to it.
    OneWayConnections,
}

impl Fault {
    pub(crate) const OF_PROCESSES: [Self; 8] = [
        Self::KillLeader,
        Self::KillFollowers,
        Self::KillAll,
        Self::TerminateLeader,
        Self::PauseLeader,
        Self::FallBehind,
        Self::ComeBackAlone,
        Self::Replace,
    ];

    pub(crate) const OF_THE_NETWORK: [Self; 6] = [
        Self::IsolateLeader,
        Self::Split,
        Self::Bridge,
        Self::Tether,
        Self::OneWayPackets,
        Self::OneWayConnections,
    ];
}

pub(crate) struct Nemesis<'a> {
    trial: &'a mut Trial,
    /// `None` on loopback.
    network: Option<&'a Network>,
    rng: &'a mut Rng,
}

impl<'a> Nemesis<'a> {
    pub(crate) fn new(
        trial: &'a mut Trial,
        network: Option<&'a Network>,
        rng: &'a mut Rng,
    ) -> Self {
        Self { trial, network, rng }
    }

    pub(crate) fn inflict_all(&mut self, faults: &[Fault]) {
        for &fault in faults {
            let leader = self.trial.cluster.leader();
            let mut followers = self.trial.cluster.others(leader);
            self.rng.shuffle(&mut followers);
            self.trial.note(format!("{fault:?}, with leader {leader} and followers {followers:?}"));
            // The clients call on a beat, and a fault should meet their calls at any stage.
            self.linger(0..30);
            self.inflict(fault, leader, &followers);
            self.trial.note("the fault is over");
            self.trial.wait_until_whole();
        }
    }

    fn inflict(&mut self, fault: Fault, leader: u64, followers: &[u64]) {
        let anyone = if self.rng.bool() { leader } else { followers[0] };
        match fault {
            Fault::KillLeader => {
                self.kill(&[leader]);
                self.trial.wait_for_progress();
                self.start(&[leader]);
            }
            Fault::KillFollowers => {
                let group = self.write_through(followers);
                self.kill(followers);
                self.call_without_a_quorum(leader, group);
                self.start(followers);
            }
            Fault::KillAll => {
                let all = self.trial.cluster.ids();
                self.kill(&all);
                self.start(&all);
            }
            Fault::TerminateLeader => {
                let status = self.trial.cluster[leader].terminate();
                assert!(status.success(), "node {leader} ended with {status}");
                self.trial.wait_for_progress();
                self.start(&[leader]);
            }
            Fault::PauseLeader => self.pause(leader, followers),
            Fault::FallBehind => self.fall_behind(followers[0]),
            Fault::ComeBackAlone => self.come_back_alone(followers[0]),
            Fault::Replace => self.replace(anyone),
            Fault::IsolateLeader => self.cut_off(&[leader], followers),
            Fault::Split => {
                let (few, majority) = followers.split_at(followers.len() / 2 - 1);
                self.cut_off(&[&[leader], few].concat(), majority);
            }
            Fault::Bridge => {
                let (few, others) = followers[1..].split_at(followers.len() / 2 - 1);
                self.disturb(&Cut::between(&[&[leader], few].concat(), others));
            }
            Fault::Tether => {
                let (majority, rest) = followers.split_at(followers.len() / 2 + 1);
                let cuts = [Cut::between(&[leader], &followers[1..]), Cut::between(majority, rest)];
                self.cut(&cuts.concat());
                self.write_through(majority);
                self.network().heal();
            }
            Fault::OneWayPackets => self.one_way(anyone, |from, to| Cut::Packets { from, to }),
            Fault::OneWayConnections => {
                self.one_way(anyone, |from, to| Cut::Connections { from, to });
            }
        }
    }

    /// The leader wakes up to a read of what its successor has written.
    fn pause(&mut self, leader: u64, followers: &[u64]) {
        self.trial.cluster[leader].pause();
        let group = self.write_through(followers);
        self.trial.wait_for_progress();
        let callers = self.trial.callers.clone();
        std::thread::scope(|scope| {
            scope.spawn(|| callers.caller().call(leader, group, Call::Get(0)));
            self.linger(10..30);
            self.trial.cluster[leader].resume();
        });
    }

    fn fall_behind(&mut self, id: u64) {
        self.kill(&[id]);
        let others = self.trial.cluster.others(id);
        let positions = |field: &str| -> Option<Vec<u64>> {
            others.iter().map(|&id| self.trial.cluster[id].status()?[field].as_u64()).collect()
        };
        let end = wait_for("the logs' ends", || positions("last_index")?.into_iter().max());
        let ballast = Request::put("/v1/keys/ballast", "ballast ".repeat(4096));
        wait_until("the others to purge what the dead node lacks", || {
            let _ = self.trial.cluster[others[0]].client().send(&ballast);
            positions("purged_index").is_some_and(|all| all.iter().all(|&purged| purged > end))
        });
        self.start(&[id]);
        self.linger(0..300);
        self.kill(&[id]);
        self.start(&[id]);
    }

    fn come_back_alone(&mut self, id: u64) {
        let others = self.trial.cluster.others(id);
        self.kill(&[id]);
        let group = self.write_through(&others);
        self.kill(&others);
        self.start(&[id]);
        self.call_without_a_quorum(id, group);
        self.start(&others);
    }

    fn replace(&mut self, old: u64) {
        if self.rng.bool() {
            self.kill(&[old]);
        }
        let staying = self.trial.cluster.others(old);
        let new = self.trial.cluster.ids().into_iter().max().unwrap() + 1;
        let node = match self.network {
            Some(network) => network.attach(new),
            None => Node::new(new),
        };
        let member = json!({"id": new, "address": node.address().to_string()});
        self.trial.note(format!("node {new} replaces node {old}"));
        self.trial.start_joiner(node);

        let promote = format!("/v1/members/{new}/promote");
        self.change_members(&staying, &Request::post("/v1/members", member.to_string()), &[200]);
        self.change_members(&staying, &Request::post(&promote, ""), &[200]);
        // An attempt that timed out may have removed it.
        self.change_members(&staying, &Request::delete(&format!("/v1/members/{old}")), &[200, 404]);
        let group = self.write_through(&staying);
        self.trial.callers.caller().call(old, group, Call::Get(0));
        self.trial.retire(old);

        let members = wait_for("the members", || {
            let response = self.trial.cluster[new].client().call(&Request::get("/v1/members"));
            (response.status == 200).then(|| response.json()["members"].clone())
        });
        let members = members.as_array().unwrap();
        assert!(members.iter().all(|member| member["is_voter"] == true), "{members:?}");
        let ids: Vec<_> = members.iter().map(|member| member["id"].as_u64().unwrap()).collect();
        assert_eq!(ids, self.trial.cluster.ids());
    }

    fn change_members(&self, through: &[u64], request: &Request, done: &[u16]) {
        let mut nodes = through.iter().cycle();
        wait_until("a change of the members", || {
            let response = self.trial.cluster[*nodes.next().unwrap()].client().call(request);
            self.trial.note(format!("the change got {response:?}"));
            done.contains(&response.status)
        });
    }

    /// The first of `minority` led, and is asked for what its successor has written.
    fn cut_off(&mut self, minority: &[u64], majority: &[u64]) {
        self.cut(&Cut::between(minority, majority));
        let group = self.write_through(majority);
        let outcome = self.call_without_a_quorum(minority[0], group);
        assert_eq!(outcome, Outcome::Refused, "node {} is cut off", minority[0]);
        self.trial.wait_for_progress();
        self.network().heal();
    }

    fn one_way(&mut self, id: u64, cut: fn(u64, u64) -> Cut) {
        let is_outgoing = self.rng.bool();
        let cut = |other| if is_outgoing { cut(id, other) } else { cut(other, id) };
        self.disturb(&self.trial.cluster.others(id).into_iter().map(cut).collect::<Vec<_>>());
    }

    /// For the partitions in which Raft promises safety but no progress. A node may restart meanwhile.
    fn disturb(&mut self, cuts: &[Cut]) {
        self.cut(cuts);
        self.linger(500..1000);
        if self.rng.usize(..3) == 0 {
            let id = self.rng.choice(self.trial.cluster.ids()).unwrap();
            self.kill(&[id]);
            self.start(&[id]);
        }
        self.linger(500..1000);
        self.network().heal();
    }

    /// Gets a write acknowledged in a group of its own, where nothing can excuse a read that misses it.
    fn write_through(&self, nodes: &[u64]) -> Group {
        let callers = &self.trial.callers;
        let mut nodes = nodes.iter().cycle();
        wait_for("the majority to take a write", || {
            let (group, put) = (callers.groups.fresh(), Call::Put(0, callers.unique()));
            let outcome = callers.caller().call(*nodes.next().unwrap(), group, put);
            (outcome == Outcome::Written).then_some(group)
        })
    }

    /// Gives the answer to a read of `group`, or its refusal. Some writes go with it, so that the last
    /// reads of the trial show whether what the node said of them was true.
    fn call_without_a_quorum(&self, id: u64, group: Group) -> Outcome {
        let callers = &*self.trial.callers;
        std::thread::scope(|scope| {
            for _ in 0..2 {
                let (group, put) = (callers.groups.fresh(), Call::Put(0, callers.unique()));
                scope.spawn(move || callers.caller().call(id, group, put));
            }
            wait_for(&format!("node {id} to respond"), || {
                let outcome = callers.caller().call(id, group, Call::Get(0));
                (outcome != Outcome::Lost).then_some(outcome)
            })
        })
    }

    fn kill(&mut self, ids: &[u64]) {
        self.trial.note(format!("kill {ids:?}"));
        // All stop first, so that none sees another go.
        for &id in ids {
            assert!(self.trial.cluster[id].is_running(), "node {id} has stopped by itself");
            self.trial.cluster[id].pause();
        }
        for &id in ids {
            self.trial.cluster[id].kill();
        }
    }

    fn start(&mut self, ids: &[u64]) {
        self.trial.note(format!("start {ids:?}"));
        for &id in ids {
            self.trial.cluster[id].spawn();
        }
        for &id in ids {
            self.trial.cluster[id].wait_until_listening();
        }
    }

    fn cut(&self, cuts: &[Cut]) {
        self.network().cut(cuts);
        self.trial.note(format!("cut {cuts:?}"));
    }

    fn network(&self) -> &Network {
        self.network.expect("a partition needs namespaces")
    }

    fn linger(&mut self, milliseconds: Range<u64>) {
        std::thread::sleep(Duration::from_millis(self.rng.u64(milliseconds)));
    }
}
