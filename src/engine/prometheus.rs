//! Statistics in the text format of Prometheus.

use std::fmt::{Display, Write};

use super::stats::{LevelStats, Stats};

impl Stats {
    /// The figures in the text format of Prometheus, version 0.0.4, for a `/metrics` page. Each name
    /// begins with `stepwell_`, and those of a level have the label `level`.
    pub fn to_prometheus(&self) -> String {
        let mut page = Page::default();
        page.one("reads_total", "Keys that were looked up.", self.reads);
        page.one("seeks_total", "Seeks of cursors and iterators.", self.seeks);
        page.one("writes_total", "Puts, deletes, range deletes and loaded pairs.", self.writes);
        page.one("written_bytes_total", "Size of the batches and loads.", self.bytes_written);
        page.one("conflicts_total", "Commits that failed by a conflict.", self.conflicts);
        page.one("snapshots", "Open snapshots and transactions.", self.snapshots);
        let age = self.oldest_snapshot_age.unwrap_or_default().as_secs_f64();
        page.one("oldest_snapshot_age_seconds", "Age of the oldest of them, or zero.", age);
        page.one("stalls_total", "Delays of writers for background work.", self.stalls);
        page.one("stall_seconds_total", "Time in those delays.", self.stall_time.as_secs_f64());
        page.one("write_amplification", "Table bytes per byte written.", self.write_amplification);
        page.one("read_amplification", "Tables that a read may consult.", self.read_amplification);
        let pending = self.pending_compaction_bytes;
        page.one("pending_compaction_bytes", "What levels hold beyond their sizes.", pending);
        page.one("cache_hits_total", "Blocks found in the block cache.", self.cache_hits);
        page.one("cache_misses_total", "Blocks not found there.", self.cache_misses);
        page.one("table_hits_total", "Lookups that found their key in a table.", self.table_hits);
        page.one("filter_hits_total", "Tables that a filter ruled out.", self.filter_hits);
        page.one("filter_misses_total", "Blocks that a lookup read in vain.", self.filter_misses);
        page.one("memtable_bytes", "Memory of the memtables.", self.memtable_bytes);
        page.one("cache_bytes", "Memory of the block cache.", self.cache_bytes);
        page.one("index_bytes", "Memory of open tables' indexes and filters.", self.index_bytes);
        page.one("kept_change_bytes", "Disk space of the kept changes.", self.kept_change_bytes);
        let has_failed = u8::from(self.last_background_error.is_some());
        page.one("background_error", "1 if background work has failed since the open.", has_failed);

        let mut by_level = |name, help, value: fn(&LevelStats) -> f64| {
            page.begin(name, help);
            for (level, stats) in self.levels.iter().enumerate() {
                let _ = writeln!(page.0, "stepwell_{name}{{level=\"{level}\"}} {}", value(stats));
            }
        };
        by_level("level_tables", "Tables in the level.", |it| it.tables as f64);
        by_level("level_bytes", "Their size.", |it| it.bytes as f64);
        by_level("level_read_bytes_total", "Read by compactions into it.", |it| {
            it.bytes_read as f64
        });
        by_level("level_written_bytes_total", "Written to it.", |it| it.bytes_written as f64);
        by_level("level_work_seconds_total", "Time that took.", |it| it.time.as_secs_f64());
        page.0
    }
}

#[derive(Default)]
struct Page(String);

impl Page {
    fn begin(&mut self, name: &str, help: &str) {
        let kind = if name.ends_with("_total") { "counter" } else { "gauge" };
        let _ = writeln!(self.0, "# HELP stepwell_{name} {help}\n# TYPE stepwell_{name} {kind}");
    }

    fn one(&mut self, name: &str, help: &str, value: impl Display) {
        self.begin(name, help);
        let _ = writeln!(self.0, "stepwell_{name} {value}");
    }
}
