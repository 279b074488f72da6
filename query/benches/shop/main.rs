//! The example's shop beside SQLite, on the LSM tree or, with the argument `btree`, on the B+ tree.
//! `docs/query-planner.md` has the method.

#[path = "../../examples/shop/data.rs"]
mod data;
mod digest;
mod sqlite;

use std::path::Path;
use std::time::{Duration, Instant};

use digest::{Digest, Outcome};
use fastrand::Rng;
use sqlite::Sqlite;
use stepwell_query::sql::Session;
use stepwell_query::{Algorithm, Catalog, Fetch, Filter, Query, Source, col};

const CACHE: usize = 8 << 20;
const WRITE_BUFFER: usize = 4 << 20;
/// A buffer pool that holds the whole shop, as the mapping of SQLite's file does.
const WHOLE_POOL: usize = 1 << 30;
/// Of single inserts, and of point lookups.
const SINGLES: i64 = 100_000;

fn timed<T>(total: &mut Duration, work: impl FnOnce() -> T) -> T {
    let start = Instant::now();
    let result = work();
    *total += start.elapsed();
    result
}

fn report(what: &str, against: &str, [ours, theirs]: [Duration; 2]) {
    let [ours, theirs] = [ours, theirs].map(|time| time.as_secs_f64() * 1e3);
    println!("{what:<40} {ours:>7.0} ms   {against:<22} {theirs:>7.0} ms {:>7.2}x", theirs / ours);
}

/// Runs the two in turn five times, and reports the medians.
fn compare(what: &str, against: &str, sides: [&dyn Fn() -> Outcome<Digest>; 2]) -> Outcome<()> {
    let mut runs = [[Duration::ZERO; 2]; 5];
    for times in &mut runs {
        let [ours, theirs] = [0, 1].map(|side| timed(&mut times[side], sides[side]));
        assert_eq!(ours?, theirs?, "{what}");
    }
    let median = |side: usize| {
        let mut times = runs.map(|times| times[side]);
        times.sort();
        times[times.len() / 2]
    };
    report(what, against, [0, 1].map(median));
    Ok(())
}

fn read(shop: &Catalog, query: &Query) -> Outcome<Digest> {
    let mut digest = Digest::default();
    shop.query(query)?.try_for_each(|row| row.map(|row| digest.add(&row)))?;
    Ok(digest)
}

fn read_sql(shop: &Catalog, sql: &str) -> Outcome<Digest> {
    let mut digest = Digest::default();
    Session::new(shop).execute(sql, ())?.try_for_each(|row| row.map(|row| digest.add(&row)))?;
    Ok(digest)
}

fn insert(shop: &Catalog, sqlite: &Sqlite) -> Outcome<()> {
    let mut times = [Duration::ZERO; 2];
    data::tables().iter().try_for_each(|table| shop.create_table(table))?;
    data::tables().iter().try_for_each(|table| sqlite.create_table(table))?;
    data::generate(|table, rows| timed(&mut times[1], || sqlite.insert(table, rows)))?;
    data::generate(|table, rows| {
        timed(&mut times[0], || {
            shop.transact(|changes| rows.iter().try_for_each(|row| changes.insert(table, &row[..])))
        })
    })?;
    report("inserts, 1,000 in a transaction", "SQLite", times);

    let (mut times, rng) = ([Duration::ZERO; 2], &mut Rng::with_seed(2));
    let mut rows: Vec<_> = (0..SINGLES).map(|n| data::order(data::ORDERS + n, rng)).collect();
    rng.shuffle(&mut rows);
    timed(&mut times[0], || rows.iter().try_for_each(|row| shop.insert("orders", &row[..])))?;
    timed(&mut times[1], || rows.chunks(1).try_for_each(|row| sqlite.insert("orders", row)))?;
    report("inserts, each in its own", "SQLite", times);
    Ok(())
}

/// The join of orders with their customers, under `filter` here and `condition` in SQLite.
fn join(
    shop: &Catalog,
    sqlite: &Sqlite,
    what: &str,
    filter: Filter,
    condition: &str,
) -> Outcome<()> {
    let query = Query::new("orders")
        .join("customers", col("customer").eq(col("customers.id")))
        .select(["orders.id", "total", "email"])
        .filter(filter);
    let sql = format!(
        "select orders.id, total, email from orders join customers on customer = customers.id
         where {condition}"
    );
    compare(what, "SQLite", [&|| read(shop, &query), &|| sqlite.read(&sql, [None])])
}

fn filtered_joins(shop: &Catalog, sqlite: &Sqlite) -> Outcome<()> {
    join(shop, sqlite, "join, the orders of one city", col("city").eq("Lyon"), "city = 'Lyon'")?;
    let last_month = data::DAYS - 30;
    let condition = format!("day >= {last_month}");
    join(shop, sqlite, "join, the orders of 30 days", col("day").ge(last_month), &condition)
}

