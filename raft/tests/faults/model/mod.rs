//! What one machine would have answered, and the search for an order of calls in which it would.

#[cfg(test)]
mod tests;

use std::collections::BTreeMap;
use std::path::Path;
use std::time::Duration;

use porcupine_rs::{CheckResult, Model, Operation};

use crate::groups::{Group, KEYS_IN_A_GROUP};
use crate::history::{Call, Outcome, Record, Value};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Verdict {
    Linearizable,
    NotLinearizable(Group),
    /// The search ran out of time, which proves nothing either way.
    Undecided(Group),
}

/// Checks one group at a time, and gives each at most `limit`.
pub(crate) fn check(records: &[Record], limit: Duration) -> Verdict {
    for (group, operations) in by_group(records) {
        match porcupine_rs::check_operations_timeout(&operations, limit) {
            CheckResult::Ok => {}
            CheckResult::Illegal => return Verdict::NotLinearizable(group),
            CheckResult::Unknown => return Verdict::Undecided(group),
        }
    }
    Verdict::Linearizable
}

/// Writes a web page that shows how far the search gets in `group`.
pub(crate) fn draw(records: &[Record], group: Group, path: &Path) -> std::io::Result<()> {
    let operations = &by_group(records)[&group];
    // This form of the check calls a history illegal when it runs out of time, so it gives no verdicts.
    let (_, info) = porcupine_rs::check_operations_info_timeout(operations, Duration::from_secs(5));
    porcupine_rs::visualize_path(&info, path)
}

fn by_group(records: &[Record]) -> BTreeMap<Group, Vec<Operation<Store>>> {
    let mut groups = BTreeMap::<_, Vec<_>>::new();
    for record in records {
        let return_time = match record.outcome {
            // If a refused write took effect after all, nothing explains the reads that see it.
            Outcome::Lost | Outcome::Refused => continue,
            // One that never happens is as good as one that happens after everything else.
            Outcome::Unknown => i64::MAX,
            _ => record.time.end.as_nanos() as i64,
        };
        groups.entry(record.group).or_default().push(Operation {
            client_id: Some(record.client),
            call_time: record.time.start.as_nanos() as i64,
            return_time,
            op: (record.call.clone(), record.outcome.clone()),
            metadata: None,
        });
    }
    groups
}

#[derive(Clone, Debug)]
struct Store;

type Values = [Option<Value>; KEYS_IN_A_GROUP];

impl Model for Store {
    type State = Values;
    type Op = (Call, Outcome);
    type Metadata = ();

    fn init() -> Values {
        Values::default()
    }

    fn step(before: &Values, (call, outcome): &Self::Op) -> (bool, Values) {
        let mut after = *before;
        let expected = apply(call, &mut after);
        (*outcome == expected || *outcome == Outcome::Unknown, after)
    }
}

fn apply(call: &Call, values: &mut Values) -> Outcome {
    match call {
        Call::Get(key) => return Outcome::Read(vec![values[*key]]),
        Call::Scan(keys) => return Outcome::Read(values[keys.clone()].to_vec()),
        Call::Put(key, value) => values[*key] = Some(*value),
        Call::Delete(key) => values[*key] = None,
        Call::DeleteRange(keys) => values[keys.clone()].fill(None),
        Call::Batch { conditions, writes } => {
            if let Some(failed) = conditions.iter().position(|&(key, value)| values[key] != value) {
                return Outcome::ConditionFailed(failed);
            }
            for &(key, value) in writes {
                values[key] = value;
            }
        }
    }
    Outcome::Written
}
