//! Layouts that no program at hand writes any more, and the limits. The tests of the commands cover
//! what Chromium, Minecraft and Litecoin write today.

use std::path::Path;

use super::{Age, Decoder, Fact, Kind};
use crate::escape::unhex;

const RECORD: &[u8] = &[0, 1, 1, 1, 1, 0];

fn decoder(kind: Kind, facts: &[(&[u8], &[u8])]) -> Decoder {
    let mut decoder = Decoder::new(kind, Path::new("absent.indexeddb.leveldb"));
    for &(key, value) in facts {
        decoder.learn(Fact { key, value: Some(value), sequence: 5, is_live: true });
    }
    decoder
}

/// The place, the key and the value, or the error.
fn show(decoder: &Decoder, key: &[u8], value: &[u8]) -> String {
    let mut entry = decoder.entry(key);
    decoder.add_value(&mut entry, key, value, &Age::Live);
    let summary = entry.summary();
    let texts = [&entry.key, &entry.value].map(|it| it.as_ref().map_or("", |it| it.text()));
    let words: Vec<_> =
        [&summary[..]].into_iter().chain(texts).filter(|it| !it.is_empty()).collect();
    entry.error.clone().unwrap_or(words.join(" "))
}

/// An IndexedDB's value, given what follows its version.
fn v8(bytes: &[u8]) -> String {
    let shown = show(&decoder(Kind::IndexedDb, &[]), RECORD, &[&[1], bytes].concat());
    shown.trim_start_matches("#1 #1 ").into()
}

