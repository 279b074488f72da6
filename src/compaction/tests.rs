//! A version is written as one line per level, from level 0. A table is its first and last key, a
//! colon and its size in KiB; then `!` if it is damaged, `~` if it wastes reads, or `x` if it is all
//! tombstones. In level 0 the newest comes last.

use std::sync::Arc;

use super::retention::{Retention, Verdict};
use super::*;
use crate::comparator::KeyOrder;
use crate::error::Error;
use crate::format::file_name::{FileName, FileNumber};
use crate::format::key::{InternalKey, Kind, SequenceNumber, Tag};
use crate::format::range::Bounds;
use crate::table::{Summary, TableFile, TableMeta};
use crate::version::{Pointers, Version};

const ORDER: &KeyOrder = &KeyOrder::Bytewise;
/// Level 1 alone may hold 1,200 KiB.
const TUNING: Tuning = Tuning {
    write_buffer_size: 100 << 10,
    least_table_size: 100 << 10,
    greatest_table_size: 100 << 10,
    compacts_for_reads: true,
    pool_size: 1,
    most_subcompactions: 1,
};

fn table(text: &str, number: u64) -> Arc<TableFile> {
    let (keys, rest) = text.split_once(':').unwrap();
    let size = rest.trim_end_matches(['!', '~', 'x']).parse::<u64>().unwrap() << 10;
    // Falling sequence numbers let neighbours share a key.
    let key =
        |user: &str, at| InternalKey::visible_at(user.as_bytes(), SequenceNumber(at)).to_buf();
    let (smallest, largest) =
        (key(&keys[..1], 999 - 2 * number), key(&keys[1..], 998 - 2 * number));
    let number = FileNumber(number);
    let file =
        TableFile::new(TableMeta { number, size, smallest, largest }, FileName::Table(number));
    let deletions = if text.ends_with('x') { 1000 } else { 0 };
    let newest = SequenceNumber(500);
    file.summary.get_or_init(|| Summary { entries: 1000, deletions, newest, ..Summary::EMPTY });
    if text.ends_with('!') {
        file.damage.get_or_init(|| Error::corruption("damaged"));
    }
    if text.ends_with('~') {
        file.charge(1 << 40);
    }
    Arc::new(file)
}

fn version(lines: &[&str]) -> Arc<Version> {
    let tables =
        (0..).zip(lines).flat_map(|(level, line)| line.split_whitespace().map(move |t| (level, t)));
    let added: Vec<_> = tables.zip(1..).map(|((level, text), n)| (level, table(text, n))).collect();
    Arc::new(Version::default().changed(&[], &added, ORDER).unwrap())
}

fn describe(plan: &Plan) -> String {
    let inputs = plan.inputs.tables().map(|(level, file)| {
        format!("{level}{}{}", file.first_key().escape_ascii(), file.last_key().escape_ascii())
    });
    let verb = if plan.action == Action::Merge { "merge" } else { "move" };
    format!("{verb} {} to {}", inputs.collect::<Vec<_>>().join(" "), plan.output_level())
}

fn pick_with(lines: &[&str], adjust: impl for<'a> FnOnce(Picker<'a>) -> Option<Plan>) -> String {
    let picker = Picker {
        version: &version(lines),
        order: ORDER,
        tuning: &TUNING,
        pointers: &Pointers::default(),
        claims: &[],
        oldest_snapshot: SequenceNumber::MAX,
        expects_flush: false,
    };
    adjust(picker).as_ref().map_or("rest".into(), describe)
}

fn pick(lines: &[&str]) -> String {
    pick_with(lines, |picker| picker.pick())
}

#[test]
fn level_0_is_merged_at_four_tables() {
    assert_eq!(pick(&["am:50 cp:50 bd:50", "ab:90 nq:90 st:90"]), "rest");
    let plan = pick(&["am:50 cp:50 bd:50 kl:50", "ab:90 nq:90 st:90"]);
    assert_eq!(plan, "merge 0kl 0bd 0cp 0am 1ab 1nq to 1");
}

#[test]
fn tables_that_overlap_nothing_move_unless_they_are_tiny() {
    assert_eq!(pick(&["cd:50 ef:50 gh:50 ij:50", "ab:90"]), "move 0ij 0gh 0ef 0cd to 1");
    assert_eq!(pick(&["cd:1 ef:1 gh:1 ij:1", "ab:4 yz:90"]), "merge 0ij 0gh 0ef 0cd 1ab to 1");
}

