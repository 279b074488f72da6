//! An order service, and its indexer in a second process, which is killed and resumes.
//!
//!     cargo run --example service
//!
//! `shop.rs` has the service: a counter, sessions, transactions and pagination. `index.rs` has the
//! indexer, which follows the change feed, and `process.rs` starts and kills it. This file runs both
//! in a temporary directory, and checks that each order was indexed exactly once.

mod error;
mod index;
mod process;
mod shop;

use std::collections::BTreeMap;
use std::path::Path;
use std::{env, fs, thread};

use stepwell::ErrorKind;

use crate::error::Result;
use crate::index::Index;
use crate::process::Indexer;
use crate::shop::Shop;

const CUSTOMERS: [&str; 2] = ["ada", "grace"];
const ITEMS: [&str; 3] = ["coffee", "milk", "tea"];

fn main() -> Result<()> {
    if let [_, role, dir] = &env::args_os().collect::<Vec<_>>()[..]
        && role == process::ROLE
    {
        return process::run_indexer(Path::new(dir));
    }
    let dir = env::temp_dir().join(format!("stepwell-service-{}", std::process::id()));
    fs::create_dir(&dir)?;
    let outcome = run(&dir);
    fs::remove_dir_all(&dir)?;
    outcome
}

fn run(dir: &Path) -> Result<()> {
    let shop = Shop::open(dir)?;
    for item in ITEMS {
        shop.set_stock(item, 1_000_000)?;
    }

    println!("The indexer follows the shop, and is killed at its work.");
    let mut indexer = Indexer::start(dir)?;
    indexer.wait_for(shop.db().position()?)?;
    take_orders(&shop, 200)?;
    let early = shop.db().position()?;
    // When the indexer gets there, it has these still to do, and more are coming.
    take_orders(&shop, 300)?;
    thread::scope(|scope| {
        let customers = scope.spawn(|| take_orders(&shop, 1500));
        indexer.wait_for(early)?;
        indexer.kill()?;
        customers.join().expect("a customer panicked")
    })?;
    let indexed: u64 = Index::open(dir)?.sales()?.values().sum();
    println!("  It had indexed {indexed} of 2000 orders.");

    println!("It resumes where it was, while more orders come in.");
    let mut indexer = Indexer::start(dir)?;
    take_orders(&shop, 500)?;
    indexer.wait_for(shop.db().position()?)?;
    assert_eq!(indexer.rebuilds(), 0);
    indexer.kill()?;
    check(&shop, dir)?;

    println!("It stays away until the changes after its position are gone.");
    let position = Index::open(dir)?.position()?.ok_or("the index has no position")?;
    loop {
        match shop.db().changes_since(&position) {
            Ok(_) => take_orders(&shop, 1000)?,
            Err(error) if error.kind() == ErrorKind::ChangesGone => break,
            Err(error) => return Err(error.into()),
        }
    }

    println!("So it starts over from a snapshot, and follows from there.");
    let mut indexer = Indexer::start(dir)?;
    indexer.wait_for(shop.db().position()?)?;
    take_orders(&shop, 500)?;
    indexer.wait_for(shop.db().position()?)?;
    assert_eq!(indexer.rebuilds(), 1);
    indexer.kill()?;
    check(&shop, dir)
}

/// The customers place `count` orders between them, each from a thread of her own.
fn take_orders(shop: &Shop, count: usize) -> Result<()> {
    let visit = |customer| -> Result<()> {
        let token = shop.sign_in(customer)?;
        for item in ITEMS.iter().cycle().take(count / CUSTOMERS.len()) {
            shop.place_order(&token, item)?;
        }
        shop.sign_out(&token)
    };
    thread::scope(|scope| {
        let visits = CUSTOMERS.map(|customer| scope.spawn(move || visit(customer)));
        visits.into_iter().try_for_each(|visit| visit.join().expect("a customer panicked"))
    })
}

/// Pages through every customer's orders, and compares them with the index.
fn check(shop: &Shop, dir: &Path) -> Result<()> {
    let index = Index::open(dir)?;
    let mut sales = BTreeMap::new();
    for customer in CUSTOMERS {
        let mut page = shop.orders_of(customer, None)?;
        while let Some(last) = page.last() {
            for order in &page {
                assert!(index.has(order)?, "order {} is not in the index", order.number);
                *sales.entry(order.item.clone()).or_insert(0) += 1;
            }
            page = shop.orders_of(customer, Some(last.number))?;
        }
    }
    // An order that was indexed twice would be counted twice.
    assert_eq!(index.sales()?, sales);
    println!("  Each of {} orders is indexed once: {sales:?}", sales.values().sum::<u64>());
    Ok(())
}
