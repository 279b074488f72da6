//! What the planner chooses, and what each choice saves.

use std::sync::OnceLock;

use stepwell::MemoryFileSystem;
use stepwell_query::functions::{count_distinct, count_rows, max, min, sum};
use stepwell_query::sql::Session;
use stepwell_query::{
    Algorithm, Catalog, Fetch, Filter, Index, Plan, Query, Source, Table, Type, asc, col, desc,
};

use crate::{Engine, PREFIX, rows_of};

/// 2,000 customers in 100 cities, with ten orders each over 500 days.
fn shop(engine: Engine) -> &'static Catalog {
    static SHOPS: [OnceLock<Catalog>; 2] = [const { OnceLock::new() }; 2];
    SHOPS[engine as usize].get_or_init(|| new_shop(engine))
}

fn new_shop(engine: Engine) -> Catalog {
    let db = engine.open(MemoryFileSystem::new(), 4 << 20);
    let catalog = db.catalog(PREFIX).unwrap();
    let table = |name: &str, columns: &[&str]| {
        let table = Table::new(name).primary_key(["id"]);
        columns.iter().fold(table, |table, &column| table.column(column, Type::Integer))
    };
    let customers =
        table("customers", &["id", "city", "age"]).index(Index::new("by_city", ["city"]));
    let orders = table("orders", &["id", "customer", "day", "total", "note"])
        .index(Index::new("by_customer", ["customer"]))
        .index(Index::new("by_day", [asc("day"), desc("total")]));
    [customers, orders].iter().for_each(|table| catalog.create_table(table).unwrap());
    let mut rows = catalog.transaction().unwrap();
    (0..2000).for_each(|id| rows.insert("customers", [id, id % 100, id % 70]).unwrap());
    for id in 0..20_000 {
        rows.insert("orders", [id, id * 7 % 2000, id % 500, id / 500, id % 3]).unwrap();
    }
    rows.commit().unwrap();
    db.settle();
    catalog
}

#[track_caller]
fn run(engine: Engine, query: Query, rows: usize, words: &[&str]) -> Plan {
    let mut found = shop(engine).query(&query).unwrap();
    assert_eq!(found.by_ref().map(Result::unwrap).count(), rows);
    let (plan, text) = (found.explain(), found.explain().to_string());
    let mut rest = &text[..];
    for word in words {
        rest =
            rest.split_once(word).unwrap_or_else(|| panic!("no {word:?} in its place:\n{text}")).1;
    }
    assert_eq!(plan.actual_rows(), Some(rows as u64));
    plan
}

fn orders() -> Query {
    Query::new("orders")
}

fn with_customers(customers: Source) -> Query {
    orders().join(customers, col("customer").eq(col("customers.id")))
}

fn a_plan_has_estimates_before_the_run_and_counts_after_it(engine: Engine) {
    let query = orders().filter(col("day").between(100, 199)).select(["total"]);
    let plan = shop(engine).explain(&query).unwrap();
    assert!((3000..5000).contains(&plan.estimated_rows()), "{plan}");
    assert!(plan.actual_rows().is_none() && !plan.to_string().contains("actual"));
    run(engine, query, 4000, &["estimated rows", "actual 4000"]);
}

fn the_narrowest_index_is_chosen_and_none_for_most_of_the_table(engine: Engine) {
    let both = |days| orders().filter(col("day").lt(days).and(col("customer").lt(20)));
    run(engine, both(400), 170, &["by by_customer"]);
    run(engine, both(1), 10, &["by by_day"]);
    run(engine, orders().filter(col("day").ge(50)), 18_000, &["scan orders by primary"]);
}

fn intervals_cover_the_leftmost_columns_and_read_nothing_else(engine: Engine) {
    let filter = col("day").is_in([3, 7]).and(col("total").gt(10)).and(col("total").le(15));
    run(engine, orders().filter(filter), 10, &["by by_day", "entries 10,", "2 intervals"]);
}

fn what_an_entry_can_answer_is_tested_before_the_row_is_fetched(engine: Engine) {
    let filter = col("day").lt(10).and(col("total").eq(0)).and(col("note").eq(0));
    let query = Query::new(Source::new("orders").index("by_day")).filter(filter);
    assert_eq!(
        run(engine, query, 4, &["on the entry: total = 0", "on the row: note"]).table_lookups(),
        10
    );
}