#[test]
fn a_deeper_level_opens_only_when_the_data_needs_it() {
    assert_eq!(pick(&["", "am:500 nz:500"]), "rest");
    assert_eq!(pick(&["", "am:700 nz:700"]), "move 1am 1nz to 2");
    assert_eq!(
        pick(&["az:50 az:50 az:50 az:50", "", "", "az:90"]),
        "merge 0az 0az 0az 0az 3az to 3"
    );
}

#[test]
fn a_table_that_spans_too_much_of_the_next_level_is_first_split_where_that_can_help() {
    let pick_above = |deepest| pick(&["", "", "", "az:1~", deepest]);
    assert_eq!(pick_above("ab:7000 cd:7000 yz:90"), "merge 3az to 3");
    assert_eq!(pick_above("ab:90 yz:7000 zz:7000"), "merge 3az 4ab 4yz 4zz to 4");
}

#[test]
fn the_least_overlap_wins_and_the_pointer_breaks_ties() {
    assert_eq!(pick(&["", "ac:500 df:500", "ab:900 cc:900 df:900"]), "merge 1df 2df to 2");
    let tied = ["", "ac:500 df:500", "ac:900 df:900"];
    assert_eq!(pick(&tied), "merge 1ac 2ac to 2");
    let mut pointers = Pointers::default();
    pointers[1] = Some(InternalKey::oldest(b"c").to_buf());
    assert_eq!(
        pick_with(&tied, |p| Picker { pointers: &pointers, ..p }.pick()),
        "merge 1df 2df to 2"
    );
}

#[test]
fn a_key_split_over_two_tables_goes_down_whole() {
    let plan = pick(&["", "ac:900 cf:100", "ab:900 eg:900 gh:100 yz:100"]);
    assert_eq!(plan, "merge 1ac 1cf 2ab 2eg 2gh to 2");
}

#[test]
fn a_running_compaction_keeps_others_out_of_its_range_only() {
    let claims = [Claim { levels: 2..=3, keys: Bounds::spanning(b"a", b"b") }];
    let lines = ["", "ac:500 df:500", "ac:900 df:900"];
    assert_eq!(pick_with(&lines, |p| Picker { claims: &claims, ..p }.pick()), "merge 1df 2df to 2");
}

#[test]
fn tombstones_are_compacted_for_their_space_once_no_snapshot_needs_it() {
    let lines = ["ac:10x", "ac:400"];
    assert_eq!(pick(&lines), "merge 0ac 1ac to 1");
    let oldest_snapshot = SequenceNumber(100);
    assert_eq!(pick_with(&lines, |p| Picker { oldest_snapshot, ..p }.pick()), "rest");
}

#[test]
fn a_table_that_is_out_of_seeks_goes_down_unless_that_is_switched_off() {
    let lines = ["ac:50~", "ac:400"];
    assert_eq!(pick(&lines), "merge 0ac 1ac to 1");
    let tuning = Tuning { compacts_for_reads: false, ..TUNING };
    assert_eq!(pick_with(&lines, |p| Picker { tuning: &tuning, ..p }.pick()), "rest");
    assert_eq!(pick(&["", "ac:400~"]), "rest");
}

#[test]
fn level_0_waits_for_an_expected_flush_until_it_is_behind_but_a_move_does_not() {
    let expecting = |level0: &str| {
        pick_with(&[level0, "ab:90"], |p| Picker { expects_flush: true, ..p }.pick())
    };
    assert_eq!(expecting(&"az:50 ".repeat(7)), "rest");
    assert!(expecting(&"az:50 ".repeat(8)).starts_with("merge 0az"));
    assert_eq!(expecting("cd:50 ef:50 gh:50 ij:50"), "move 0ij 0gh 0ef 0cd to 1");
}

#[test]
fn tiny_tables_in_a_row_are_merged_unless_one_dwarfs_the_rest_or_they_span_too_much() {
    let seven = "bb:1 cc:1 dd:1 ee:1 ff:1 gg:1 hh:1";
    assert_eq!(pick(&["", seven]), "rest");
    let eight = format!("aa:1 {seven}");
    assert_eq!(pick(&["", &eight]), "merge 1aa 1bb 1cc 1dd 1ee 1ff 1gg 1hh to 1");
    assert_eq!(pick(&["", &format!("aa:20 {seven}")]), "rest");
    assert_eq!(pick(&["", &eight, "ac:900 dh:900"]), "rest");
}

