//! Expressions in the builder. Their values in general are compared with SQLite's, through SQL.

use stepwell_query::ErrorKind::{InvalidArgument, Overflow, TooLarge, WrongType};
use stepwell_query::functions::*;
use stepwell_query::{Expr, Filter, IntoValues, Query, Result, Source, Type, Value, col};

use crate::{Engine, refused, rows_of, with_users};

/// For the user with id 3, whose score is 3.
fn value_of(engine: Engine, expr: Expr) -> Result<Value> {
    let query = Query::new("users").filter(col("id").eq(3)).select_as("it", expr);
    Ok(with_users(engine, 4).1.query(&query)?.next().unwrap()?.into_values().remove(0))
}

fn each_operator_and_function_gives_its_value(engine: Engine) {
    let (id, score, email) = (|| col("id"), || col("score"), || col("email"));
    let cases: [(Expr, Value); 23] = [
        ((id() + 4) * 3 - 1, 20.into()),
        (-id() / 2, (-1).into()),
        (id() % 2, 1.into()),
        (score() / 2, 1.5.into()),
        (id() / 0, Value::Null),
        (id() + Value::Null, Value::Null),
        ((id() * 2).gt(score()).into(), true.into()),
        (case([(id().eq(2), "two"), (id().eq(3), "three")], "many"), "three".into()),
        (case([(id().eq(3), 1)], id() * i64::MAX), 1.into()),
        (coalesce(id() / 0, score()), 3.0.into()),
        (concat(email(), concat(" scored ", score())), "3@example.com scored 3.0".into()),
        (email().like("_@EXAMPLE%m").into(), true.into()),
        (cast(score() * -0.9, Type::Integer), (-2).into()),
        (cast(" 9007199254740993.9 ", Type::Integer), 9_007_199_254_740_993_i64.into()),
        (cast(id(), Type::Boolean), true.into()),
        (abs(-score()), 3.0.into()),
        (round(score() / 24, 2), 0.13.into()),
        (length("né"), 2.into()),
        (upper(substr(email(), -3, 2)), "CO".into()),
        (lower(trim(" AÉ ")), "aÉ".into()),
        (replace(email(), "e", "ee"), "3@eexamplee.com".into()),
        (instr("né?", "?"), 3.into()),
        (Expr::from(i64::MAX).lt(i64::MAX as f64).into(), true.into()),
    ];
    for (expr, expected) in cases {
        assert_eq!(value_of(engine, expr.clone()).unwrap(), expected, "{expr:?}");
    }
}

fn a_number_that_does_not_fit_is_an_error(engine: Engine) {
    let least = || col("id") - 3 + i64::MIN;
    refused(value_of(engine, col("id") + i64::MAX), Overflow, "3 + 9223372036854775807");
    refused(value_of(engine, col("score") * f64::MAX), Overflow, "the type float");
    for expr in [least() - 1, least() * 2, least() / -1, -least(), abs(least())] {
        refused(value_of(engine, expr), Overflow, "the type integer");
    }
    for too_large in [
        Value::from(i64::MAX as f64),
        "9223372036854775808".into(),
        "-9223372036854775809.5".into(),
    ] {
        refused(value_of(engine, cast(too_large, Type::Integer)), Overflow, "the type integer");
    }
    refused(value_of(engine, cast("1e999", Type::Float)), Overflow, "1e999");
    assert_eq!(value_of(engine, least() % Expr::from(-1)).unwrap(), 0.into());
}

