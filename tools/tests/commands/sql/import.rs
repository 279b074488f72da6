//! Importing CSV.

use std::fs;

use super::{rows, sql, sql_with};
use crate::program::{Ran, WorkDir};

const ORDERS: &str = "create table orders (id integer primary key, customer text not null,
    unit_price real, paid boolean default false)";

fn with_orders() -> WorkDir {
    let work = WorkDir::new();
    sql(&work, ORDERS).ok();
    work
}

/// `words` are the table's name and any options.
fn import(work: &WorkDir, words: &str, file: impl AsRef<[u8]>) -> Ran {
    work.feed(&format!("stepwell sql db --import - --table {words}"), file.as_ref())
}

#[test]
fn files_are_read_as_people_save_them() {
    let plain = "customer,unit_price\nZoë,1234.5\nAda,\n";
    let utf16 = format!("\u{feff}{}", plain.replace(',', "\t"));
    let files: [(&str, Vec<u8>); 9] = [
        ("", plain.into()),
        ("", utf16.encode_utf16().flat_map(u16::to_le_bytes).collect()),
        ("", "\u{feff}Unit Price,CUSTOMER\r\n1234.5,Zoë\r\n\r\n,\r\n,Ada".into()),
        ("", "sep=|\rcustomer|unit_price|\rZoë|1234.5|\rAda||\r".into()),
        ("", "Orders of March\n\ncustomer, unit_price\n\"Zoë\", 1234.5\nAda, \n".into()),
        ("", "\"customer\",\"unit_price\"\n\"Zoë\",\"1234.5\"\n\"Ada\",\"\"\n".into()),
        (" --decimal ,", "customer;unit_price\nZoë;1.234,50\nAda;\n".into()),
        (" --skip 1 --null NA", "a,b\ncustomer,unit_price\nZoë,1234.5\nAda,NA\n".into()),
        (" --encoding latin1", b"customer,unit_price\nZo\xeb,1234.5\nAda,\n".into()),
    ];
    for (options, file) in files {
        let work = with_orders();
        for table in ["ORDERS", "new"] {
            assert_eq!(import(&work, &format!("{table}{options}"), &file).ok(), "");
        }
        assert_eq!(rows(&work, "select * from orders"), "1,Zoë,1234.5,false\n2,Ada,,false\n");
        let new = rows(&work, "select * from new where customer = 'Zoë'");
        assert!(["Zoë,1234.5\n", "1234.5,Zoë\n"].contains(&&new[..]), "{new}");
    }
}

#[test]
fn a_bad_row_is_named_and_nothing_is_imported() {
    let work = with_orders();
    for (row, words) in [
        ("2.5,Bo,1,no", "line 4, column id: `2.5` is not an integer"),
        ("2,Bo,\"1,5\",no", "line 4, column unit_price: `1,5` needs --decimal"),
        ("2,Bo,1,maybe", "line 4, column paid: `maybe`"),
        ("1,Bo,1,no", "line 4: duplicate"),
        ("2,,1,no", "customer"),
        ("2,Bo,1", "line 4: it ends after 3 cells, before the column `paid`"),
        ("2,Bo,1,no,x", "line 4: column 5 (`x`) has no name"),
        ("2,\"Bo,1,no", "line 4: a quote opens a cell"),
    ] {
        let file = format!("id,customer,unit_price,paid\n1,\"A\nda\",1,yes\n{row}\n");
        import(&work, "orders", file).fails(2, words).fails(2, "Nothing was imported.");
    }
    import(&work, "orders", "customer;unit_price\nAda;1.234").fails(2, "needs --decimal");
    import(&work, "orders", "customer,colour\nAda,red").fails(2, "no column `colour`");
    import(&work, "orders", "customer,Customer\nAda,Bo").fails(2, "twice");
    import(&work, "orders", b"customer\nZo\xeb").fails(2, "--encoding");
    import(&work, "orders", "1,Ada,2,no").fails(2, "--no-header");
    assert_eq!(rows(&work, "select count(*) from orders"), "0\n");
    import(&work, "orders --ignore-unknown", ",id,colour,customer\n0,2,red,Bo").ok();
    import(&work, "orders --no-header", "1,Ada,2,no").ok();
    assert_eq!(rows(&work, "select * from orders"), "1,Ada,2.0,false\n2,Bo,,false\n");
}

