//! `stepwell undelete`.

use std::collections::BTreeMap;
use std::ops::{ControlFlow, Range};
use std::path::PathBuf;

use stepwell::WriteBatch;
use stepwell::inspect::{Inspector, State};
use stepwell_tools::decode::indexed_db::{Restoration, Verdict};
use stepwell_tools::decode::{Age, DecodeArgs, Decoder, Fact, Kind};
use stepwell_tools::escape::count;
use stepwell_tools::exit::{Failure, Outcome, Status, note, say};
use stepwell_tools::item::Item;
use stepwell_tools::keys;
use stepwell_tools::past::{self, Chosen, KeyHistory, KeyList, Sequences, Version};
use stepwell_tools::progress::Progress;
use stepwell_tools::rows::{Cell, Format, Rows};
use stepwell_tools::selection::{Selection, SelectionArgs, Wanted};

use crate::editor::{Editor, Missing, keeping_history};
use crate::open::{self, Opened, Order};

const BATCH_SIZE: usize = 1 << 20;

const DECODE_HELP: &str = "Match --key, --prefix and --grep against the decoded records, as \
    ldbdump --decode shows them";

#[derive(clap::Args)]
#[command(mut_arg("decode", |flag| flag.help(DECODE_HELP)))]
pub(crate) struct Args {
    /// The database's directory
    dir: PathBuf,
    #[command(flatten)]
    selection: SelectionArgs,
    #[command(flatten)]
    decode: DecodeArgs,
    /// Only print the keys that would be restored
    #[arg(long)]
    dry_run: bool,
}

pub(crate) fn run(args: &Args) -> Outcome {
    let selection = Selection::new(&args.selection)?;
    let progress = Progress::beside_output("undeleting");
    let target = match args.dry_run {
        true => Target::DryRun(open::to_copy(&args.dir)?),
        false => {
            Target::Editor(Box::new(Editor::open(&args.dir, keeping_history(), Missing::Refuse)?))
        }
    };
    let order = target.reader().order;
    let inspector = &open::to_inspect(&args.dir)?;
    let indexed_db = (order == Order::IndexedDb).then(|| Decoder::of(inspector, Kind::IndexedDb));
    let decoder = args.decode.kind.map(|kind| Decoder::of(inspector, kind));
    let mut deleted = DeletedValues::new(inspector, &selection, decoder.as_ref())?;
    let mut restorer = Restorer::new(target, decoder.as_ref());
    match &indexed_db {
        Some(names) => deleted.records(names, &mut restorer)?,
        None => deleted.pairs(|_| true, |_, key, value, _| restorer.put(&[(key, value)]))?,
    }
    let restored = restorer.finish()?;
    drop(progress);
    indexed_db.as_ref().and_then(Decoder::warning).into_iter().for_each(note);
    deleted.notes().for_each(note);
    let verb = if args.dry_run { "Would restore" } else { "Restored" };
    say(format_args!("{verb} {}.", count(restored, "key")));
    if restored == 0 && selection.names_key() {
        return Err(Failure::new(
            Status::Absent,
            "the key has no deleted value that can be restored",
        ));
    }
    Ok(())
}

/// Finds the deleted values that the filters choose, and keeps track of what cannot be known.
struct DeletedValues<'a> {
    inspector: &'a Inspector,
    selection: &'a Selection,
    decoder: Option<&'a Decoder>,
    on_disk: Sequences,
    /// The keys of which each thing has to be said.
    remarks: BTreeMap<String, KeyList>,
}

fn name_of(key: &[u8], decoder: Option<&Decoder>) -> Vec<u8> {
    decoder.map_or_else(|| key.into(), |decoder| decoder.entry(key).name(key))
}

/// A live value counts too, since it rules the key out.
fn is_last_value(version: &Version<'_>) -> bool {
    matches!(version.state, State::Live | State::Deleted)
}

impl<'a> DeletedValues<'a> {
    fn new(
        inspector: &'a Inspector,
        selection: &'a Selection,
        decoder: Option<&'a Decoder>,
    ) -> Outcome<Self> {
        let on_disk = Sequences::of(inspector)?;
        Ok(Self { inspector, selection, decoder, on_disk, remarks: BTreeMap::new() })
    }

    fn remark(&mut self, name: &[u8], what: impl Into<String>) {
        self.remarks.entry(what.into()).or_default().push(name);
    }

    fn refuse(&mut self, name: &[u8], why: &str) {
        self.remark(name, format!("cannot be restored, since {why}"));
    }

    fn is_chosen(&self, history: &KeyHistory) -> bool {
        let (key, chosen) = (&history.key, history.chosen.as_ref());
        let value = chosen.and_then(|chosen| chosen.value.as_deref());
        let Some(decoder) = self.decoder else { return self.selection.passes(key, value) };
        let item = Item { key, value, age: chosen.map_or(Age::Live, Chosen::age), source: None };
        self.selection.decode(decoder, &item, Wanted::KEYS).is_some()
    }

