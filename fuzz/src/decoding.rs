//! Decoding records as `ldbdump --decode` does.

use std::path::Path;

use serde_json::value::RawValue;
use stepwell_tools::decode::indexed_db::Restoration;
use stepwell_tools::decode::{Age, Decoder, Fact, Kind, Value};

/// Learns from all of `pairs` and then decodes each. Panics unless what is meant to be JSON is, and
/// is safe to show.
pub fn decode(kind: Kind, pairs: &[(Vec<u8>, Vec<u8>)]) {
    let dir = Path::new("absent.indexeddb.leveldb");
    let (mut decoder, mut restoration) = (Decoder::new(kind, dir), Restoration::default());
    for (key, value) in pairs {
        decoder.learn(Fact { key, value: Some(value), sequence: 1, is_live: true });
        if Restoration::is_record(key) {
            restoration.add_record(key, value, 0..2);
        }
        restoration.learn(Fact { key, value: Some(value), sequence: 1, is_live: value.len() < 2 });
    }
    restoration.finish(&|_| Ok(None)).expect("no read").for_each(drop);
    for (key, value) in pairs {
        let mut entry = decoder.entry(key);
        decoder.add_value(&mut entry, key, value, &Age::Live);
        decoder.dropped_at(key);
        decoder.obstacle(key, value, &(0..2));
        for decoded in entry.key.iter().chain(&entry.value) {
            decoded.contents();
            if let Value::Json(json) = decoded {
                serde_json::from_str::<&RawValue>(decoded.text()).expect("JSON");
                assert!(!decoded.text().contains(char::is_control));
                json.strings().for_each(drop);
            }
        }
    }
}