fn a_wrong_type_is_an_error_even_with_no_row(engine: Engine) {
    let (_db, catalog) = with_users(engine, 0);
    let run = |expr: Expr| catalog.query(&Query::new("users").select_as("it", expr));
    refused(run(col("email") + 1), WrongType, "+ takes the type number, not email of type text");
    refused(run(col("score") % 2), WrongType, "score of type float");
    refused(run(upper(col("id"))), WrongType, "id of type integer");
    refused(run(sum(col("email"))), WrongType, "sum takes");
    refused(run(coalesce(col("score"), "none")), WrongType, r#""none" of type text"#);
    refused(run(length(col("email")).eq("3").into()), WrongType, "length(email) of type integer");
    refused(run(col("score") + f64::NAN), WrongType, "NaN");
    refused(
        catalog.update_with("users", Filter::all([]), [("id", col("score"))]),
        WrongType,
        "users.id",
    );
    for text in ["", "12abc", "0x10", "inf", "nan", "1 2"] {
        refused(value_of(engine, cast(text, Type::Float)), WrongType, "not a number");
    }
    refused(value_of(engine, cast("1e2", Type::Integer)), WrongType, "not a number of that type");
    refused(value_of(engine, cast(b"\xff", Type::Text)), WrongType, "not UTF-8");
}

fn a_test_guards_the_expressions_beside_it_under_any_index(engine: Engine) {
    let (_db, catalog) = with_users(engine, 0);
    catalog.insert("users", (1, "7", 1.0)).unwrap();
    catalog.insert("users", (2, "not a number", 2.0)).unwrap();
    for index in ["primary", "by_email"] {
        for guard in [col("score").eq(1), col("email").like("_"), coalesce(col("score"), 0).lt(2)] {
            let query = Query::new(Source::new("users").index(index));
            let query = query.filter(cast(col("email"), Type::Integer).eq(7).and(guard));
            assert_eq!(catalog.count(&query).unwrap(), 1);
        }
    }
}

fn expressions_filter_order_and_update_rows(engine: Engine) {
    let (_db, catalog) = with_users(engine, 6);
    let changes = [("id", col("id") + 1), ("score", col("id") * 10)];
    assert_eq!(catalog.update_with("users", Filter::all([]), changes).unwrap(), 6);
    let query = Query::new("users")
        .select(["id"])
        .select_as("half", col("score") / 2)
        .filter(col("half").gt(0))
        .order_by([(col("id") % 2).desc(), "id".into()])
        .offset(1)
        .limit(3);
    let expected = [(5, 20.0), (2, 5.0), (4, 15.0)].map(IntoValues::into_values);
    assert_eq!(rows_of(&catalog, &query), expected);
    assert_eq!(catalog.query(&query).unwrap().columns(), ["id", "half"]);
    assert_eq!(catalog.check().unwrap(), []);
}

fn integers_and_floats_from_one_expression_sort_and_group_by_value(engine: Engine) {
    let (_db, catalog) = with_users(engine, 5);
    // 0, 1.0, 1, 3.0 and 2
    let mixed = case([((col("id") % 2).eq(0), col("id") / 2)], col("score"));
    let query =
        Query::new("users").select_as("it", mixed.clone()).distinct().order_by([mixed.desc()]);
    let found = rows_of(&catalog, &query).concat();
    assert_eq!((found.len(), &found[..2], &found[3]), (4, &[3.0.into(), 2.into()][..], &0.into()));

    let edge = case([(col("id").eq(0), i64::MAX as f64)], Expr::from(i64::MAX) - col("id"));
    let greatest_first = Query::new("users").select(["id"]).order_by([edge.desc()]);
    assert_eq!(rows_of(&catalog, &greatest_first).concat(), [0, 1, 2, 3, 4].map(Value::from));
}

fn aggregates_and_subqueries_are_refused_where_they_make_no_sense(engine: Engine) {
    let (_db, catalog) = with_users(engine, 3);
    let (users, run) = (|| Query::new("users"), |query: Query| catalog.query(&query));
    refused(run(users().filter(count_rows().gt(1))), InvalidArgument, "`having`");
    refused(run(users().order_by([count_rows().asc()])), InvalidArgument, "aggregate count");
    refused(run(users().select_as("n", max(count_rows()))), InvalidArgument, "inside another");
    refused(run(users().select_as("n", count_rows()).group_by(["n"])), InvalidArgument, "count(*)");
    refused(run(users().having(col("id").eq(1))), InvalidArgument, "needs `group by`");
    refused(run(users().filter(col("id").is_in_query(users()))), InvalidArgument, "3 columns");
    let emails = users().select(["email"]);
    refused(run(users().filter(col("id").is_in_query(emails))), WrongType, "subquery of type text");
    let inner = Query::new(Source::new("users").alias("other")).select(["users.id"]);
    let correlated = run(users().filter(col("id").is_in_query(inner)));
    refused(correlated, stepwell_query::ErrorKind::Unsupported, "correlated");
}

fn nesting_works_up_to_its_limit_and_is_refused_beyond(engine: Engine) {
    let (_db, catalog) = with_users(engine, 3);
    let sums = |depth| (0..depth).fold(col("id") + 0, |sum, _| sum + 1);
    assert_eq!(value_of(engine, sums(100)).unwrap(), 103.into());
    refused(value_of(engine, sums(100_000)), TooLarge, "limit of 100");
    let ids = || Query::new("users").select(["id"]);
    let nested =
        |depth| (0..depth).fold(ids(), |inner, _| ids().filter(col("id").is_in_query(inner)));
    assert_eq!(catalog.count(&nested(16)).unwrap(), 3);
    refused(catalog.count(&nested(100_000)), TooLarge, "limit of 100");
}

on_each_engine!(
    each_operator_and_function_gives_its_value,
    a_number_that_does_not_fit_is_an_error,
    a_wrong_type_is_an_error_even_with_no_row,
    a_test_guards_the_expressions_beside_it_under_any_index,
    expressions_filter_order_and_update_rows,
    integers_and_floats_from_one_expression_sort_and_group_by_value,
    aggregates_and_subqueries_are_refused_where_they_make_no_sense,
    nesting_works_up_to_its_limit_and_is_refused_beyond,
);
