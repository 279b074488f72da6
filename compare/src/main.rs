//! Times Stepwell, `fjall` and `rusty-leveldb` on the same work, and checks everything that is read.

mod error;
mod stores;

use std::process::ExitCode;
use std::time::Instant;

use fastrand::Rng;

use error::Result;
use stores::{Fjall, Store};

/// Each workload's name, with its microseconds for one operation.
type Times = Vec<(&'static str, f64)>;

const USAGE: &str = "usage: stepwell-compare [PAIRS [RUNS]], with at least 100 pairs and 1 run";
const VALUE_LEN: usize = 100;
const SCAN_LEN: usize = 50;

fn key(mut id: usize) -> [u8; 16] {
    let mut digits = [0; 16];
    for digit in digits.iter_mut().rev() {
        (*digit, id) = (b'0' + (id % 10) as u8, id / 10);
    }
    digits
}

/// Ten thousand values, each of which compresses to half.
struct Values(Vec<Vec<u8>>);

impl Values {
    fn new(rng: &mut Rng) -> Self {
        let mut half = || (0..VALUE_LEN / 2).map(|_| rng.u8(b' '..=b'~')).collect::<Vec<_>>();
        Self((0..10_000).map(|_| half().repeat(2)).collect())
    }

    fn of(&self, id: usize) -> &[u8] {
        &self.0[id % self.0.len()]
    }
}

fn measure<S: Store>(pairs: usize) -> Result<Times> {
    eprintln!("{}", S::NAME);
    let mut rng = Rng::with_seed(301);
    let (values, reads) = (Values::new(&mut rng), pairs / 2);
    let rising: Vec<_> = (0..pairs).collect();
    let [first, second, third] = [(); 3].map(|()| {
        let mut ids = rising.clone();
        rng.shuffle(&mut ids);
        ids
    });
    let right = |is_right: bool| -> Result {
        if is_right { Ok(()) } else { Err(format!("{} gave a wrong answer", S::NAME).into()) }
    };
    let put_all =
        |db: &mut S, ids: &[usize]| ids.iter().try_for_each(|&id| db.put(&key(id), values.of(id)));
    let scan = |db: &mut S, start: usize, len: usize| {
        let (mut id, mut matches) = (start, 0);
        db.scan(&key(start), len, |found, value| {
            matches += usize::from(found == key(id) && value == values.of(id));
            id += 1;
        })?;
        right(matches == len)
    };
    let mut times = Times::new();
    let mut time = |name, ops: usize, work: &mut dyn FnMut() -> Result| -> Result {
        let start = Instant::now();
        work()?;
        times.push((name, start.elapsed().as_secs_f64() * 1e6 / ops as f64));
        Ok(())
    };

    in_new_store(|db| time("fillseq", pairs, &mut || put_all(db, &rising)))?;
    in_new_store(|db: &mut S| {
        time("fillbatch", pairs, &mut || {
            let pair = |&id: &usize| (key(id), values.of(id));
            first.chunks(1000).try_for_each(|ids| db.put_batch(ids.iter().map(pair)))
        })
    })?;
    in_new_store(|db| {
        time("fillrandom", pairs, &mut || put_all(db, &first))?;
        time("overwrite", pairs, &mut || put_all(db, &second))?;
        time("readrandom", reads, &mut || {
            third[..reads]
                .iter()
                .try_for_each(|&id| right(db.holds(&key(id), Some(values.of(id)))?))
        })?;
        time("readmissing", reads, &mut || {
            third[..reads].iter().try_for_each(|&id| {
                let mut absent = [b'.'; 17];
                absent[..16].copy_from_slice(&key(id));
                right(db.holds(&absent, None)?)
            })
        })?;
        time("readseq", pairs, &mut || scan(db, 0, pairs))?;
        time("seek and scan 50", reads / 10, &mut || {
            third[..reads / 10]
                .iter()
                .try_for_each(|&id| scan(db, id.min(pairs - SCAN_LEN), SCAN_LEN))
        })
    })?;
    Ok(times)
}

fn in_new_store<S: Store>(work: impl FnOnce(&mut S) -> Result) -> Result {
    let dir = tempfile::tempdir()?;
    let mut store = S::open(dir.path())?;
    work(&mut store)
}

fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values[(values.len() - 1) / 2].midpoint(values[values.len() / 2])
}

fn run() -> Result {
    let numbers: Option<Vec<usize>> =
        std::env::args_os().skip(1).map(|text| text.to_str()?.parse().ok()).collect();
    let (pairs, runs) = match numbers.as_deref() {
        Some([]) => (1_000_000, 3),
        Some(&[pairs @ (100..)]) => (pairs, 3),
        Some(&[pairs @ (100..), runs @ (1..)]) => (pairs, runs),
        _ => return Err(USAGE.into()),
    };
    let stores = [measure::<stepwell::Db>, measure::<Fjall>, measure::<rusty_leveldb::DB>];
    let one_run = |_| stores.iter().map(|measure| measure(pairs)).collect::<Result<Vec<_>>>();
    let results = (0..runs).map(one_run).collect::<Result<Vec<_>>>()?;

    let [own, fjall, rusty] = [stepwell::Db::NAME, Fjall::NAME, rusty_leveldb::DB::NAME];
    println!("{:16} {own:>13} {fjall:>13} {rusty:>13}    ratio to the better", "micros/op");
    let (workloads, mut log_sum) = (&results[0][0], 0.0);
    for (row, (name, _)) in workloads.iter().enumerate() {
        let [own, fjall, rusty] =
            [0, 1, 2].map(|store| median(results.iter().map(|run| run[store][row].1).collect()));
        let ratio = fjall.min(rusty) / own;
        println!("{name:16} {own:13.3} {fjall:13.3} {rusty:13.3} {ratio:7.2}x");
        log_sum += ratio.ln();
    }
    println!("{:58} {:7.2}x", "geometric mean", (log_sum / workloads.len() as f64).exp());
    Ok(())
}

fn main() -> ExitCode {
    let Err(error) = run() else { return ExitCode::SUCCESS };
    eprintln!("{error}");
    ExitCode::FAILURE
}
