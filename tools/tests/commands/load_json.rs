//! `stepwell load` on JSON that is not one pair to a line.

use std::fs;

use crate::program::{Ran, WorkDir, pairs};

fn load(text: &str) -> (WorkDir, Ran) {
    let work = WorkDir::new();
    fs::write(work.path("pairs.json"), text).unwrap();
    let ran = work.run("stepwell load db pairs.json");
    (work, ran)
}

#[test]
fn arrays_maps_and_series_of_objects_give_the_same_pairs() {
    for text in [
        r#"[{"key":"a","value":"],\"}"},{"value":[1, {}],"key_hex":"62"}]"#,
        "\u{feff}[\r\n [\"a\", \"],\\\"}\"],\r\n [\"b\",\r\n [1, {}]]\r\n]\r\n",
        r#"{"a":"],\"}","b":[1, {}]}"#,
        "{\n\"a\"\n:\n\"],\\\"}\"\n,\n\"b\": [1, {}]\n}\n\n",
        "{\"key\":\"a\",\"value\":\"],\\\"}\"}\n{\"key\":\"b\",\"value\":[1, {}]}\n",
        "{\n\"key\":\"a\",\n\"value\":\"],\\\"}\"\n}\n{\n\"key\":\"b\",\"value\":[1, {}]\n}",
    ] {
        let (work, ran) = load(text);
        assert_eq!(ran.err, "Stored 2 pairs.\n", "{text}");
        assert_eq!(work.pairs("db"), pairs(&[("a", "],\"}"), ("b", "[1, {}]")]), "{text}");
    }
    assert_eq!(load(r#"{"key":"a","value":1}"#).0.pairs("db"), pairs(&[("a", "1")]));
    let (work, misspelt) = load(r#"{"key":"a","vaule":1}"#);
    misspelt.fails(2, "`vaule` is neither the key nor the value; --format json-object");
    work.run("stepwell load db pairs.json --format json-object").ok();
    assert_eq!(work.pairs("db"), pairs(&[("key", "a"), ("vaule", "1")]));
    assert!(["[]", "{}", ""].iter().all(|text| load(text).1.err == "Stored 0 pairs.\n"));
}

#[test]
fn a_map_longer_than_what_is_looked_at_first_is_still_one() {
    let members: Vec<_> = (0..3000).map(|n| format!("\"k{n}\": \"{}\"", "v".repeat(500))).collect();
    assert_eq!(load(&format!("{{\n{}\n}}", members.join(",\n"))).1.err, "Stored 3000 pairs.\n");
}

#[test]
fn an_error_gives_its_place_and_the_parsers_reason() {
    for (text, words) in [
        (r#"{"key":"a","value":"b",}"#, "line 1: column 24: trailing comma"),
        (
            "{\"key\":\"a\",\"value\":1}\n  {\"key\":\"a\",\"value\":\"\\q\"}",
            "line 2: column 24: invalid escape",
        ),
        ("[\n[\"a\",\n tru]]", "line 3: column 5: expected ident"),
        (r#"[["a",1] ["b",2]]"#, "line 1: column 10: expected `,` or `]`"),
        (r#"[["a",1],]"#, "column 10: expected a pair"),
        (r#"[["a",1]"#, "and the file ends"),
        (r#"[["a",1]] x"#, "expected nothing more"),
        (r#"[["a",1,2]]"#, "a pair has two elements, and this has 3"),
        (r#"{"a":null}"#, "a: null cannot be stored"),
        (r#"{"a":1 2}"#, "column 8: trailing characters"),
        ("{\"a\":1}\n{\"b\":2}", "neither the key nor the value"),
    ] {
        load(text).1.fails(2, words);
    }
    assert!(!load(r#"{"key":"a","value":oops}"#).0.path("db").exists());
}
