//! openraft's own tests of a log store and a state machine.

use std::io;

use openraft::StorageError;
use openraft::testing::log::{ApplicationStoreBuilder, ApplicationSuite, StoreBuilder, Suite};
use openraft::type_config::alias::EntryOf;
use serde_json::json;
use stepwell_raft::Request;
use stepwell_raft::storage::{LogStore, Response};
use stepwell_testkit::disk::Disk;

use crate::entries::{StateMachine, Types, entry, open, text};

struct Builder;

impl StoreBuilder<Types, LogStore<Types>, StateMachine> for Builder {
    async fn build(&self) -> Result<((), LogStore<Types>, StateMachine), StorageError<Types>> {
        let disk = Disk::new();
        Ok(((), LogStore::with_file_system("node/log", disk.clone()).unwrap(), open(&disk)))
    }
}

/// Each request depends on those before it, so it shows if one misses a write of its own group.
impl ApplicationStoreBuilder<Types, LogStore<Types>, StateMachine> for Builder {
    type State = String;

    fn entries(&self) -> Vec<EntryOf<Types>> {
        let swap = Request::put("a", "2").if_equal("a", "1").id("swap");
        let clear = Request::delete_range("b".."d").id("clear");
        let requests = [
            Request::put("a", "1"),
            swap.clone(),
            Request::put("b", "").if_equal("a", "2").if_absent("a"),
            Request::put("c", "gone"),
            clear.clone(),
            Request::put("c", "kept").if_absent("c"),
            swap,
            clear,
        ];
        (0..).zip(requests).map(|(index, request)| entry(index, request)).collect()
    }

    fn expected_responses(&self) -> Vec<Response> {
        let done = |index, is_repeat| json!({"Ok": {"index": index, "is_repeat": is_repeat}});
        let failed = json!({"Err": {
            "kind": "ConditionFailed",
            "message": "condition 1 does not hold, so nothing was written",
            "may_have_happened": false,
            "failed_condition": 1,
        }});
        let first = |index| done(index, false);
        let all = json!([
            first(0),
            first(1),
            failed,
            first(3),
            first(4),
            first(5),
            done(1, true),
            done(4, true)
        ]);
        serde_json::from_value(all).unwrap()
    }

    fn expected_state(&self) -> String {
        "a=2 c=kept".into()
    }

    async fn read_state(&self, machine: &mut StateMachine) -> io::Result<String> {
        Ok(text(&machine.data().snapshot()))
    }
}

#[tokio::test]
async fn the_storage_passes_openrafts_suite() {
    Suite::test_all(Builder).await.unwrap();
}

#[tokio::test]
async fn the_outcome_of_entries_does_not_depend_on_how_they_are_grouped() {
    ApplicationSuite::test_all(&Builder).await.unwrap();
}