fn a_covering_index_never_touches_the_table(engine: Engine) {
    let query = orders().filter(col("day").lt(250)).select(["id", "total"]);
    assert_eq!(run(engine, query, 10_000, &["by by_day, covering"]).table_lookups(), 0);
}

fn an_index_that_gives_the_order_saves_the_sort_in_either_direction(engine: Engine) {
    let plan = |order| run(engine, orders().order_by(order).limit(5), 5, &[]).to_string();
    for order in [[asc("day"), desc("total")], [desc("day"), asc("total")]] {
        let plan = plan(order);
        assert!(!plan.contains("sort") && plan.contains("entries 5,"), "{plan}");
    }
    assert!(plan([asc("day"), asc("total")]).contains("sort by day, total"));
}

fn many_rows_from_an_index_are_fetched_together(engine: Engine) {
    let query = orders().filter(col("day").lt(20));
    assert_eq!(run(engine, query, 800, &["by by_day, multi-range read"]).table_lookups(), 800);
}

fn a_fetch_large_enough_for_two_threads_to_share_gives_each_key_its_own_row(engine: Engine) {
    let fetched = |fetch| {
        let query = Query::new(Source::new("orders").index("by_day").fetch(fetch));
        rows_of(shop(engine), &query.filter(col("day").lt(400)).order_by(["id"]))
    };
    let together = fetched(Fetch::MultiRange);
    assert!(together.len() == 16_000 && together == fetched(Fetch::RowByRow));
}

fn the_side_that_is_smaller_after_filtering_drives(engine: Engine) {
    let joined = || with_customers(Source::new("customers"));
    run(
        engine,
        joined().filter(col("city").eq(5)),
        200,
        &["customers by by_city", "orders by by_customer"],
    );
    run(engine, joined().filter(col("day").eq(5)), 40, &["orders by by_day", "look up customers"]);
    let forced = joined().filter(col("city").eq(5)).keep_join_order();
    run(engine, forced, 200, &["scan orders", "customers by"]);
}

fn the_algorithm_follows_the_sizes(engine: Engine) {
    let joined = || with_customers(Source::new("customers"));
    run(engine, joined(), 20_000, &["join by hash"]);
    run(engine, joined().filter(col("orders.id").eq(5)), 1, &["join by index nested loop"]);
    let older = orders().join("customers", col("age").gt(col("total")));
    let few = col("orders.id").lt(10).and(col("customers.id").lt(11));
    run(engine, older.filter(few), 100, &["join by block nested loop"]);
}

fn a_sort_and_a_hash_join_spill_only_past_their_budget(engine: Engine) {
    let hashed = with_customers(Source::new("customers").algorithm(Algorithm::Hash));
    for query in [orders().order_by(["note"]), hashed] {
        assert_eq!(run(engine, query.clone(), 20_000, &[]).spilled_bytes(), 0);
        assert!(
            run(engine, query.memory_budget(4000), 20_000, &["spilled"]).spilled_bytes() > 200_000
        );
    }
    let best = orders().order_by(["note"]).limit(10).memory_budget(4000);
    assert_eq!(run(engine, best, 10, &["sort"]).spilled_bytes(), 0);
}

fn a_block_nested_loop_scans_once_for_each_buffer(engine: Engine) {
    let customers = Source::new("customers").algorithm(Algorithm::BlockNestedLoop);
    let query = with_customers(customers).filter(col("orders.id").lt(10));
    run(engine, query.clone(), 10, &["scan customers", "entries 2000)"]);
    run(engine, query.memory_budget(0), 10, &["scan customers", "entries 20000)"]);
}

fn an_or_of_many_keys_reads_those_keys_alone(engine: Engine) {
    // Each day has the totals 0 to 39.
    let key = |n: i64| col("day").eq(n % 500).and(col("total").eq(n / 500));
    let range =
        |n: i64| col("day").eq(n % 500).and(col("total").between(n / 500 * 4, n / 500 * 4 + 1));
    let by_day = |filter| orders().filter(filter).select(["id"]);
    for count in [9, 750, 5000] {
        let (keys, rows) = (|| Filter::any((0..count).map(key)), count as usize);
        run(engine, by_day(keys()), rows, &[&format!("entries {count})")]);
        run(engine, by_day(keys().and(col("day").ge(0))), rows, &[&format!("entries {count})")]);
        run(
            engine,
            by_day(Filter::any((0..count).map(range))),
            2 * rows,
            &[&format!("entries {})", 2 * count)],
        );
    }
    let after_a_shared_column =
        Filter::any((0..5000).map(|n| col("total").eq(n % 40).and(col("id").eq(n))));
    run(engine, by_day(col("day").eq(0).and(after_a_shared_column)), 1, &["entries 1)"]);
}

