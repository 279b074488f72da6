//! Each figure on stderr as it comes, and the tables on stdout at the end.

use std::time::Duration;

use super::connection::{CONTENDERS, Sharing};
use super::load::{Operation, Placement, Rate};
use super::servers::Store;

#[derive(Clone, Copy, Debug)]
pub(super) struct Figure {
    pub(super) operation: Operation,
    pub(super) placement: Placement,
    pub(super) store: Store,
    pub(super) sharing: Sharing,
    pub(super) rate: Rate,
}

#[derive(Default)]
pub(super) struct Report {
    figures: Vec<Figure>,
    failovers: Vec<(Store, Duration)>,
}

impl Report {
    pub(super) fn add_rate(&mut self, figure: Figure) {
        let Figure { operation, placement, store, sharing, rate } = figure;
        eprintln!(
            "{store:?}, connections {sharing}, {operation} {placement}: {:.0}/s, {} ms, \
             clients at {:.0}% of a processor",
            rate.per_second,
            latencies(&rate),
            100.0 * rate.client_cpu
        );
        self.figures.push(figure);
    }

    pub(super) fn add_failover(&mut self, store: Store, time: Duration) {
        eprintln!("{store:?}: writes resumed after {time:.2?}");
        self.failovers.push((store, time));
    }

    pub(super) fn print(&self) {
        println!(
            "| a second | clients | Stepwell | etcd | ratio | Stepwell's p50 / p99 / p99.9, ms \
             | etcd's | etcd's connections |\n|---|---|--:|--:|--:|---|---|---|"
        );
        for operation in Operation::BOTH {
            for placement in Placement::BOTH {
                self.print_rates(operation, placement);
            }
        }

        println!(
            "\n| from the leader's death to the next write | Stepwell | etcd |\n|---|--:|--:|"
        );
        let [ours, theirs] = [Store::Stepwell, Store::Etcd].map(|store| self.failovers_of(store));
        for (name, rank) in [("median", ours.len() / 2), ("worst", ours.len() - 1)] {
            println!("| {name} of {} | {:.2} s | {:.2} s |", ours.len(), ours[rank], theirs[rank]);
        }

        println!();
        for store in [Store::Stepwell, Store::Etcd] {
            let figures = self.figures.iter().filter(|figure| figure.store == store);
            let errors: usize = figures.map(|figure| figure.rate.errors).sum();
            println!("{store:?}: {errors} calls failed while rates were measured.");
        }
    }

    fn print_rates(&self, operation: Operation, placement: Placement) {
        let [ours, theirs] = [Store::Stepwell, Store::Etcd]
            .map(|store| self.best_median(operation, placement, store));
        println!(
            "| {operation} | {placement} | {:.0} | {:.0} | {:.2} | {} | {} | {} |",
            ours.rate.per_second,
            theirs.rate.per_second,
            ours.rate.per_second / theirs.rate.per_second,
            latencies(&ours.rate),
            latencies(&theirs.rate),
            theirs.sharing,
        );
    }

    /// The median round of each way to connect to `store`, and of those the fastest.
    fn best_median(&self, operation: Operation, placement: Placement, store: Store) -> &Figure {
        let by_rate = |a: &&Figure, b: &&Figure| a.rate.per_second.total_cmp(&b.rate.per_second);
        let median = |contender: (Store, Sharing)| {
            let mut rounds: Vec<_> = self.figures.iter().collect();
            rounds.retain(|figure| (figure.operation, figure.placement) == (operation, placement));
            rounds.retain(|figure| (figure.store, figure.sharing) == contender);
            rounds.sort_by(by_rate);
            rounds[rounds.len() / 2]
        };
        let medians = CONTENDERS.into_iter().map(median);
        medians.filter(|figure| figure.store == store).max_by(by_rate).unwrap()
    }

    /// In seconds, the shortest first.
    fn failovers_of(&self, store: Store) -> Vec<f64> {
        let times = self.failovers.iter().filter(|(other, _)| *other == store);
        let mut seconds: Vec<_> = times.map(|(_, time)| time.as_secs_f64()).collect();
        seconds.sort_by(f64::total_cmp);
        seconds
    }
}

fn latencies(rate: &Rate) -> String {
    rate.percentiles.map(|latency| format!("{:.1}", latency.as_secs_f64() * 1e3)).join(" / ")
}
