//! All the faults with fresh seeds, for as long as anyone likes.

use std::time::{Duration, Instant};

use stepwell_testkit::random::Rng;

use crate::history::Totals;
use crate::nemesis::{Fault, Nemesis};
use crate::network::Network;
use crate::protocol::Reads;
use crate::trial::Trial;

const FAULTS_PER_SEED: usize = 6;

fn setting(name: &str) -> Option<u64> {
    Some(std::env::var(name).ok()?.parse().unwrap_or_else(|_| panic!("{name} is not a number")))
}

/// Runs for `STEPWELL_SOAK_SECONDS`, or else for one seed. `STEPWELL_SEED` names the first.
#[test]
#[ignore = "needs root, ip and nft"]
fn soak() {
    let duration = setting("STEPWELL_SOAK_SECONDS").map(Duration::from_secs);
    let fresh = || if duration.is_some() { Rng::unseeded().u64(..1 << 48) } else { 1000 };
    let (start, first) = (Instant::now(), setting("STEPWELL_SEED").unwrap_or_else(fresh));
    let (mut seeds, mut totals) = (0, Totals::default());
    while seeds == 0 || duration.is_some_and(|duration| start.elapsed() < duration) {
        let seed = first + seeds;
        println!("STEPWELL_SEED={seed}");
        Network::within(|network| totals += run(network, seed));
        seeds += 1;
    }
    let (faults, seconds) = (seeds * FAULTS_PER_SEED as u64, start.elapsed().as_secs());
    println!("{seeds} seeds and {faults} faults in {seconds} s, all linearizable: {totals}");
}

fn run(network: &Network, seed: u64) -> Totals {
    let rng = &mut Rng::with_seed(seed);
    let size = if rng.bool() { 3 } else { 5 };
    let kinds = [&Fault::OF_PROCESSES[..], &Fault::OF_THE_NETWORK].concat();
    let faults = [(); FAULTS_PER_SEED].map(|()| kinds[rng.usize(..kinds.len())]);
    println!("{size} nodes: {faults:?}");

    let nodes = (1..=size).map(|id| network.attach(id));
    let mut trial = Trial::start(&format!("soak-{seed}"), nodes, Reads::Linearizable);
    trial.run(rng, |trial, rng| Nemesis::new(trial, Some(network), rng).inflict_all(&faults));
    trial.assert_linearizable();
    trial.totals()
}