fn grouping_streams_where_an_index_gives_the_order_and_hashes_elsewhere(engine: Engine) {
    let counts =
        |columns: &[&str]| orders().group_by(columns.iter().copied()).select_as("n", count_rows());
    let streamed = run(
        engine,
        counts(&["total", "day"]).memory_budget(0),
        20_000,
        &["streaming", "by by_day"],
    );
    assert_eq!(streamed.spilled_bytes(), 0);
    run(
        engine,
        counts(&["customer"]).order_by([desc("customer")]).limit(2),
        2,
        &["streaming", "backwards", "entries 21)"],
    );
    run(engine, counts(&["total"]).filter(col("day").eq(7)), 40, &["streaming"]);
    run(engine, orders().select(["day"]).distinct().limit(2), 2, &["streaming", "entries 81)"]);
    let hashed =
        run(engine, counts(&["note"]).order_by([desc("note")]), 3, &["note desc, hashing"]);
    assert!(!hashed.to_string().contains("sort"), "{hashed}");
    for extreme in [min(col("day")), max(col("id"))] {
        run(engine, orders().select_as("it", extreme), 1, &["entries 1)"]);
    }
}

fn grouping_spills_only_past_its_budget_and_gives_the_same_rows(engine: Engine) {
    let totals = Query::new(Source::new("orders").index(Index::PRIMARY))
        .select_as("spent", sum(col("total")))
        .select_as("days", count_distinct(col("day")))
        .select_as("last", max(col("id")))
        .select(["id"]);
    let by_customer = totals.clone().group_by(["customer"]).having(col("spent").ge(200));
    for (query, rows) in [(by_customer, 1000), (totals, 1)] {
        let small = query.clone().memory_budget(4000);
        assert_eq!(run(engine, query.clone(), rows, &[]).spilled_bytes(), 0);
        assert!(run(engine, small.clone(), rows, &["spilled"]).spilled_bytes() > 100_000);
        let found = rows_of(shop(engine), &small);
        assert_eq!(found, rows_of(shop(engine), &query));
        assert!(
            found.iter().all(|row| row[2] == row[3]),
            "a bare column is from the row of the max"
        );
    }
}

fn a_subquery_narrows_an_index_and_past_the_budget_is_packed_and_then_spilled(engine: Engine) {
    let of_cities = |cities| Query::new("customers").filter(col("city").lt(cities)).select(["id"]);
    let placed = |cities| col("customer").is_in_query(of_cities(cities));
    run(
        engine,
        orders().filter(placed(1)),
        200,
        &["by by_customer", "entries 200,", "subquery", "by by_city"],
    );
    for (filter, rows) in [(placed(70), 14_000), (!placed(70), 6000)] {
        for (memory, spills) in [(60_000, false), (3000, true)] {
            let plan = run(
                engine,
                orders().filter(filter.clone()).memory_budget(memory),
                rows,
                &["too many values"],
            );
            assert_eq!(plan.to_string().contains("its values: spilled"), spills);
        }
    }
    let early = Query::new("customers").filter(col("id").between(100, 599)).select(["id"]);
    run(
        engine,
        orders().filter(col("id").is_in_query(early)).memory_budget(3000),
        500,
        &["entries 500)"],
    );
}

fn a_join_on_an_expression_uses_an_index_or_a_hash_table(engine: Engine) {
    let next = |source: Source| {
        let on = col("next.id").eq(col("orders.id") + 1.0);
        orders().join(source.alias("next"), on).filter(col("orders.id").ge(19_990))
    };
    run(
        engine,
        next(Source::new("orders")),
        9,
        &["on: next.id = (orders.id + 1.0)", "look up orders as next"],
    );
    run(engine, next(Source::new("orders").algorithm(Algorithm::Hash)), 9, &["join by hash"]);

    // The sum would overflow for every other order.
    let guarded = col("orders.id").eq(0).and(col("customers.id").eq(col("orders.id") + i64::MAX));
    run(engine, orders().left_join("customers", guarded).filter(col("orders.id").lt(3)), 3, &[]);
}

