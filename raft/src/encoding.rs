//! How records are stored and sent: as MessagePack, with the names of their fields.
//!
//! The names cost some 50 bytes for each entry. For that, a later release can add a field, and
//! [`LogStore`](crate::storage::LogStore) takes any type that serde can describe.

use std::io;

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::error::invalid_data;

pub(crate) fn encode(record: &impl Serialize) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::with_capacity(256);
    encode_into(&mut bytes, record)?;
    Ok(bytes)
}

pub(crate) fn encode_into(bytes: &mut Vec<u8>, record: &impl Serialize) -> io::Result<()> {
    rmp_serde::encode::write_named(bytes, record).map_err(io::Error::other)
}

pub(crate) fn decode<T: DeserializeOwned>(bytes: &[u8]) -> io::Result<T> {
    rmp_serde::from_slice(bytes)
        .map_err(|error| invalid_data(format!("a record cannot be decoded: {error}")))
}
