//! A suite's ratios as a bar chart in SVG.
//!
//! The scale is logarithmic and the bars start at 1×. So twice as slow is as long as twice as fast,
//! and one very large ratio does not flatten the others.

use std::path::Path;

use super::summary::{Line, Summary};

/// All lengths are in pixels.
const WIDTH: f64 = 800.0;
const MARGIN: f64 = 16.0;
const LABELS_END: f64 = 300.0;
/// On each side of the bars there is room for a ratio.
const BARS_START: f64 = LABELS_END + 56.0;
const BARS_END: f64 = WIDTH - 64.0;
const ROW_HEIGHT: f64 = 22.0;
const BAR_HEIGHT: f64 = 14.0;

/// The chart has a background of its own, so these need not suit the page around it.
const PAPER: &str = "#ffffff";
const INK: &str = "#1f2328";
const AHEAD: &str = "#2b6cb0";
const BEHIND: &str = "#c05621";

/// The ratios at the two ends of the bars' space, as powers of two.
struct Scale {
    least: f64,
    most: f64,
}

impl Scale {
    /// It covers at least 1× to 2×.
    fn covering(ratios: impl Iterator<Item = f64>) -> Self {
        let mut scale = Self { least: 0.0, most: 1.0 };
        for power in ratios.map(f64::log2) {
            scale = Self { least: scale.least.min(power), most: scale.most.max(power) };
        }
        scale
    }

    fn x(&self, ratio: f64) -> f64 {
        let part = (ratio.log2() - self.least) / (self.most - self.least);
        BARS_START + part * (BARS_END - BARS_START)
    }
}

/// The elements so far, from the top down.
struct Canvas {
    scale: Scale,
    elements: Vec<String>,
    /// The top of the next row.
    y: f64,
}

impl Canvas {
    fn text(&mut self, x: f64, attributes: &str, text: &str) {
        let (baseline, text) = (self.y + 15.5, escaped(text));
        self.elements
            .push(format!(r#"<text x="{x:.1}" y="{baseline:.1}"{attributes}>{text}</text>"#));
    }

    fn caption(&mut self, attributes: &str, text: &str) {
        self.text(MARGIN, attributes, text);
        self.y += ROW_HEIGHT;
    }

    fn bar(&mut self, label: &str, ratio: Option<f64>, attributes: &str) {
        let to_the_left = format!(r#" text-anchor="end"{attributes}"#);
        self.text(LABELS_END, &to_the_left, label);
        let even = self.scale.x(1.0);
        if let Some(ratio) = ratio {
            let end = self.scale.x(ratio);
            let (x, width) = (even.min(end), (end - even).abs());
            let y = self.y + (ROW_HEIGHT - BAR_HEIGHT) / 2.0;
            let color = if ratio < 1.0 { BEHIND } else { AHEAD };
            self.elements.push(format!(
                r#"<rect x="{x:.1}" y="{y:.1}" width="{width:.1}" height="{BAR_HEIGHT}" fill="{color}"/>"#
            ));
            if ratio < 1.0 {
                self.text(end - 5.0, &to_the_left, &shown(ratio));
            } else {
                self.text(end + 5.0, attributes, &shown(ratio));
            }
        } else {
            self.text(even + 5.0, attributes, "no ratio");
        }
        self.y += ROW_HEIGHT;
    }

    /// A heading, the bars, and the line at 1× through them.
    fn section(&mut self, heading: &str, lines: &[Line], mean: Option<f64>) {
        let x = self.scale.x(1.0);
        self.y += ROW_HEIGHT / 2.0;
        self.text(x, r#" text-anchor="middle""#, "1×");
        self.caption(BOLD, heading);
        let top = self.y;
        for line in lines {
            self.bar(&line.label, line.ratio(), "");
        }
        if mean.is_some() {
            self.bar("geometric mean", mean, BOLD);
        }
        let bottom = self.y;
        self.elements.push(format!(
            r#"<line x1="{x:.1}" y1="{top:.1}" x2="{x:.1}" y2="{bottom:.1}" stroke="{INK}"/>"#
        ));
    }
}

const BOLD: &str = r#" font-weight="bold""#;

pub(super) fn draw(summary: &Summary) -> String {
    let ratios = summary.times.iter().chain(&summary.costs).filter_map(Line::ratio);
    let mut canvas = Canvas { scale: Scale::covering(ratios), elements: Vec::new(), y: MARGIN };
    let title = format!("Stepwell against the best peer on each row: the suite {}", summary.suite);
    canvas.caption(r#" font-size="15" font-weight="bold""#, &title);
    let peers: Vec<_> = summary.engines.iter().skip(1).map(|peer| file_name(peer)).collect();
    canvas.caption("", &format!("Peers: {}", peers.join(", ")));
    canvas.caption("", "Stepwell is ahead to the right of 1×. The scale is logarithmic.");
    canvas.section("Speed", &summary.times, summary.geometric_mean());
    canvas.section("Costs: the peer's over Stepwell's", &summary.costs, None);

    let (height, title) = (canvas.y + MARGIN, escaped(&title));
    let elements = canvas.elements.join("\n");
    format!(
        r#"<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{height}" viewBox="0 0 {WIDTH} {height}" role="img" font-family="sans-serif" font-size="13" fill="{INK}">
<title>{title}</title>
<rect width="{WIDTH}" height="{height}" rx="6" fill="{PAPER}"/>
{elements}
</svg>
"#
    )
}

/// A chart is for publishing, so it leaves out where the libraries were.
fn file_name(library: &str) -> &str {
    Path::new(library).file_name().and_then(|name| name.to_str()).unwrap_or(library)
}

fn shown(ratio: f64) -> String {
    let decimals = match ratio {
        ..1.0 => 2,
        ..10.0 => 1,
        _ => 0,
    };
    format!("{ratio:.decimals$}×")
}

fn escaped(text: &str) -> String {
    let mut out = String::new();
    for c in text.chars() {
        match c {
            '&' => out.push_str("&amp;"),
            '<' => out.push_str("&lt;"),
            '>' => out.push_str("&gt;"),
            // XML has no way to write most of these.
            _ if c.is_control() || matches!(c, '\u{fffe}' | '\u{ffff}') => out.push('\u{fffd}'),
            _ => out.push(c),
        }
    }
    out
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::suite::name::Suite;

    #[test]
    fn wins_and_losses_go_opposite_ways_and_names_are_escaped() {
        let line = |label: &str, own, peer| Line { label: label.into(), figures: vec![own, peer] };
        let mut summary = Summary::new(Suite::Warm, vec!["stepwell".into(), "lib/<a&b>.so".into()]);
        summary.times = vec![line("win", Some(1.0), Some(4.0)), line("loss", Some(4.0), Some(1.0))];
        summary.costs = vec![line("free", Some(0.0), Some(1.0)), line("absent", None, None)];
        let chart = draw(&summary);
        assert!(chart.contains(">Peers: &lt;a&amp;b&gt;.so<"), "{chart}");
        let bar = |x: &str, color: &str| {
            let (start, rest) = (format!(r#"<rect x="{x}""#), r#"width="190.0""#);
            chart
                .lines()
                .any(|it| it.starts_with(&start) && it.contains(rest) && it.contains(color))
        };
        assert!(bar("546.0", AHEAD) && bar("356.0", BEHIND), "{chart}");
        assert!(chart.contains(">4.0×<") && chart.contains(">0.25×<"), "{chart}");
        assert_eq!(chart.matches(">no ratio<").count(), 2);
    }
}
