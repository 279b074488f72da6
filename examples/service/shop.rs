//! The service. It knows nothing of the indexer, except that it keeps its changes.

use std::hash::{BuildHasher, RandomState};
use std::path::Path;
use std::time::{Duration, Instant};

use stepwell::{Db, Keyspace, Options, TransactOptions};

use crate::error::Result;

pub(crate) const DIRECTORY: &str = "shop.db";
pub(crate) const ORDERS: &str = "order/";

const SESSION_LIFETIME: Duration = Duration::from_secs(30 * 60);
const ORDER_TIMEOUT: Duration = Duration::from_secs(60);
const PAGE_SIZE: usize = 50;

/// Once it is placed, an order never changes.
pub(crate) struct Order {
    pub(crate) number: u64,
    pub(crate) item: String,
}

impl Order {
    pub(crate) fn from_pair(key: &[u8], value: &[u8]) -> Result<Self> {
        let number = u64::from_be_bytes(key.try_into()?);
        Ok(Self { number, item: str::from_utf8(value)?.to_owned() })
    }
}

/// Numbers are stored big-endian, so that as keys they sort. One that is missing is zero.
pub(crate) fn number_in(value: Option<&[u8]>) -> u64 {
    value.and_then(<[u8]>::first_chunk).map_or(0, |bytes| u64::from_be_bytes(*bytes))
}

pub(crate) struct Shop {
    db: Db,
    /// From a token to its customer.
    sessions: Keyspace,
    /// From an item to how many are left.
    stock: Keyspace,
    /// From an order's number to its item.
    orders: Keyspace,
    /// The same again, in a key space for each customer.
    customers: Keyspace,
}

impl Shop {
    pub(crate) fn open(dir: &Path) -> Result<Self> {
        // Both sizes are tiny, so that the indexer can fall too far behind within a second.
        let options = Options::new().keep_changes(1 << 20).write_buffer_size(256 << 10);
        let db = options.open(dir.join(DIRECTORY))?;
        Ok(Self {
            sessions: db.keyspace("session/").expiring(SESSION_LIFETIME),
            stock: db.keyspace("stock/"),
            orders: db.keyspace(ORDERS),
            customers: db.keyspace("customer/"),
            db,
        })
    }

    pub(crate) fn db(&self) -> &Db {
        &self.db
    }

    pub(crate) fn set_stock(&self, item: &str, count: u64) -> Result<()> {
        Ok(self.stock.put(item, count.to_be_bytes())?)
    }

    /// Returns the session's token. A session that nobody ends goes away by itself.
    pub(crate) fn sign_in(&self, customer: &str) -> Result<String> {
        // A real token would come from the system's source of random numbers.
        let token = format!("{:016x}", RandomState::new().hash_one(customer));
        self.sessions.put(&token, customer)?;
        Ok(token)
    }

    pub(crate) fn sign_out(&self, token: &str) -> Result<()> {
        Ok(self.sessions.delete(token)?)
    }

    /// Takes one item from the stock and files the order, or does neither. Returns its number.
    pub(crate) fn place_order(&self, token: &str, item: &str) -> Result<u64> {
        let customer = self.sessions.get(token)?.ok_or("please sign in again")?;
        let own_orders = self.orders_space_of(&customer);
        let number = self.next_order_number()?;

        // With `.sync(true)`, the order would also survive a power cut right after the return.
        let options = TransactOptions::new().deadline(Instant::now() + ORDER_TIMEOUT);
        self.db.transact_with(options, |transaction| {
            let mut stock = self.stock.in_transaction(transaction);
            let left = number_in(stock.get(item)?.as_deref()).checked_sub(1).ok_or("sold out")?;
            stock.put(item, left.to_be_bytes())?;
            self.orders.in_transaction(transaction).put(number.to_be_bytes(), item)?;
            own_orders.in_transaction(transaction).put(number.to_be_bytes(), item)?;
            Ok(number)
        })
    }

    /// One page of a customer's orders. The number of its last order leads to the next page.
    pub(crate) fn orders_of(&self, customer: &str, after: Option<u64>) -> Result<Vec<Order>> {
        let mut pairs = self.orders_space_of(customer.as_bytes()).iter();
        if let Some(number) = after {
            pairs = pairs.after(number.to_be_bytes());
        }
        let mut page = Vec::new();
        for pair in pairs.take(PAGE_SIZE) {
            let (key, value) = pair?;
            page.push(Order::from_pair(&key, &value)?);
        }
        Ok(page)
    }

    /// In the transaction, this one key would make every order conflict with every other. An update
    /// cannot conflict. The price is a gap in the numbers where an order fails.
    fn next_order_number(&self) -> Result<u64> {
        let increment = |last: Option<&[u8]>| Some((number_in(last) + 1).to_be_bytes().to_vec());
        Ok(number_in(self.db.update("last-order", increment)?.as_deref()))
    }

    fn orders_space_of(&self, customer: &[u8]) -> Keyspace {
        self.customers.keyspace([customer, b"/"].concat())
    }
}
