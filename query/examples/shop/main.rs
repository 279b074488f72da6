//! Builds a shop with a million orders in a temporary directory, and prints queries with their plans.

mod data;

use std::error::Error;
use std::time::Instant;

use stepwell::Db;
use stepwell_query::functions::sum;
use stepwell_query::{Algorithm, Catalog, Query, Source, col, desc};

fn main() -> Result<(), Box<dyn Error>> {
    let directory = tempfile::tempdir()?;
    let db = Db::open(directory.path())?;
    let shop = Catalog::open(&db, "shop/")?;
    let start = Instant::now();
    data::tables().iter().try_for_each(|table| shop.create_table(table))?;
    data::generate(|table, rows| {
        shop.transact(|changes| rows.iter().try_for_each(|row| changes.insert(table, &row[..])))
    })?;
    let (customers, orders) = (data::CUSTOMERS, data::ORDERS);
    println!(
        "Inserted {customers} customers, {orders} orders and their sales in {:.1?}.",
        start.elapsed()
    );
    if let Err(error) = shop.insert("customers", (-1, "customer7@example.com", "Lyon")) {
        println!("One more was refused: {error}");
    }
    for (question, query) in questions() {
        show(&shop, question, &query)?;
    }
    Ok(db.close()?)
}

fn questions() -> [(&'static str, Query); 7] {
    let orders = || Query::new("orders");
    let placed_by = || col("customer").eq(col("customers.id"));
    let last_day = data::DAYS - 1;
    [
        (
            "The largest orders of the last day: the index has the columns and the order",
            orders()
                .filter(col("day").eq(last_day))
                .select(["id", "total"])
                .order_by([desc("total")])
                .limit(3),
        ),
        (
            "Large orders of the last week: the total is tested before the row is fetched",
            orders().filter(col("day").gt(last_day - 7).and(col("total").ge(900))),
        ),
        (
            "One customer's orders: the customer drives, though the orders are named first",
            orders()
                .join("customers", placed_by())
                .filter(col("email").eq("customer7@example.com"))
                .select(["day", "total", "goods"]),
        ),
        (
            "The largest orders ever from Jaipur",
            orders()
                .join("customers", placed_by())
                .filter(col("city").eq("Jaipur"))
                .select(["email", "total"])
                .order_by([desc("total")])
                .limit(3),
        ),
        (
            "The products that brought in most",
            Query::new("sales")
                .join("products", col("product").eq(col("products.id")))
                .group_by(["products.id"])
                .select(["name"])
                .select_as("revenue", sum(col("quantity") * col("price")))
                .order_by([desc("revenue")])
                .limit(3),
        ),
        (
            "Customers who never ordered",
            Query::new("customers")
                .left_join("orders", placed_by())
                .filter(col("orders.id").is_null())
                .select(["email"]),
        ),
        (
            "Every order with its customer, by a hash join that is given 1 MiB",
            orders()
                .join(Source::new("customers").algorithm(Algorithm::Hash), placed_by())
                .select(["orders.id", "email"])
                .memory_budget(1 << 20),
        ),
    ]
}

fn show(shop: &Catalog, question: &str, query: &Query) -> stepwell_query::Result<()> {
    println!("\n# {question}");
    let (start, mut rows, mut count) = (Instant::now(), shop.query(query)?, 0);
    for row in &mut rows {
        let row = row?;
        count += 1;
        if count <= 3 {
            println!("{row}");
        }
    }
    println!("{count} rows in {:.1?}\n{}", start.elapsed(), rows.explain());
    Ok(())
}
