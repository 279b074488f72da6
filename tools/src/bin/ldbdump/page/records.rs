//! The records for the page, and what takes the space.

use std::collections::BTreeMap;
use std::ops::ControlFlow;

use serde_json::{Value, json};
use stepwell::Result;
use stepwell::inspect::{Inspector, State};
use stepwell_tools::decode::{Decoder, Kind};
use stepwell_tools::dump::cell;
use stepwell_tools::inspection::file_name;
use stepwell_tools::item::Item;
use stepwell_tools::rows::Cell;
use stepwell_tools::scope::Scope;
use stepwell_tools::selection::{Selection, Wanted};
use stepwell_tools::{escape, keys};

use crate::args::Args;
use crate::usage::{Grouping, OTHERS, Usage};

/// Each state has this many rows and bytes of its own, so that the live records do not crowd out
/// the deleted ones.
const ROWS_OF_A_STATE: u64 = 5000;
const BYTES_OF_A_STATE: usize = 4 << 20;
/// How many bytes of a key or value a row holds.
const CELL_LEN: usize = 4000;
const CHARTED_GROUPS: usize = 15;

#[derive(Default)]
struct Tally {
    total: u64,
    shown: u64,
    bytes: usize,
}

struct Table<'a> {
    inspector: &'a Inspector,
    decoder: &'a Decoder,
    selection: &'a Selection,
    args: &'a Args,
    rows: Vec<Value>,
    tallies: BTreeMap<State, Tally>,
}

/// The data, and the fault that ended it early.
pub(super) fn data(
    inspector: &Inspector,
    args: &Args,
    selection: &Selection,
) -> (Value, Result<()>) {
    let decoder = &Decoder::of(inspector, args.decode.kind.unwrap_or(Kind::Auto));
    let (bounds, states) = (selection.bounds(Some(decoder)), args.states());
    let mut usage = Usage::new(Grouping::new(Some(decoder), None));
    let (rows, tallies) = Default::default();
    let mut table = Table { inspector, decoder, selection, args, rows, tallies };
    let read = Scope::History(Vec::new()).read(inspector, &Selection::ALL, Some(decoder), |item| {
        usage.add(&item);
        let has_state = item.source.is_some_and(|(_, state)| states.contains(&state));
        if keys::contains(&bounds, item.key) && (states.is_empty() || has_state) {
            table.offer(&item);
        }
        ControlFlow::Continue(())
    });
    let space = usage.largest(CHARTED_GROUPS).into_iter().map(|(group, size)| {
        let name = group.map_or(OTHERS.into(), |group| escape::excerpt(&group, 200));
        json!({"name": name, "count": size.count, "bytes": size.bytes, "live": size.live_bytes})
    });
    let tallies = table.tallies.iter().map(|(state, Tally { total, shown, .. })| {
        json!({"state": state.name(), "total": total, "shown": shown})
    });
    let mut notes = read.as_ref().cloned().unwrap_or_else(|error| {
        vec![format!(
            "records are missing, since reading stopped at a fault: {}. --salvage reads around it",
            error.message()
        )]
    });
    if args.filter.selection.is_given() || !states.is_empty() {
        notes.push("only the records that the command's filters chose are here".into());
    }
    if !args.metadata && decoder.kind().has_metadata() {
        notes.push("index entries and metadata are left out; --metadata adds them".into());
    }
    let data = json!({
        "space": space.collect::<Value>(),
        "states": tallies.collect::<Value>(),
        "records": table.rows,
        "notes": notes,
    });
    (data, read.map(drop))
}

impl Table<'_> {
    fn offer(&mut self, item: &Item<'_>) {
        let Some((record, state)) = item.source else { return };
        let has_room = match (self.args.filter.limit, self.tallies.get(&state)) {
            (Some(limit), _) => (self.rows.len() as u64) < limit,
            (None, tally) => {
                tally.is_none_or(|it| it.shown < ROWS_OF_A_STATE && it.bytes < BYTES_OF_A_STATE)
            }
        };
        let values = has_room && !self.args.filter.keys_only;
        let wanted = Wanted { metadata: self.args.metadata, values };
        let Some(entry) = self.selection.decode(self.decoder, item, wanted) else { return };
        let tally = self.tallies.entry(state).or_default();
        tally.total += 1;
        if !has_room {
            return;
        }
        let (key, key_rest) = excerpt(cell(&entry.key, Some(item.key)));
        let (value, value_rest) =
            excerpt(if values { cell(&entry.value, item.value) } else { Cell::Empty });
        tally.shown += 1;
        tally.bytes += key.len() + value.len();
        self.rows.push(json!({
            "sequence": record.sequence.map(|sequence| sequence.to_string()),
            "state": state.name(),
            "file": file_name(self.inspector, record.path).to_string(),
            "place": escape::excerpt(entry.summary().as_bytes(), CELL_LEN),
            "key": key,
            "value": value,
            "cut": key_rest + value_rest,
            "error": entry.error,
        }));
    }
}

/// The start of a cell as text, and how many bytes are left out.
fn excerpt(cell: Cell<'_>) -> (String, usize) {
    let (bytes, end) = match cell {
        Cell::Bytes(bytes) => (bytes, CELL_LEN.min(bytes.len())),
        Cell::Json(json) => {
            let end = (0..=CELL_LEN).rfind(|&end| json.is_char_boundary(end)).unwrap_or_default();
            return (json[..end].into(), json.len() - end);
        }
        _ => return (String::new(), 0),
    };
    (escape::text(&bytes[..end]), bytes.len() - end)
}
