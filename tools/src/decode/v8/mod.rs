//! Values in V8's serialisation format, with the objects that Blink adds to it.
//!
//! An object may refer to any that came before it, so a value is first parsed into a [`Graph`] and
//! then written as a tree. The `v8_valueserializer` crate does not serve: it refuses Blink's objects,
//! blobs among them, and the versions before 14, which browsers wrote until 2021 and never rewrite.

mod blink;
mod graph;
mod parse;
mod write;

use super::error::Result;
use super::input::Input;
use super::value::{Value, Writer};
use graph::Graph;
use parse::Versions;
use write::WriteBlob;

const VERSION_TAG: u8 = 0xff;
/// From this version of Blink's on, V8 has a version of its own.
const FIRST_WITH_TWO_VERSIONS: u64 = 16;

pub(super) fn decode(bytes: &[u8], write_blob: WriteBlob<'_>) -> Result<Value> {
    // Until April 2017, each two bytes were stored the other way round.
    if let [1..=16, VERSION_TAG, ..] = bytes {
        let swapped = bytes.chunks(2).flat_map(|pair| pair.iter().rev());
        return decode(&swapped.copied().collect::<Vec<_>>(), write_blob);
    }
    let mut input = Input::new(bytes);
    let versions = header(&mut input)?;
    let graph = Graph::parse(input.clone(), versions).or_else(|error| match versions.v8 {
        // Some releases wrote version 14 under this number.
        13 => Graph::parse(input, Versions { v8: 14, ..versions }).map_err(|_| error),
        _ => Err(error),
    })?;
    Writer::run(bytes.len(), |out| write::graph(&graph, write_blob, out))
}

fn header(input: &mut Input<'_>) -> Result<Versions> {
    let version = |input: &mut Input<'_>| match input.skip(&[VERSION_TAG]) {
        true => input.varint(),
        false => Err(input.error("V8's format has no version")),
    };
    let blink = version(input)?;
    if blink < FIRST_WITH_TWO_VERSIONS {
        return Ok(Versions { blink, v8: blink });
    }
    // The offset and size of a trailer, which lists the kinds of Blink's objects in the value.
    if input.skip(&[0xfe]) {
        input.take(8 + 4)?;
    }
    Ok(Versions { blink, v8: version(input)? })
}
