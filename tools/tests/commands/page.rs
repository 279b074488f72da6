//! `ldbdump --html`.

use std::fs;

use serde_json::{Value, json};
use stepwell::Db;
use stepwell_testkit::files;

use crate::browser;
use crate::program::{self, WorkDir};

const HOSTILE: &str = "</script><img src=x onerror=document.title=1><!--";

/// Moves the slider through the history, points at a table, and writes down what the page shows.
const VISITOR: &str = r##"<script>
const seen = { tables: [] };
for (let at = 1; at <= slider.max; at++) {
  slider.value = at;
  slider.dispatchEvent(new Event("input"));
  seen.tables.push([...document.querySelectorAll(".table")].filter((box) => box.offsetWidth && box.offsetHeight).length);
}
seen.change = document.querySelector("#change b").textContent;
document.querySelector(".table").dispatchEvent(new Event("mouseenter"));
seen.details = document.querySelector("#details:not([hidden])").textContent;
seen.images = document.images.length;
document.documentElement.textContent = `SEEN${JSON.stringify(seen)}SEEN`;
</script>"##;

/// Searches and filters the records, and writes down what the page shows.
const READER: &str = r##"<script>
const texts = (selector) => [...document.querySelectorAll(selector)].filter((it) => it.offsetHeight).map((it) => it.textContent);
const look = (text, state) => {
  [element("search").value, element("state").value] = [text, state];
  element("search").dispatchEvent(new Event("input"));
  return [element("found").textContent, ...texts("#records td.value").slice(0, 2)];
};
const seen = { logs: texts("#logs td"), groups: texts(".group"), notes: texts("#notes p") };
seen.bars = [...document.querySelectorAll(".bar span")].map((bar) => bar.offsetWidth);
seen.looks = [look("", ""), look("ZÜR", ""), look("", "deleted"), look("(", "live")];
seen.images = document.images.length;
document.documentElement.textContent = `SEEN${JSON.stringify(seen)}SEEN`;
</script>"##;

/// Opens `page.html` with `script` at its end, and returns what that has seen.
fn visit(work: &WorkDir, script: &str) -> Value {
    files::edit(&work.path("page.html"), |page| page.extend(script.bytes()));
    let dom = program::finish(browser::chromium(work).arg(work.path("page.html")), b"").ok();
    let seen = dom.split("SEEN").nth(1).unwrap().replace("&lt;", "<").replace("&gt;", ">");
    serde_json::from_str(&seen).expect(&dom)
}

#[test]
#[ignore = "needs Chromium"]
fn the_page_shows_logs_space_and_decoded_records_and_says_what_it_leaves_out() {
    let work = WorkDir::new();
    let db = Db::open(work.path("db")).unwrap();
    (0..5010).for_each(|n| db.put(format!("_https://many\0\x01{n}"), "\x01filler").unwrap());
    db.flush().unwrap();
    db.put("_https://few\0\x01city", b"\x01Z\xfcrich").unwrap();
    db.put("_https://zzz\0\x01draft", format!("\x01{HOSTILE}")).unwrap();
    db.delete("_https://zzz\0\x01draft").unwrap();
    db.close().unwrap();
    work.run("ldbdump db --html page.html").ok();

    let seen = visit(&work, READER);
    assert_eq!(seen["logs"].as_array().unwrap()[4..], ["2", "1", "5011 to 5013"]);
    assert_eq!(seen["groups"], json!(["https://many", "https://zzz", "https://few"]));
    assert!(seen["bars"][0].as_u64() > Some(100) && seen["bars"][1] == 0 && seen["bars"][3] == 1);
    assert!(seen["notes"][0].as_str().unwrap().starts_with("11 of 5,013 records are left out"));
    let all = ["the first 200 of 5,002 records", "Zürich", "filler"];
    assert_eq!(
        seen["looks"],
        json!([all, ["1 record", "Zürich"], ["1 record", HOSTILE], ["0 records"]])
    );
    assert_eq!(seen["images"], 0);
}

#[test]
#[ignore = "needs Chromium"]
fn the_page_draws_each_edit_and_shows_keys_as_text() {
    let work = WorkDir::new();
    let db = Db::open(work.path("db")).unwrap();
    for value in ["1", "2"] {
        [HOSTILE, "zebra"].iter().for_each(|key| db.put(key, value).unwrap());
        db.flush().unwrap();
    }
    db.compact(..).unwrap();
    db.close().unwrap();
    work.run("ldbdump db --html page.html").ok();
    let seen = visit(&work, VISITOR);

    let changes = work.run("ldbdump db --manifest --format jsonl").json();
    let (mut counts, mut count) = (Vec::new(), 0);
    for edit in changes.chunk_by(|a, b| a["edit"] == b["edit"]) {
        let rows = |change| edit.iter().filter(|row| row["change"] == change).count();
        count = count + rows("add") - rows("remove");
        counts.push(count);
    }
    assert!(counts.contains(&2) && count == 1);
    assert_eq!(seen["tables"], json!(counts));
    assert!(
        seen["change"].as_str().unwrap().starts_with(&format!("Edit {0} of {0} ", counts.len()))
    );
    assert!(seen["details"].as_str().unwrap().contains(&format!("first  {HOSTILE}\nlast   zebra")));
    assert_eq!(seen["images"], 0);
}

#[test]
fn the_page_is_never_written_into_a_database() {
    let work = WorkDir::with_database();
    let before = files::contents(&work.path("db"));
    for target in ["db/CURRENT", "db/page.html"] {
        work.run(&format!("ldbdump db --html {target}")).fails(2, "would change a database");
    }
    assert!(files::contents(&work.path("db")) == before);
    work.run("ldbdump db --html page.html").ok();
    assert!(fs::read_to_string(work.path("page.html")).unwrap().contains(r#"["key000","key299"]"#));
}
