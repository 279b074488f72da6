//! The text format of Prometheus, version 0.0.4.

use std::fmt::{Display, Write};

/// Every name gets the prefix `stepwell_`.
pub(crate) struct Page(String);

impl Page {
    /// Goes on after `start`, which is in the same format.
    pub(crate) fn after(start: String) -> Self {
        Self(start)
    }

    pub(crate) fn gauge(&mut self, name: &str, help: &str, value: impl Display) {
        self.begin(name, "gauge", help);
        let _ = writeln!(self.0, "stepwell_{name} {value}");
    }

    pub(super) fn counter(&mut self, name: &str, help: &str, value: u64) {
        self.begin(name, "counter", help);
        let _ = writeln!(self.0, "stepwell_{name} {value}");
    }

    /// Begins a family, whose samples must follow at once.
    pub(super) fn begin(&mut self, name: &str, kind: &str, help: &str) {
        let _ = writeln!(self.0, "# HELP stepwell_{name} {help}\n# TYPE stepwell_{name} {kind}");
    }

    /// The labels' values are not escaped.
    pub(super) fn sample(
        &mut self,
        name: &str,
        labels: &[(&str, &dyn Display)],
        value: impl Display,
    ) {
        let labels: Vec<_> = labels.iter().map(|(name, it)| format!("{name}=\"{it}\"")).collect();
        let _ = writeln!(self.0, "stepwell_{name}{{{}}} {value}", labels.join(","));
    }

    pub(crate) fn into_text(self) -> String {
        self.0
    }
}
