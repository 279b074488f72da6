//! A shop's tables, and made-up rows for them.

use fastrand::Rng;
use stepwell_query::{Index, IntoValues, Table, Type, Value};

pub(crate) const CUSTOMERS: i64 = 100_000;
pub(crate) const ORDERS: i64 = 1_000_000;
const PRODUCTS: i64 = 10_000;
const SALES: i64 = 1_000_000;
pub(crate) const DAYS: i64 = 1000;

const CITIES: [&str; 8] =
    ["Accra", "Bergen", "Cusco", "Hanoi", "Jaipur", "Lyon", "Osaka", "Wellington"];
const GOODS: [&str; 8] = ["bucket", "chisel", "lamp", "ladder", "pulley", "rope", "tile", "trowel"];

pub(crate) fn tables() -> [Table; 4] {
    let customers = Table::new("customers")
        .column("id", Type::Integer)
        .column("email", Type::Text)
        .column("city", Type::Text)
        .primary_key(["id"])
        .index(Index::unique("by_email", ["email"]))
        .index(Index::new("by_city", ["city"]));
    let orders = Table::new("orders")
        .column("id", Type::Integer)
        .column("customer", Type::Integer)
        .column("day", Type::Integer)
        .column("total", Type::Float)
        .nullable("goods", Type::Text)
        .primary_key(["id"])
        .index(Index::new("by_customer", ["customer"]))
        .index(Index::new("by_day", ["day", "total"]));
    let products = Table::new("products")
        .column("id", Type::Integer)
        .column("name", Type::Text)
        .column("price", Type::Float)
        .primary_key(["id"]);
    let sales = Table::new("sales")
        .column("id", Type::Integer)
        .column("product", Type::Integer)
        .column("quantity", Type::Integer)
        .primary_key(["id"])
        .index(Index::new("by_product", ["product"]));
    [customers, orders, products, sales]
}

/// Passes each table's rows to `insert` in random order, a thousand at a time.
pub(crate) fn generate<E>(
    mut insert: impl FnMut(&str, &[Vec<Value>]) -> Result<(), E>,
) -> Result<(), E> {
    type Maker = fn(i64, &mut Rng) -> Vec<Value>;
    let rng = &mut Rng::with_seed(1);
    for (table, count, row) in [
        ("customers", CUSTOMERS, customer as Maker),
        ("orders", ORDERS, order),
        ("products", PRODUCTS, product),
        ("sales", SALES, sale),
    ] {
        let mut ids: Vec<_> = (0..count).collect();
        rng.shuffle(&mut ids);
        for ids in ids.chunks(1000) {
            insert(table, &ids.iter().map(|&id| row(id, rng)).collect::<Vec<_>>())?;
        }
    }
    Ok(())
}

fn customer(id: i64, rng: &mut Rng) -> Vec<Value> {
    (id, format!("customer{id}@example.com"), CITIES[rng.usize(..CITIES.len())]).into_values()
}

pub(crate) fn order(id: i64, rng: &mut Rng) -> Vec<Value> {
    let count = rng.usize(..8);
    let item = |_| format!("{} x {}", rng.u8(1..20), GOODS[rng.usize(..GOODS.len())]);
    let goods = (count > 0).then_some((0..count).map(item).collect::<Vec<_>>().join(", "));
    let total = f64::from(rng.u32(100..100_000)) / 100.0;
    (id, rng.i64(0..CUSTOMERS), rng.i64(0..DAYS), total, goods).into_values()
}

fn product(id: i64, rng: &mut Rng) -> Vec<Value> {
    let name = format!("{} {id}", GOODS[rng.usize(..GOODS.len())]);
    (id, name, f64::from(rng.u32(100..10_000)) / 100.0).into_values()
}

/// Some products sell far more often than others.
fn sale(id: i64, rng: &mut Rng) -> Vec<Value> {
    let most = rng.i64(1..=PRODUCTS);
    (id, rng.i64(0..most), rng.i64(1..20)).into_values()
}