fn a_limit_of_a_few_rows_fills_no_join_buffer(engine: Engine) {
    let all = orders().left_join("customers", col("customer").eq(col("customers.id")));
    run(engine, all.limit(2), 2, &["index nested loop", "scan orders", "entries 2"]);
}

fn a_long_or_that_no_index_serves_finds_the_rows_of_each_kind_of_branch(engine: Engine) {
    let pairs = (0..2000).map(|n| col("customer").eq(n).and(col("note").eq(n % 3)));
    let singles = (0..40).step_by(4).map(|n| col("total").eq(n)).chain([col("day").gt(490)]);
    let passes = |id: &i64| id * 7 % 2000 % 3 == id % 3 || id / 500 % 4 == 0 || id % 500 > 490;
    let query = Query::new(Source::new("orders").index(Index::PRIMARY));
    run(
        engine,
        query.filter(Filter::any(pairs.chain(singles))),
        (0..20_000).filter(passes).count(),
        &[],
    );
}

fn a_right_join_keeps_the_rows_without_a_partner_under_every_algorithm(engine: Engine) {
    let first_orders = col("customer").eq(col("customers.id")).and(col("orders.id").lt(30));
    let query = |customers| {
        orders()
            .right_join(customers, first_orders.clone())
            .filter(col("orders.id").is_null().and(col("city").eq(7)))
    };
    run(engine, query(Source::new("customers")), 19, &["left join", "customers by by_city"]);
    for algorithm in [
        Algorithm::IndexNestedLoop,
        Algorithm::BatchedKeyAccess,
        Algorithm::Hash,
        Algorithm::BlockNestedLoop,
    ] {
        let customers = Source::new("customers").algorithm(algorithm);
        run(
            engine,
            query(customers).memory_budget(20_000),
            19,
            &[&format!("right join by {algorithm}")],
        );
    }
}

fn a_float_bounds_an_index_of_integers(engine: Engine) {
    for filter in
        ["day > 6.5 and day < 7.5", "day between 6.5 and 7.5", "not (day <= 6.5 or 7.5 <= day)"]
    {
        let sql = format!("explain analyze select id from orders where {filter}");
        let plan: String = Session::new(shop(engine))
            .execute(&sql, ())
            .unwrap()
            .map(|line| line.unwrap().get::<String>("plan").unwrap())
            .collect();
        assert!(plan.contains("actual 40, entries 40)"), "{plan}");
    }
}

fn long_lists_on_two_columns_are_not_multiplied_out(engine: Engine) {
    let filter =
        col("day").is_in(0..20_000).and(col("total").is_in(0..20_000)).and(col("total").eq(7));
    let by_day = Query::new(Source::new("orders").index("by_day")).filter(filter).select(["id"]);
    run(engine, by_day, 500, &["20000 intervals", "on the entry: total in"]);
}

on_each_engine!(
    a_plan_has_estimates_before_the_run_and_counts_after_it,
    the_narrowest_index_is_chosen_and_none_for_most_of_the_table,
    intervals_cover_the_leftmost_columns_and_read_nothing_else,
    what_an_entry_can_answer_is_tested_before_the_row_is_fetched,
    a_covering_index_never_touches_the_table,
    an_index_that_gives_the_order_saves_the_sort_in_either_direction,
    many_rows_from_an_index_are_fetched_together,
    a_fetch_large_enough_for_two_threads_to_share_gives_each_key_its_own_row,
    the_side_that_is_smaller_after_filtering_drives,
    the_algorithm_follows_the_sizes,
    a_sort_and_a_hash_join_spill_only_past_their_budget,
    a_block_nested_loop_scans_once_for_each_buffer,
    an_or_of_many_keys_reads_those_keys_alone,
    grouping_streams_where_an_index_gives_the_order_and_hashes_elsewhere,
    grouping_spills_only_past_its_budget_and_gives_the_same_rows,
    a_subquery_narrows_an_index_and_past_the_budget_is_packed_and_then_spilled,
    a_join_on_an_expression_uses_an_index_or_a_hash_table,
    a_limit_of_a_few_rows_fills_no_join_buffer,
    a_long_or_that_no_index_serves_finds_the_rows_of_each_kind_of_branch,
    a_right_join_keeps_the_rows_without_a_partner_under_every_algorithm,
    a_float_bounds_an_index_of_integers,
    long_lists_on_two_columns_are_not_multiplied_out,
);