#[test]
fn values_from_before_2017_are_swapped_back_and_have_blinks_tags_unmarked() {
    let mut value = b"\xff\x09?\0o?\x01S\x01r?\x01R\x02a+\x03?\x02S\x01b?\x02i\0{\x02".to_vec();
    value.resize(value.len().next_multiple_of(2), 0);
    value.chunks_mut(2).for_each(<[u8]>::reverse);
    assert!(v8(&value).starts_with(r#"{"r":{"$regexp":"/a+/gi"},"b":{"$blob":null,"error":"#));
}

#[test]
fn a_view_in_version_13_is_read_with_or_without_its_flags() {
    for flags in [&b""[..], b"\x02"] {
        let value = [b"\xff\x14\xff\x0dA\x01B\x02\x07\x08VB\x01\x01", flags, b"$\0\x01"].concat();
        assert_eq!(v8(&value), r#"[{"$Uint8Array":[8]}]"#);
    }
}

#[test]
fn half_a_surrogate_pair_stays_an_escape() {
    assert_eq!(v8(b"\xff\x14\xff\x0fc\x04a\0\x3d\xd8"), r#""a\ud83d""#);
}

#[test]
fn a_string_with_half_a_code_unit_is_an_error() {
    assert_eq!(v8(b"\xff\x14\xff\x0fc\x03a\0b"), "a string ends inside a code unit at byte 9");
}

#[test]
fn a_view_with_half_an_element_is_an_error_unless_it_follows_its_buffers_length() {
    let view = |len_and_flags: &[u8]| {
        v8(&[b"\xff\x14\xff\x0f~\x03\x08\x01\0\x02VW\0", len_and_flags].concat())
    };
    assert_eq!(view(b"\x03\x02"), "a typed array ends inside an element");
    assert_eq!(view(b"\0\x03"), r#"{"$Uint16Array":[1]}"#);
}

#[test]
fn a_crypto_key_of_a_newer_algorithm_and_a_file_system_are_decoded() {
    // The algorithm 24, a private key, its usages, and two bytes.
    assert_eq!(
        v8(b"\xff\x14\xff\x0f\\K\x09\x18\x02\x01\x02\x07\x08"),
        r#"{"$CryptoKey":{"algorithm":"ML-KEM","data":{"$buffer":[7,8]}}}"#
    );
    assert_eq!(
        v8(b"\xff\x14\xff\x0f\\d\x01\x01n\x01u"),
        r#"{"$DOMFileSystem":{"name":"n","root":"u"}}"#
    );
}

#[test]
fn the_metadata_that_names_an_index_or_frees_an_id_is_described() {
    let decoder = decoder(Kind::IndexedDb, &[]);
    let shown = |key: &[u8], value: &[u8]| show(&decoder, key, value);
    assert_eq!(
        shown(b"\0\x01\0\0\xc9\x02\x01\0i", &[30]),
        "#1 metadata store 2 id of the index i 30"
    );
    assert_eq!(shown(b"\0\0\0\0\x64\x07", b""), "metadata free database id 7");
    assert_eq!(shown(b"\0\x01\0\0\x96\x02", b""), "#1 metadata free store id 2");
    assert_eq!(shown(b"\0\x01\0\0\x97\x02\x1e", b""), "#1 metadata store 2 free index id 30");
}

#[test]
fn a_record_is_not_restored_if_all_blobs_of_its_database_are_about_to_be_removed() {
    // The blob 2, which is empty and so needs no file.
    let list: (&[u8], &[u8]) = (&[0, 1, 1, 3, 1, 0], &[0, 2, 0, 0]);
    let is_refused = |journal: &[u8]| {
        let decoder = decoder(Kind::IndexedDb, &[list, (&[0, 0, 0, 0, 3], journal)]);
        decoder.obstacle(RECORD, b"\x01\xff\x14\xff\x0f\\i\0", &(4..6)).is_some()
    };
    assert!(is_refused(&[1, 2]) && is_refused(&[1, 1]));
    assert!(!is_refused(&[1, 3]) && !is_refused(&[2, 1]));
}

#[test]
fn depth_and_size_are_bounded() {
    let nested = |depth| {
        [&b"\xff\x14\xff\x0f"[..], &b"A\x01".repeat(depth), b"0", &b"$\0\x01".repeat(depth)]
            .concat()
    };
    assert!(v8(&nested(100)).starts_with("[[["));
    let nbt = [&b"\x0a\0\0"[..], &b"\x0a\0\0".repeat(100_000)].concat();
    let json = ["[".repeat(100_000), "]".repeat(100_000)].concat();
    let key = [&RECORD[..4], &[4, 1].repeat(100_000)].concat();
    for error in [
        v8(&nested(100_000)),
        show(&decoder(Kind::Bedrock, &[]), b"~local_player", &nbt),
        show(&decoder(Kind::Json, &[]), b"", json.as_bytes()),
        show(&decoder(Kind::IndexedDb, &[]), &key, b""),
    ] {
        assert_eq!(error, "it is nested more than 100 levels deep");
    }

    // Each array holds the one inside it twice.
    let mut doubling =
        [&b"\xff\x14\xff\x0f"[..], &b"A\x02".repeat(60), b"\"\x7f", &[b'x'; 127], b"0$\0\x02"]
            .concat();
    (1..60).rev().for_each(|inner| doubling.extend([b'^', inner, b'$', 0, 2]));
    assert_eq!(v8(&doubling), "it decodes to more than 32 MiB");
    assert_eq!(v8(b"\xff\x11\x02\xff\xff\xff\x7f\0"), "it claims to decompress to 268435455 bytes");
    assert_eq!(v8(b"\xff\x14\xff\x0fA\xff\xff\xff\xff\x0f"), "it ends inside the field at byte 10");
}

#[test]
fn an_old_value_never_gets_the_blobs_of_a_newer_one() {
    // The list has the layout from before 2020: a file, its number, no type, and the name `f`.
    let decoder = decoder(
        Kind::IndexedDb,
        &[(&[0; 5], &[3]), (&[0, 1, 1, 3, 1, 0], b"\x01\xab\x02\0\x01\0f")],
    );
    let shown = |age| {
        let mut entry = decoder.entry(RECORD);
        decoder.add_value(&mut entry, RECORD, b"\x01\xff\x14\xff\x0f\\e\0", &age);
        serde_json::from_str::<serde_json::Value>(entry.value.unwrap().text()).unwrap()
    };
    let blob = shown(Age::Old(4..6));
    assert!(blob["name"] == "f" && Path::new(blob["path"].as_str().unwrap()).ends_with("1/01/12b"));
    assert_eq!(shown(Age::Old(1..4))["error"], "the list of its blobs is no longer on disk");
}

#[test]
fn origins_are_shown_as_a_page_sees_them() {
    for (identifier, origin) in [
        ("https_my_host.example_0@1", "https://my_host.example"),
        ("http_[__1]_8080@1", "http://[::1]:8080"),
        ("file__0@1", "file://"),
    ] {
        let units = identifier.encode_utf16().flat_map(u16::to_be_bytes);
        let key: Vec<_> =
            [0, 0, 0, 0, 201, identifier.len() as u8].into_iter().chain(units).chain([0]).collect();
        let entry = decoder(Kind::IndexedDb, &[(&key, &[1])]).entry(RECORD);
        assert_eq!(entry.field("origin").unwrap().to_string(), origin);
    }
    let framed = b"_https://frame.example/^0https://top.example\0\x01k";
    let shown = show(&decoder(Kind::LocalStorage, &[]), framed, b"\x01v");
    assert_eq!(shown, "https://frame.example https://top.example k v");
}

#[test]
fn the_old_layout_of_session_storage_has_counts_where_the_new_has_empty_keys() {
    let owner: (&[u8], &[u8]) = (b"namespace-id-https://a-b.example/", b"7");
    let new = decoder(Kind::SessionStorage, &[owner]);
    assert_eq!(show(&new, b"map-7-", b"v\0"), "https://a-b.example v");
    // Chromium's upgrade removes the counts and the bare prefix, and leaves this record.
    let session: (&[u8], &[u8]) = (b"namespace-id-", b"");
    let upgraded = decoder(Kind::SessionStorage, &[session, owner]);
    assert_eq!(show(&upgraded, b"map-7-", b"v\0"), "https://a-b.example v");
    let old = decoder(Kind::SessionStorage, &[(b"namespace-", b""), session, owner]);
    assert!(old.entry(b"map-7-").is_metadata);
    assert_eq!(show(&old, b"map-7-a-b", b"v\0"), "https://a-b.example a-b v");
}

#[test]
fn a_transaction_from_before_2017_and_a_pegout_show_their_outputs() {
    let decoder = decoder(Kind::Chainstate, &[(b"\x0e\0obfuscate_key", &[1, 0])]);
    let value = |key: &[u8], hex: &str| show(&decoder, key, &unhex(hex.as_bytes()).unwrap());
    // Version 1; a coinbase with only the outputs 10 and 11 left; and the height 300.
    let shown = value(&[b'c'; 33], "01010003320751010752812c");
    let outputs =
        r#"[{"index":10,"amount":5000000000,"script":"51"},{"index":11,"amount":1,"script":"52"}]"#;
    assert!(
        shown.ends_with(&format!(r#"{{"outputs":{outputs},"height":300,"coinbase":true}}"#)),
        "{shown}"
    );
    let shown = value(&[b'C'; 34], "86fefeff0e0006");
    assert!(
        shown
            .ends_with(r#":67 {"height":7,"coinbase":false,"pegout":true,"amount":0,"script":""}"#),
        "{shown}"
    );
}

#[test]
fn an_output_is_not_guessed_without_the_obfuscation_key() {
    assert!(
        show(&decoder(Kind::Chainstate, &[]), &[b'C'; 34], &[2, 0, 6]).contains("key is missing")
    );
}

#[test]
fn a_chunks_key_gives_its_place_and_nbt_keeps_each_number() {
    let key = [-3, 5, 1].map(i32::to_le_bytes).concat();
    let nbt = b"\x0a\0\0\x05\x01\0f\xcd\xcc\xcc\x3d\x04\x01\0l\x01\0\0\0\0\0\0\x80\x08\x01\0s\x01\0\xff\0";
    assert_eq!(
        show(&decoder(Kind::Bedrock, &[]), &[&key[..], &[49]].concat(), nbt),
        r#"nether -3 5 BlockEntity [{"f":0.1,"l":-9223372036854775807,"s":{"$buffer":[255]}}]"#
    );
}
