//! A progress bar, which appears only on a terminal and only when work turns out to be long.

use std::io::{self, IsTerminal};
use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use indicatif::{ProgressBar, ProgressDrawTarget, ProgressStyle};

const DELAY: Duration = Duration::from_millis(700);
const TICK: Duration = Duration::from_millis(100);

/// The bar is cleared when this is dropped.
#[derive(Debug)]
pub struct Progress {
    bar: ProgressBar,
    ticker: Option<(Sender<()>, JoinHandle<()>)>,
}

impl Progress {
    /// For work that prints nothing on standard output until it is done.
    pub fn new(doing: &'static str) -> Self {
        Self::start(doing, io::stderr().is_terminal())
    }

    /// For work that prints as it goes. On a terminal, that output shows the progress.
    pub fn beside_output(doing: &'static str) -> Self {
        Self::start(doing, io::stderr().is_terminal() && !io::stdout().is_terminal())
    }

    fn start(doing: &'static str, is_shown: bool) -> Self {
        let bar = ProgressBar::hidden().with_message(doing);
        let ticker = is_shown.then(|| {
            let (sender, receiver) = mpsc::channel();
            let bar = bar.clone();
            let tick = move || {
                let mut wait = DELAY;
                while receiver.recv_timeout(wait) == Err(RecvTimeoutError::Timeout) {
                    bar.set_style(style(&bar));
                    if std::mem::replace(&mut wait, TICK) == DELAY {
                        bar.set_draw_target(ProgressDrawTarget::stderr());
                    }
                    bar.tick();
                }
            };
            (sender, thread::spawn(tick))
        });
        Self { bar, ticker }
    }

    /// The bar, which counts bytes. Give it a length if that is known.
    pub fn bar(&self) -> &ProgressBar {
        &self.bar
    }
}

fn style(bar: &ProgressBar) -> ProgressStyle {
    let template = match (bar.length(), bar.position()) {
        (Some(length), done) if done <= length => {
            "{msg} {wide_bar} {bytes}/{total_bytes} {elapsed}"
        }
        (_, 0) => "{msg} {spinner} {elapsed}",
        _ => "{msg} {spinner} {bytes} {elapsed}",
    };
    ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_spinner())
}

impl Drop for Progress {
    fn drop(&mut self) {
        if let Some((sender, thread)) = self.ticker.take() {
            drop(sender);
            let _ = thread.join();
        }
        self.bar.finish_and_clear();
    }
}
