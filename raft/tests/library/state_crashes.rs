//! Cuts the power under the state machine, and fails its calls, while it applies entries and builds
//! and installs snapshots.

use std::io;

use openraft::storage::RaftStateMachine;
use stepwell::WriteBatch;
use stepwell_raft::Request;
use stepwell_testkit::Pairs;
use stepwell_testkit::disk::Disk;
use stepwell_testkit::random::{Rng, for_each_seed};

use crate::entries::{StateMachine, applied, apply, block_on, build_snapshot, open, pairs};

const ENTRIES: usize = 36;

/// The entries of a cluster, and what they must lead to.
struct Script {
    requests: Vec<Request>,
    is_range_delete: Vec<bool>,
    /// The pairs after so many entries, on a state machine that never crashes.
    states: Vec<Pairs>,
}

impl Script {
    /// A request that is skipped or applied twice shows in the pairs, and so does an id that is lost.
    async fn new(rng: &mut Rng) -> Self {
        let mut script =
            Self { requests: Vec::new(), is_range_delete: Vec::new(), states: vec![Vec::new()] };
        let mut machine = open(&Disk::new());
        let mut with_ids: Vec<(Request, bool)> = Vec::new();
        for index in 0..ENTRIES {
            let (key, other) = (format!("k{}", rng.usize(0..6)), format!("k{}", rng.usize(0..6)));
            let mut batch = WriteBatch::new();
            batch.put(&key, format!("{index:>width$}", width = rng.usize(0..2000)));
            batch.put(format!("trace {index}"), "");
            let (mut request, mut is_range_delete) = match rng.usize(0..8) {
                0 => (Request::delete_range(key.as_str().."l"), true),
                1 => (Request::delete(&key), false),
                2..5 => (Request::batch(&batch).if_absent(other), false),
                _ => (Request::batch(&batch), false),
            };
            match rng.usize(0..4) {
                0 if !with_ids.is_empty() => {
                    (request, is_range_delete) = rng.choice(&with_ids).unwrap().clone()
                }
                1 | 2 => {
                    request = request.id(index.to_string());
                    with_ids.push((request.clone(), is_range_delete));
                }
                _ => {}
            }
            apply(&mut machine, index as u64, &[request.clone()]).await.unwrap();
            script.states.push(pairs(&machine.data().snapshot()));
            script.requests.push(request);
            script.is_range_delete.push(is_range_delete);
        }
        script
    }

    async fn apply(&self, machine: &mut StateMachine, end: usize) -> io::Result<()> {
        let start = applied(machine).await;
        apply(machine, start, &self.requests[start as usize..end]).await
    }

    /// A node's life. Raft may purge its log up to each count that goes to `promise`.
    async fn run(&self, disk: &Disk, mut promise: impl FnMut(usize)) -> io::Result<()> {
        let mut leader = open(&Disk::new());
        self.apply(&mut leader, 24).await.unwrap();
        let (snapshot, mut sent) = (build_snapshot(&mut leader).await.unwrap(), Vec::new());
        snapshot.snapshot.send(&mut sent).await.unwrap();

        let mut machine = StateMachine::with_file_system("node", disk.clone())?;
        for (start, end) in [(0, 1), (1, 6), (6, 12)] {
            apply(&mut machine, start as u64, &self.requests[start..end]).await?;
        }
        build_snapshot(&mut machine).await?;
        promise(12);
        apply(&mut machine, 12, &self.requests[12..16]).await?;
        let received = machine.data().receive(&mut &sent[..]).await?;
        machine.install_snapshot(&snapshot.meta, received).await?;
        promise(24);
        apply(&mut machine, 24, &self.requests[24..30]).await?;
        build_snapshot(&mut machine).await?;
        promise(30);
        Ok(())
    }

    async fn check_recovery(&self, disk: &Disk, promised: usize) {
        let mut machine = open(disk);
        let count = applied(&mut machine).await as usize;
        assert!(count >= promised, "it has {count} entries, and Raft may have purged {promised}");
        let found = pairs(&machine.data().snapshot());
        let is_one_ahead = self.is_range_delete[count] && found == self.states[count + 1];
        assert!(found == self.states[count] || is_one_ahead, "the pairs after {count} entries");
        let leftovers =
            disk.contents("node/snapshots").into_keys().filter(|path| !path.ends_with("LOCK"));
        assert_eq!(leftovers.count(), 0);

        self.apply(&mut machine, ENTRIES).await.unwrap();
        assert!(
            pairs(&machine.data().snapshot()) == self.states[ENTRIES],
            "going on from {count} entries"
        );
    }
}

#[test]
fn after_a_crash_the_state_machine_has_a_prefix_of_the_entries_and_the_rest_lead_to_the_same_pairs()
{
    for_each_seed(3, |rng| {
        let (script, disk, mut promises) = (block_on(Script::new(rng)), Disk::new(), vec![(0, 0)]);
        disk.start_recording();
        block_on(script.run(&disk, |count| promises.push((disk.calls(), count)))).unwrap();
        let images = disk.stop_recording();
        assert!(images.len() > 100);
        block_on(async {
            for image in images {
                let (_, promised) =
                    promises.iter().rfind(|(time, _)| *time <= image.calls()).unwrap();
                let crashed = if rng.usize(0..4) == 0 {
                    image.after_kill(rng)
                } else {
                    image.after_power_cut(rng)
                };
                // The power may go again during the recovery.
                let again = crashed.image().restore();
                again.start_recording();
                drop(open(&again));
                let again = rng.choice(again.stop_recording()).unwrap().after_power_cut(rng);
                script.check_recovery(&crashed, *promised).await;
                script.check_recovery(&again, *promised).await;
            }
        });
    });
}

#[test]
fn after_any_failed_call_the_state_machine_reports_it_and_recovers_at_the_next_open() {
    for_each_seed(1, |rng| {
        let (script, disk) = (block_on(Script::new(rng)), Disk::new());
        block_on(script.run(&disk, |_| ())).unwrap();
        let mut failures = 0;
        for skipped in (rng.usize(0..3) as u64..disk.calls()).step_by(3) {
            let (disk, mut promised) = (Disk::new(), 0);
            disk.fail_after(skipped, if rng.usize(0..2) == 0 { 1 } else { u64::MAX });
            failures += usize::from(block_on(script.run(&disk, |count| promised = count)).is_err());
            let image = disk.image();
            block_on(async {
                script.check_recovery(&image.restore(), promised).await;
                script.check_recovery(&image.after_power_cut(rng), promised).await;
            });
        }
        assert!(failures > 30, "only {failures} failures were reported");
    });
}
