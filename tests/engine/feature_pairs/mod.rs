//! Every pair of operations at the same time, beside a writer that never pauses.
//!
//! Each of the two runs on a thread and in a key space of its own, so its model stays exact. The
//! writer's count of writes is the clock by which any view of the whole database is judged.

mod lane;
mod stage;
mod timeline;
mod writer;

use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;

use stepwell_testkit::check::{Check, ensure, within};
use stepwell_testkit::model::operations::{self, Operation};
use stepwell_testkit::model::{Filter, Order, Profile};
use stepwell_testkit::random::{self, Rng, for_each_seed};
use stepwell_testkit::threads::{Task, eventually};

use lane::Lane;
use stage::{Stage, WRITE_BUFFER};

/// A pair goes on until each side has run this often, and the writer has filled two memtables.
const RUNS: u64 = 4;
const WRITES: u64 = (2 * WRITE_BUFFER / writer::VALUE_LEN) as u64;

fn profiles(pair: &[Operation<Lane>; 2], rng: &mut Rng) -> [Profile; 2] {
    let has_feed = pair.iter().any(|operation| operation.name.starts_with("follow"));
    let keeps_changes = has_feed || rng.u8(..3) == 0;
    let (order, filter, value) = (Order::Bytewise, Filter::OnRequest, random::value);
    [Some(b'b'), Some(b'd')].map(|key_space| Profile {
        order,
        filter,
        key_space,
        keeps_changes,
        keys: 200,
        value,
    })
}

/// Stops every thread, also when a check has failed.
struct Curtain(Arc<Stage>);

impl Drop for Curtain {
    fn drop(&mut self) {
        self.0.are_lanes_done.store(true, SeqCst);
        self.0.writer.stop();
    }
}

fn run_pair(pair: [Operation<Lane>; 2], rng: &mut Rng) -> Check {
    let stage = Arc::new(Stage::new(profiles(&pair, rng), rng));
    let _curtain = Curtain(stage.clone());
    let follower = stage.options.clone().read_only(true).open("db")?;
    let lanes = [0, 1].map(|index| Lane::new(stage.clone(), index, rng.fork()));
    let own = stage.clone();
    let writer = Task::spawn("the writer", move || own.writer.run(&own.db));
    let lanes = lanes.map(|lane| {
        let operation = pair[lane.index()];
        Task::spawn(operation.name, move || lane.repeat(&operation))
    });

    let has_failed = || writer.is_finished() || lanes.iter().any(Task::is_finished);
    let enough_writes = stage.writer.count() + WRITES;
    eventually("both operations and the writer make progress", || {
        let have_run = stage.runs.iter().all(|runs| runs.load(SeqCst) >= RUNS);
        have_run && stage.writer.count() >= enough_writes || has_failed()
    });
    if writer.is_finished() {
        return within(|| "the writer".into(), writer.finish());
    }
    stage.are_lanes_done.store(true, SeqCst);
    lanes.into_iter().try_for_each(Task::finish)?;
    within(|| "the readers beside the writer".into(), stage.check_readers(&follower))?;
    within(|| "a power cut".into(), stage.check_power_cut(rng))?;
    stage.writer.stop();
    writer.finish()?;
    within(|| "the readers at the end".into(), stage.check_readers(&follower))?;
    let failure = stage.db.stats()?.last_background_error;
    ensure(failure.is_none(), || format!("{failure:?}"))
}

/// `STEPWELL_PAIRS_SCALE=20` runs twenty seeds in place of one.
#[test]
fn every_pair_of_operations_works_beside_a_writer_that_never_pauses() {
    let scale = std::env::var("STEPWELL_PAIRS_SCALE").map_or(1, |scale| scale.parse().unwrap());
    assert!(scale > 0);
    let all = operations::all::<Lane>();
    for_each_seed(scale, |rng| {
        for (index, first) in all.iter().enumerate() {
            for second in &all[index..] {
                let (pair, mut rng) = ([*first, *second], rng.fork());
                let name = format!("{} beside {}", first.name, second.name);
                Task::spawn(&name.clone(), move || within(|| name, run_pair(pair, &mut rng)))
                    .finish()
                    .unwrap();
            }
        }
    });
}
