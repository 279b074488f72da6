//! `ldbdump --html`.

use std::fs;

use stepwell::Db;
use stepwell_testkit::files;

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
    files::edit(&work.path("page.html"), |page| page.extend(VISITOR.bytes()));

    let mut chromium = work.command("chromium --headless --no-sandbox --disable-gpu --dump-dom");
    chromium.args(["--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND"]);
    chromium.arg(format!("--user-data-dir={}", work.path("profile").display()));
    let dom = program::finish(chromium.arg(work.path("page.html")), b"").ok();
    let seen = dom.split("SEEN").nth(1).unwrap().replace("&lt;", "<").replace("&gt;", ">");
    let seen: serde_json::Value = serde_json::from_str(&seen).expect(&dom);

    let changes = work.run("ldbdump db --manifest --format jsonl").json();
    let (mut counts, mut count) = (Vec::new(), 0);
    for edit in changes.chunk_by(|a, b| a["edit"] == b["edit"]) {
        let rows = |change| edit.iter().filter(|row| row["change"] == change).count();
        count = count + rows("add") - rows("remove");
        counts.push(count);
    }
    assert!(counts.contains(&2) && count == 1);
    assert_eq!(seen["tables"], serde_json::json!(counts));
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
