//! The indexer: orders by item, in a database of its own, kept up to date from the change feed.
//!
//! Each step commits what it has indexed together with the position that it has reached. So wherever
//! the process dies, the index holds exactly the orders up to its stored position.

use std::collections::BTreeMap;
use std::path::Path;
use std::time::Duration;

use stepwell::{Content, Db, Error, ErrorKind, Keyspace, Options, Position, Transaction};

use crate::error::Result;
use crate::shop::{self, Order, number_in};

const POSITION: &str = "position";
/// With nothing to do, the indexer still reports this often.
const HEARTBEAT: Duration = Duration::from_secs(1);

pub(crate) enum Progress {
    Rebuilding,
    Reached(Position),
}

pub(crate) struct Index {
    db: Db,
    /// An item, a slash and an order's number, with no value.
    orders: Keyspace,
    /// From an item to how many were sold.
    sales: Keyspace,
}

impl Index {
    pub(crate) fn open(dir: &Path) -> Result<Self> {
        let db = Db::open(dir.join("index.db"))?;
        Ok(Self { orders: db.keyspace("item/"), sales: db.keyspace("sales/"), db })
    }

    /// Follows the shop in `dir` until something fails.
    pub(crate) fn follow(&self, dir: &Path, report: impl Fn(Progress) -> Result<()>) -> Result<()> {
        // A read-only handle takes no lock, so it works beside the shop's process.
        let shop = Options::new().read_only(true).open(dir.join(shop::DIRECTORY))?;
        loop {
            if let Some(position) = self.position()? {
                self.follow_from(position, &shop, &report)?;
            }
            report(Progress::Rebuilding)?;
            self.rebuild(&shop)?;
        }
    }

    /// Returns when the feed cannot bring the index up to date.
    fn follow_from(
        &self,
        position: Position,
        shop: &Db,
        report: impl Fn(Progress) -> Result<()>,
    ) -> Result<()> {
        let orders = shop.keyspace(shop::ORDERS);
        let mut feed = match shop.changes_since(&position) {
            Err(error) if is_lost(&error) => return Ok(()),
            feed => feed?,
        };
        loop {
            report(Progress::Reached(feed.position()))?;
            let change = match feed.next_timeout(HEARTBEAT) {
                Err(error) if is_lost(&error) => return Ok(()),
                change => change?,
            };
            let Some(change) = change else {
                // A read-only handle keeps the tables that it last saw on disk. This lets old ones go.
                shop.catch_up()?;
                continue;
            };
            // The shop makes no range delete and no bulk load, but an operator might.
            let Content::Batch(batch) = change.content() else { return Ok(()) };

            let mut step = self.db.transaction();
            for (key, value) in orders.writes_in(batch) {
                let Some(value) = value else { return Ok(()) };
                self.add(&mut step, &Order::from_pair(key, value)?)?;
            }
            step.put(POSITION, change.position().to_string())?;
            step.commit()?;
        }
    }

    /// Starts over from a snapshot. The changes after its position are exactly those that it lacks.
    fn rebuild(&self, shop: &Db) -> Result<()> {
        shop.catch_up()?;
        let orders = shop.keyspace(shop::ORDERS).snapshot();
        // The position goes with the rest and comes back last, so half an index is never resumed.
        self.db.delete_range(..)?;
        for pair in orders.iter() {
            let (key, value) = pair?;
            let order = Order::from_pair(&key, &value)?;
            self.db.transact(|step| self.add(step, &order))?;
        }
        Ok(self.db.put(POSITION, orders.position()?.to_string())?)
    }

    fn add(&self, step: &mut Transaction, order: &Order) -> Result<()> {
        self.orders.in_transaction(step).put(key_of(order), "")?;
        let mut sales = self.sales.in_transaction(step);
        let sold = number_in(sales.get(&order.item)?.as_deref());
        Ok(sales.put(&order.item, (sold + 1).to_be_bytes())?)
    }

    /// `None` for an index that is new, or half rebuilt.
    pub(crate) fn position(&self) -> Result<Option<Position>> {
        let Some(text) = self.db.get(POSITION)? else { return Ok(None) };
        Ok(Some(str::from_utf8(&text)?.parse()?))
    }

    pub(crate) fn has(&self, order: &Order) -> Result<bool> {
        Ok(self.orders.contains_key(key_of(order))?)
    }

    pub(crate) fn sales(&self) -> Result<BTreeMap<String, u64>> {
        let mut sales = BTreeMap::new();
        for pair in self.sales.iter() {
            let (item, sold) = pair?;
            sales.insert(String::from_utf8(item)?, number_in(Some(&sold)));
        }
        Ok(sales)
    }
}

fn key_of(order: &Order) -> Vec<u8> {
    [order.item.as_bytes(), b"/", &order.number.to_be_bytes()].concat()
}

/// The indexer has fallen too far behind, or the shop has been restored from a backup.
fn is_lost(error: &Error) -> bool {
    matches!(error.kind(), ErrorKind::ChangesGone | ErrorKind::OtherHistory)
}
