//! What `stepwell load` takes for JSON, which must be JSON. The parser is part of a program, so its
//! files are compiled in here.
#![no_main]

#[path = "../../tools/src/bin/stepwell/load/json.rs"]
#[expect(dead_code)]
mod json;
#[path = "../../tools/src/bin/stepwell/load/json_text.rs"]
mod json_text;
#[path = "../../tools/src/bin/stepwell/lines.rs"]
#[expect(dead_code)]
mod lines;
#[path = "../../tools/src/bin/stepwell/load/pair.rs"]
#[expect(dead_code)]
mod pair;

use serde_json::value::RawValue;

fn load(text: &str) -> stepwell_tools::exit::Outcome {
    let input = Box::new(std::io::Cursor::new(text.to_owned()));
    let mut json = json::Json::new(lines::Lines::new(input, Some(encoding_rs::UTF_8))?)?;
    while json.next()?.is_some() {}
    Ok(())
}

libfuzzer_sys::fuzz_target!(|text: &str| {
    // Between values, the loader passes over any white space and byte-order marks.
    let is_plain = text.is_ascii() && !text.contains(['\x0b', '\x0c']);
    if load(text).is_ok() && is_plain {
        let mut values = serde_json::Deserializer::from_str(text).into_iter::<&RawValue>();
        assert!(values.all(|value| value.is_ok()));
    }
});
