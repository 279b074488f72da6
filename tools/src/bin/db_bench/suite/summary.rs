//! The medians and ratios of a suite, as tables or as JSON.

use std::io::{self, Write};

use serde_json::json;

use super::name::Suite;
use super::plan::{Plan, Row};
use crate::entrant::{self, Entrant, label};
use crate::output;

pub(super) struct Line {
    pub(super) label: String,
    /// Stepwell's, and then each peer's.
    pub(super) figures: Vec<Option<f64>>,
}

impl Line {
    pub(super) fn ratio(&self) -> Option<f64> {
        entrant::ratio(&self.figures).map(|(ratio, _)| ratio)
    }
}

pub(super) struct Summary {
    pub(super) suite: Suite,
    /// Stepwell, and then the peers' libraries.
    pub(super) engines: Vec<String>,
    pub(super) times: Vec<Line>,
    pub(super) costs: Vec<Line>,
}

impl Summary {
    pub(super) fn new(suite: Suite, engines: Vec<String>) -> Self {
        Self { suite, engines, times: Vec::new(), costs: Vec::new() }
    }

    pub(super) fn add(&mut self, plan: &Plan, entrants: &[Entrant]) {
        let line = |row: &Row| Line {
            label: match plan.suite {
                Suite::OneShape(shape) => format!("{}: {}", shape.label(), row.label),
                _ => row.label.into(),
            },
            figures: entrant::medians(entrants, row.step, row.figure),
        };
        self.times.extend(plan.times.iter().map(line));
        self.costs.extend(plan.costs.iter().map(line));
    }

    /// Of the times alone.
    pub(super) fn geometric_mean(&self) -> Option<f64> {
        entrant::geometric_mean(self.times.iter().filter_map(Line::ratio))
    }

    pub(super) fn write_json(&self, out: &mut impl Write) -> io::Result<()> {
        let suite = self.suite.to_string();
        for (kind, lines) in [("time", &self.times), ("cost", &self.costs)] {
            for line in lines {
                let best = entrant::ratio(&line.figures);
                let object = json!({
                    "suite": suite,
                    "row": line.label,
                    "kind": kind,
                    "engines": self.engines,
                    "figures": line.figures,
                    "ratio": best.map(|(ratio, _)| ratio),
                    "best_peer": best.map(|(_, peer)| &self.engines[peer]),
                });
                output::write_json(out, &object)?;
            }
        }
        if let Some(ratio) = self.geometric_mean() {
            let object =
                json!({ "suite": suite, "row": "geometric_mean", "kind": "mean", "ratio": ratio });
            output::write_json(out, &object)?;
        }
        Ok(())
    }

    pub(super) fn write_tables(&self, out: &mut impl Write) -> io::Result<()> {
        self.write_table(out, "micros/op", &self.times, 3)?;
        if let Some(mean) = self.geometric_mean() {
            let width = self.label_width() + 12 * self.engines.len();
            writeln!(out, "{:<width$} {mean:7.2}x", "geometric mean")?;
        }
        self.write_table(out, "costs", &self.costs, 1)
    }

    fn label_width(&self) -> usize {
        let lines = self.times.iter().chain(&self.costs);
        lines.map(|line| line.label.len()).max().unwrap_or_default()
    }

    fn write_table(
        &self,
        out: &mut impl Write,
        title: &str,
        lines: &[Line],
        decimals: usize,
    ) -> io::Result<()> {
        let width = self.label_width();
        write!(out, "\n{title:<width$}")?;
        for index in 0..self.engines.len() {
            write!(out, " {:>11}", label(index))?;
        }
        writeln!(out, "{}", if self.engines.len() > 1 { "    ratio  against" } else { "" })?;
        for line in lines {
            write!(out, "{:<width$}", line.label)?;
            for figure in &line.figures {
                match figure {
                    Some(figure) => write!(out, " {figure:11.decimals$}")?,
                    None => write!(out, " {:>11}", "-")?,
                }
            }
            if let Some((ratio, peer)) = entrant::ratio(&line.figures) {
                write!(out, " {ratio:7.2}x  {}", label(peer))?;
            }
            writeln!(out)?;
        }
        Ok(())
    }
}