#[test]
fn tables_grow_with_their_level_unless_their_size_was_chosen() {
    let sizes = |options: crate::Options| {
        [0, 1 << 29, 1 << 32, 1 << 40].map(|level| options.tuning().table_size(level) >> 20)
    };
    assert_eq!(sizes(crate::Options::new()), [2, 2, 16, 64]);
    assert_eq!(sizes(crate::Options::new().table_size(2 << 20)), [2; 4]);
    // What a sequential fill has flushed is merged on its way into a large level.
    let lines = ["ab:50 cd:50 ef:50 gh:50", "", "", "", "", "", "yz:100000"];
    let into_deepest = |tuning: &Tuning| {
        let mut plan =
            Plan::merge(&version(&lines), 0..=6, &Bounds::spanning(b"a", b"h"), ORDER).unwrap();
        plan.move_if_possible(tuning, ORDER);
        plan.action
    };
    assert_eq!(into_deepest(&TUNING), Action::TrivialMove(6));
    assert_eq!(into_deepest(&Tuning { greatest_table_size: 1 << 20, ..TUNING }), Action::Merge);
}

#[test]
fn level_0_drains_around_damaged_tables() {
    let full = "az:50 az:50 az:50 az:50";
    assert_eq!(pick(&[full, "ac:90! df:90"]), "move 1ac 1df to 2");
    assert_eq!(pick(&[full, "", "ac:90! df:90"]), "merge 0az 0az 0az 0az to 1");
    assert_eq!(pick(&["ab:50 az:50! az:50 az:50", "ac:90"]), "merge 0ab 1ac to 1");
    assert_eq!(pick(&["ay:50! az:50 az:50 az:50"]), "move 0ay to 1");
}

/// The steps of a manual compaction, if each of them finds the version of `later`.
fn manual_steps(lines: &[&str], later: &[&str]) -> Vec<String> {
    let mut manual = ManualCompaction::new(&version(lines), Bounds::ALL, ORDER, &TUNING);
    let steps = std::iter::from_fn(|| {
        let plan = manual.next_step(&version(later))?;
        manual.finish_step();
        Some(describe(&plan))
    });
    steps.take(100).collect()
}

#[test]
fn a_large_manual_compaction_goes_in_steps_that_cover_the_range() {
    let lines = ["", "bc:100 xy:100", "ab:9000 cd:9000 ef:9000 wz:9000"];
    assert_eq!(manual_steps(&lines, &lines), ["merge 1bc 2ab 2cd to 2", "merge 1xy 2ef 2wz to 2"]);
}

#[test]
fn a_manual_compaction_takes_level_0_once_however_often_it_fills() {
    let lines = ["az:50", "", "ab:9000 cd:9000 ef:9000 wz:9000"];
    let steps = ["merge 0az to 1", "merge 2ab 2cd to 2", "merge 2ef 2wz to 2"];
    assert_eq!(manual_steps(&lines, &lines), steps);
}

#[test]
fn a_table_that_would_make_one_step_of_everything_is_pushed_down_first() {
    let deepest = "ab:9000 cd:9000 ef:9000 wz:9000";
    let steps = manual_steps(&["", "", "", deepest], &["", "az:50", "", deepest]);
    assert_eq!(steps, ["merge 1az to 2", "merge 3ab 3cd to 3", "merge 3ef 3wz to 3"]);
}

#[test]
fn only_what_some_reader_can_see_is_retained() {
    use Verdict::{Drop, KeepFirst, KeepOlder};
    let below = version(&["", "", "cd:1"]);
    let keep = super::Keep::Visible(vec![SequenceNumber(10)]);
    let mut retention = Retention::new(ORDER, &keep, Some(&below.levels[2..]));
    for (user, sequence, kind, verdict) in [
        (b"a", 12, Kind::Delete, KeepFirst),
        (b"a", 11, Kind::Put, Drop),
        (b"a", 10, Kind::Put, KeepOlder),
        (b"a", 9, Kind::Put, Drop),
        (b"b", 8, Kind::Delete, Drop),
        (b"b", 7, Kind::Put, Drop),
        (b"c", 6, Kind::Delete, KeepFirst),
        (b"e", 5, Kind::Delete, Drop),
    ] {
        let key = InternalKey { user, tag: Tag::new(SequenceNumber(sequence), kind) };
        assert_eq!(retention.judge(key), verdict, "{key:?}");
    }
}
