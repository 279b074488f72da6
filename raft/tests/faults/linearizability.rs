//! The short trials: each kind of fault once, and one trial that the check must fail.

use stepwell_testkit::random::for_each_seed;

use crate::model::Verdict;
use crate::nemesis::{Fault, Nemesis};
use crate::network::Network;
use crate::protocol::Reads;
use crate::trial::Trial;

#[test]
fn the_history_is_linearizable_while_nodes_are_killed_paused_and_replaced() {
    for_each_seed(1, |rng| {
        let mut faults = Fault::OF_PROCESSES.to_vec();
        rng.shuffle(&mut faults);
        let mut trial = Trial::on_loopback("processes", Reads::Linearizable);
        trial.run(rng, |trial, rng| Nemesis::new(trial, None, rng).inflict_all(&faults));
        trial.assert_linearizable();
    });
}

#[test]
#[ignore = "needs root, ip and nft"]
fn the_history_is_linearizable_while_the_network_is_partitioned() {
    for_each_seed(1, |rng| {
        let mut faults = Fault::OF_THE_NETWORK.to_vec();
        rng.shuffle(&mut faults);
        Network::within(|network| {
            let nodes = (1..=5).map(|id| network.attach(id));
            let mut trial = Trial::start("partitions", nodes, Reads::Linearizable);
            trial.run(rng, |trial, rng| {
                Nemesis::new(trial, Some(network), rng).inflict_all(&faults);
            });
            trial.assert_linearizable();
        });
    });
}

/// The first test inflicts the same fault, and passes. Only `?stale=true` differs.
#[test]
fn the_check_fails_when_stale_reads_are_let_in() {
    for_each_seed(1, |rng| {
        let mut trial = Trial::on_loopback("stale", Reads::Stale);
        trial.run(rng, |trial, rng| {
            Nemesis::new(trial, None, rng).inflict_all(&[Fault::ComeBackAlone]);
        });
        let verdict = trial.verdict();
        assert!(matches!(verdict, Verdict::NotLinearizable(_)), "{verdict:?}");
    });
}