fn against_sqlite(shop: &Catalog, sqlite: &Sqlite) -> Outcome<()> {
    join(shop, sqlite, "join, all orders", col("total").ge(0), "total >= 0")?;
    filtered_joins(shop, sqlite)?;
    for (what, sql) in [
        ("totals by customer", "select customer, count(*), sum(total) from orders group by customer"),
        (
            "top products, by units",
            "select product, sum(quantity) as units from sales group by product order by units desc, product limit 10",
        ),
        (
            "top products, by revenue, with names",
            "select name, sum(quantity * price) as revenue from sales join products on product = products.id
             group by products.id order by revenue desc limit 10",
        ),
    ] {
        compare(what, "SQLite", [&|| read_sql(shop, sql), &|| sqlite.read(sql, [None])])?;
    }
    point_lookups(shop, sqlite)
}

fn point_lookups(shop: &Catalog, sqlite: &Sqlite) -> Outcome<()> {
    let ids = |count| {
        let mut rng = Rng::with_seed(3);
        (0..SINGLES).map(move |_| rng.i64(0..count))
    };
    let get = || {
        let mut digest = Digest::default();
        for id in ids(data::ORDERS) {
            shop.get("orders", [id])?.iter().for_each(|row| digest.add(row));
        }
        Ok(digest)
    };
    let select = || sqlite.read("select * from orders where id = ?", ids(data::ORDERS).map(Some));
    compare("point lookups", "SQLite", [&get, &select])
}

fn against_itself(shop: &Catalog) -> Outcome<()> {
    let versus = |what, against, [ours, theirs]: [Query; 2]| {
        compare(what, against, [&|| read(shop, &ours), &|| read(shop, &theirs)])
    };
    // A tenth of the orders, in each case.
    let by_day = || Source::new("orders").index("by_day");
    let in_range = |source| Query::new(source).filter(col("day").lt(data::DAYS / 10));
    let fetched = |fetch| in_range(by_day().fetch(fetch));
    versus("multi-range read", "row by row", [Fetch::MultiRange, Fetch::RowByRow].map(fetched))?;

    let joined = |algorithm| {
        let orders = Source::new("orders").index("by_customer").algorithm(algorithm);
        Query::new("customers")
            .join(orders, col("customer").eq(col("customers.id")))
            .filter(col("customers.id").lt(data::CUSTOMERS / 10))
    };
    let algorithms = [Algorithm::BatchedKeyAccess, Algorithm::IndexNestedLoop];
    versus("batched key access", "index nested loop", algorithms.map(joined))?;

    // Every row passes this test, but only the row can answer it.
    let covering = in_range(by_day()).select(["id", "total"]);
    for (against, fetch) in
        [("row by row", Fetch::RowByRow), ("multi-range read", Fetch::MultiRange)]
    {
        let fetching = fetched(fetch).filter(col("customer").ge(0)).select(["id", "total"]);
        versus("covering scan", against, [covering.clone(), fetching])?;
    }
    Ok(())
}

fn on_the_lsm_tree(directory: &Path) -> Outcome<()> {
    let options = stepwell::Options::new().cache_size(CACHE).write_buffer_size(WRITE_BUFFER);
    let db = options.open(directory.join("stepwell"))?;
    let shop = Catalog::open(&db, "shop/")?;
    let sqlite = Sqlite::open(&directory.join("sqlite"), CACHE + 2 * WRITE_BUFFER)?;
    insert(&shop, &sqlite)?;
    db.compact(..)?;
    sqlite.settle()?;
    against_sqlite(&shop, &sqlite)?;
    against_itself(&shop)
}

fn on_the_btree(directory: &Path) -> Outcome<()> {
    let open =
        |name, pool| stepwell_btree::Options::new().cache_size(pool).open(directory.join(name));
    let inserted = open("inserted", WHOLE_POOL)?;
    let sqlite = Sqlite::open(&directory.join("sqlite"), WHOLE_POOL)?;
    insert(&Catalog::open_btree(&inserted, "shop/")?, &sqlite)?;

    // SQLite's vacuum also copies its rows, in order, to new pages.
    let tree = open("copied", WHOLE_POOL)?;
    tree.bulk_load(|loader| {
        inserted.iter().try_for_each(|pair| pair.and_then(|(key, value)| loader.put(key, value)))
    })?;
    inserted.close()?;
    tree.flush()?;
    sqlite.settle()?;
    let shop = Catalog::open_btree(&tree, "shop/")?;
    against_sqlite(&shop, &sqlite)?;
    against_itself(&shop)?;
    tree.close()?;

    println!("With {} MiB of cache each, and no mapping:", CACHE >> 20);
    let shop = Catalog::open_btree(&open("copied", CACHE)?, "shop/")?;
    sqlite.hold_to(CACHE)?;
    filtered_joins(&shop, &sqlite)?;
    point_lookups(&shop, &sqlite)
}

fn main() -> Outcome<()> {
    // Cargo adds `--bench`.
    let engine = std::env::args().skip(1).find(|argument| !argument.starts_with("--"));
    let run = match engine.as_deref() {
        None | Some("lsm") => on_the_lsm_tree,
        Some("btree") => on_the_btree,
        Some(other) => return Err(format!("the engine is lsm or btree, not {other}").into()),
    };
    println!("SQLite {}", rusqlite::version());
    run(tempfile::tempdir()?.path())
}
