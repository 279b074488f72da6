//! Collects the rounds' figures, and prints their medians.

use std::collections::BTreeMap;
use std::fmt::{self, Display, Formatter};

use crate::stores::Kind;
use crate::workload::Workload;

const LABEL_WIDTH: usize = 50;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Measure {
    /// Of one operation.
    Micros,
    /// Of the closed store's files.
    Megabytes,
    /// In percent.
    LeafFill,
}

pub struct Report {
    stores: Vec<Kind>,
    figures: BTreeMap<(Measure, Workload), BTreeMap<Kind, Vec<f64>>>,
}

impl Report {
    pub fn new(stores: &[Kind]) -> Self {
        Self { stores: stores.into(), figures: BTreeMap::new() }
    }

    pub fn add(&mut self, measure: Measure, workload: Workload, store: Kind, figure: f64) {
        self.figures.entry((measure, workload)).or_default().entry(store).or_default().push(figure);
    }

    /// The stores that get a column of ratios.
    fn peers(&self) -> &[Kind] {
        self.stores.strip_prefix(&[Kind::Stepwell]).unwrap_or_default()
    }

    fn heading(&self, f: &mut Formatter<'_>, measure: Measure) -> fmt::Result {
        let title = match measure {
            Measure::Micros => "micros/op",
            Measure::Megabytes => "\nMB on disk after",
            Measure::LeafFill => return writeln!(f, "\nleaf fill in % after"),
        };
        let width = LABEL_WIDTH + usize::from(title.starts_with('\n'));
        write!(f, "{title:width$}")?;
        for store in &self.stores {
            write!(f, "{:>11}", store.name())?;
        }
        for peer in self.peers() {
            write!(f, "{:>14}", format!("vs {}", peer.name()))?;
        }
        writeln!(f, "  median of")
    }
}

impl Display for Report {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let mut section = None;
        for (&(measure, workload), figures) in &self.figures {
            if section.replace(measure) != Some(measure) {
                self.heading(f, measure)?;
            }
            let of = |store: &Kind| figures.get(store).map(|figures| median(figures));
            let digits = if measure == Measure::Micros { 3 } else { 1 };
            let mut line = format!("{:11} {:38}", workload.name(), workload.about());
            for store in &self.stores {
                line += &match of(store) {
                    Some(figure) => format!("{figure:11.digits$}"),
                    None => format!("{:11}", ""),
                };
            }
            for peer in self.peers() {
                line += &match (of(peer), of(&Kind::Stepwell)) {
                    (Some(theirs), Some(ours)) => format!("{:13.2}x", theirs / ours),
                    _ => format!("{:14}", ""),
                };
            }
            if measure != Measure::LeafFill {
                line += &format!("{:11}", figures.values().next().map_or(0, Vec::len));
            }
            writeln!(f, "{}", line.trim_end())?;
        }
        if !self.peers().is_empty() {
            write!(f, "\nA ratio is their figure over Stepwell's: above 1, Stepwell is ahead.")?;
        }
        Ok(())
    }
}

fn median(figures: &[f64]) -> f64 {
    let mut sorted = figures.to_vec();
    sorted.sort_by(f64::total_cmp);
    sorted[(sorted.len() - 1) / 2].midpoint(sorted[sorted.len() / 2])
}