    /// Gives `found` each key that `may_return`, its last value, and when that was current.
    fn pairs(
        &mut self,
        may_return: impl Fn(&[u8]) -> bool,
        mut found: impl FnMut(&mut Self, Vec<u8>, Vec<u8>, Range<u64>) -> Outcome,
    ) -> Outcome {
        let (bounds, mut outcome) = (self.selection.bounds(self.decoder), Ok(()));
        past::for_each_key(self.inspector, bounds, is_last_value, |history| {
            let is_deleted = match &history.chosen {
                Some(chosen) => chosen.state == State::Deleted,
                None => history.newest == State::Tombstone,
            };
            if !is_deleted || !may_return(&history.key) || !self.is_chosen(&history) {
                return ControlFlow::Continue(());
            }
            let may_be_older = self.on_disk.may_hide_later_value(&history);
            let Some(Chosen { value: Some(value), sequences, .. }) = history.chosen else {
                self.refuse(&name_of(&history.key, self.decoder), "the value is no longer on disk");
                return ControlFlow::Continue(());
            };
            if may_be_older {
                let what = "may have had a later value, which is no longer on disk";
                self.remark(&name_of(&history.key, self.decoder), what);
            }
            outcome = found(self, history.key, value, sequences);
            if outcome.is_ok() { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
        })?;
        outcome
    }

    /// Restores an IndexedDB's records, each with the other pairs that belong to it.
    fn records(&mut self, names: &Decoder, restorer: &mut Restorer<'_>) -> Outcome {
        let mut restoration = Restoration::default();
        self.pairs(Restoration::is_record, |this, key, value, sequences| {
            match names.obstacle(&key, &value, &sequences) {
                Some(why) => this.refuse(&name_of(&key, Some(names)), why),
                None => restoration.add_record(&key, &value, sequences),
            }
            Ok(())
        })?;
        past::for_each_key(self.inspector, keys::ALL, is_last_value, |history| {
            if let Some(Chosen { value, state, sequences }) = &history.chosen {
                let (key, value, is_live) = (&history.key, value.as_deref(), *state == State::Live);
                restoration.learn(Fact { key, value, sequence: sequences.start, is_live });
            }
            ControlFlow::Continue(())
        })?;
        let verdicts = restoration.finish(&|key| restorer.target.reader().db.get(key))?;
        for Verdict { pairs, is_duplicate, misses_index } in verdicts {
            let name = || name_of(&pairs[0].0, Some(names));
            if is_duplicate {
                self.refuse(&name(), "another record has its value in a unique index");
                continue;
            }
            if misses_index {
                self.remark(&name(), "may be missing from an index that is newer than the record");
            }
            restorer.put(&pairs)?;
        }
        Ok(())
    }

    fn notes(&self) -> impl Iterator<Item = String> {
        let traceless = "other deleted keys cannot be known any more, if there were any: a \
                         compaction or a range delete has dropped some writes";
        let remarks = self.remarks.iter().filter_map(|(what, keys)| keys.describe(what));
        remarks.chain(self.on_disk.has_dropped_after(0).then(|| traceless.into()))
    }
}

enum Target {
    DryRun(Opened),
    Editor(Box<Editor>),
}

impl Target {
    fn reader(&self) -> &Opened {
        match self {
            Self::DryRun(opened) => opened,
            Self::Editor(editor) => editor.reader(),
        }
    }
}

/// Prints the keys that come back, and writes them unless this is a dry run.
struct Restorer<'a> {
    decoder: Option<&'a Decoder>,
    target: Target,
    batch: WriteBatch,
    rows: Rows,
    restored: u64,
}

impl<'a> Restorer<'a> {
    fn new(target: Target, decoder: Option<&'a Decoder>) -> Self {
        let rows = Rows::tabbed(Format::Text, None, &["key"]);
        Self { decoder, target, batch: WriteBatch::new(), rows, restored: 0 }
    }

    /// Restores a key with all its `pairs` or none. Its own comes first.
    fn put(&mut self, pairs: &[(Vec<u8>, Vec<u8>)]) -> Outcome {
        let (key, _) = &pairs[0];
        if let Target::Editor(editor) = &mut self.target {
            // The lock changes hands as the database is opened, so it is asked again.
            if editor.writer()?.contains_key(key)? {
                return Ok(());
            }
            pairs.iter().for_each(|(key, value)| self.batch.put(key, value));
            if self.batch.size() >= BATCH_SIZE {
                editor.write(&std::mem::take(&mut self.batch))?;
            }
        }
        self.restored += 1;
        // The work goes on even if nobody reads this.
        let _ = self.rows.push(&[Cell::Bytes(&name_of(key, self.decoder))]);
        Ok(())
    }

    fn finish(self) -> Outcome<u64> {
        if let Target::Editor(mut editor) = self.target {
            editor.write(&self.batch)?;
            editor.close()?;
        }
        self.rows.finish()?;
        Ok(self.restored)
    }
}