#[test]
fn a_new_table_has_numbers_only_where_every_cell_is_plainly_one() {
    let work = WorkDir::new();
    let file = "n,price,zip,card,phone,ok,none,No. of  \"x\"\n".to_owned()
        + &"1,2,10115,1,1,true,,1\n".repeat(100)
        + "-2,2.50,01067,12345678901234567890,+49,FALSE,,n/a\n";
    fs::write(work.path("my file.csv"), file).unwrap();
    let ran = sql(&work, ".import --csv 'my file.csv' t")
        .fails(0, "created the table")
        .fails(0, "the column zip is text, because of `01067` on line 102");
    assert!(ran.err.contains("Imported 101 rows.") && ran.out.is_empty(), "{ran:?}");
    assert_eq!(
        sql_with(&work, "select * from t where n < 0", &["--format", "jsonl"]).json(),
        [serde_json::json!({"n": -2, "price": 2.5, "zip": "01067", "card": "12345678901234567890",
            "phone": "+49", "ok": false, "none": null, "No_ of \"x\"": "n/a"})]
    );
}

#[test]
fn a_file_that_fails_leaves_no_new_database() {
    let work = WorkDir::new();
    for (file, words) in [
        ("", "no header"),
        ("1,Ada\n2,Bo\n", "looks like data"),
        ("a,A\n1,2\n", "twice"),
        ("a,b;c\n1,2;3\n", "--delimiter"),
        ("a,b\n1,2\n1,2,3\n", "line 3"),
        (&format!("{}\nx\n", "a".repeat(300)), "255"),
    ] {
        import(&work, "t", file).fails(2, words);
        assert!(!work.path("db").exists(), "{file}");
    }
}

#[test]
fn what_is_printed_as_csv_imports_to_the_same_rows() {
    let work = WorkDir::new();
    let columns = "(t text, n integer, f real, b blob, y boolean)";
    let script = format!(
        "create table a {columns}; create table b {columns}; insert into a values
        ('', -9223372036854775807, 1e-300, x'', true), (null, 0, -9e999, x'00ff', false),
        ('=1;''-2 C:\\new', null, 0.1 + 0.2, null, null), (' \"a\",\r\nb\t', 1, 1e16, null, null),
        ('', null, null, null, null), ('''+1', 2, 1.234, null, null)"
    );
    sql(&work, &script).ok();
    import(&work, "b", sql_with(&work, "select * from a", &["--format", "csv"]).ok()).ok();
    let all =
        |table| sql_with(&work, &format!("select * from {table}"), &["--format", "jsonl"]).json();
    assert_eq!(all("b"), all("a"));
}

#[test]
fn quotes_mark_empty_text_unless_every_cell_has_them() {
    let work = WorkDir::new();
    import(&work, "t", "\"a\",\"b\"\n\"x\",\"\"\n\"\",\"\"\n2,\"\"\n").ok();
    assert_eq!(rows(&work, "select * from t"), "x,\n2,\"\"\n");
}

#[test]
fn an_import_joins_the_open_transaction() {
    let work = with_orders();
    import(&work, "orders", "customer\nAda").ok();
    let replace = |file: &str| {
        fs::write(work.path("new.csv"), file).unwrap();
        work.feed("stepwell sql db", b"begin; delete from orders;\n.import new.csv orders\ncommit;")
    };
    replace("id,customer\n1,Bo\n1,Cy").fails(2, "line 2: new.csv: line 3").fails(2, "rolled back");
    assert_eq!(rows(&work, "select customer from orders"), "Ada\n");
    replace("id,customer\n1,Bo").ok();
    assert_eq!(rows(&work, "select customer from orders"), "Bo\n");
}
