//! The unspent outputs in the `chainstate` directory of Bitcoin Core and Litecoin.

use num_bigint::BigUint;

use super::decoded::Decoded;
use super::error::{Result, foreign_key};
use super::input::Input;
use super::schema::{Age, Fact, Schema};
use super::value::{Value, Writer};
use crate::escape;
use crate::keys::{self, KeyBounds};

/// The key of the bytes with which every other value is XORed.
const OBFUSCATION: &[u8] = b"\x0e\0obfuscate_key";
/// Litecoin marks an output that has left its MWEB extension with this bit of the height's field.
const PEGOUT: u64 = 1 << 31;

#[derive(Default)]
pub(super) struct Chainstate {
    obfuscation: Option<Vec<u8>>,
}

enum Key<'a> {
    Output {
        txid: &'a [u8],
        index: u64,
    },
    /// Until Bitcoin Core 0.15, one record held all of a transaction's outputs.
    Transaction {
        txid: &'a [u8],
    },
    BestBlock,
    Obfuscation,
    /// Such as the blocks of an unfinished flush, or the records of MWEB.
    Other,
    Foreign,
}

impl<'a> Key<'a> {
    fn parse(key: &'a [u8]) -> Self {
        let output = |mut input: Input<'a>| {
            let (txid, index) = (input.take(32)?, varint(&mut input)?);
            input.end().map(|()| Self::Output { txid, index })
        };
        match key {
            [b'C', rest @ ..] => output(Input::new(rest)).unwrap_or(Self::Foreign),
            [b'c', txid @ ..] if txid.len() == 32 => Self::Transaction { txid },
            b"B" => Self::BestBlock,
            OBFUSCATION => Self::Obfuscation,
            // Each type of record has a capital letter.
            [b'A'..=b'Z', ..] => Self::Other,
            _ => Self::Foreign,
        }
    }
}

pub(super) fn is_key(key: &[u8]) -> bool {
    match Key::parse(key) {
        // A hash is not text.
        Key::Output { txid, .. } | Key::Transaction { txid } => str::from_utf8(txid).is_err(),
        Key::Obfuscation => true,
        Key::BestBlock | Key::Other | Key::Foreign => false,
    }
}

/// Hashes are shown with their last byte first.
fn hash(bytes: &[u8]) -> String {
    escape::hex(&bytes.iter().rev().copied().collect::<Vec<_>>())
}

impl Schema for Chainstate {
    fn name(&self) -> &'static str {
        "chainstate"
    }

    fn context(&self) -> Option<KeyBounds> {
        Some(keys::with_prefix(OBFUSCATION))
    }

    fn learn(&mut self, fact: Fact<'_>) {
        if let (OBFUSCATION, Some([_length, bytes @ ..])) = (fact.key, fact.value) {
            self.obfuscation.get_or_insert(bytes.into());
        }
    }

    fn entry(&self, key: &[u8]) -> Result<Decoded> {
        let (record_type, key) = match Key::parse(key) {
            Key::Output { txid, index } => ("output", format!("{}:{index}", hash(txid))),
            Key::Transaction { txid } => ("transaction", hash(txid)),
            Key::BestBlock => return Ok(Decoded::metadata(self.name(), "best_block")),
            Key::Obfuscation => return Ok(Decoded::metadata(self.name(), "obfuscation_key")),
            Key::Other => return Ok(Decoded::metadata(self.name(), "other")),
            Key::Foreign => return Err(foreign_key("a chainstate", key)),
        };
        let (record_type, key) = (Some(record_type), Some(Value::Text(key)));
        Ok(Decoded { record_type, key, ..Decoded::new(self.name()) })
    }

    fn value(&self, key: &[u8], value: &[u8], _: &Age) -> Result<Option<Value>> {
        let mut plain = value.to_vec();
        for (byte, mask) in plain.iter_mut().zip(self.obfuscation.iter().flatten().cycle()) {
            *byte ^= mask;
        }
        let input = &mut Input::new(&plain);
        let decoded = match Key::parse(key) {
            // Every version that stores single outputs has that key, unless it was upgraded from
            // one of 2015. A guess would show wrong amounts.
            Key::Output { .. } if self.obfuscation.is_none() => {
                Err("the record of the obfuscation key is missing".into())
            }
            Key::Output { .. } => Writer::run(value.len(), |out| coin(input, out)),
            Key::Transaction { .. } => Writer::run(value.len(), |out| transaction(input, out)),
            Key::BestBlock => Ok(Value::Text(hash(&plain))),
            Key::Obfuscation => Ok(Value::Text(escape::hex(value.get(1..).unwrap_or_default()))),
            Key::Other | Key::Foreign => Ok(Value::Text(escape::hex(&plain))),
        };
        decoded.map(Some)
    }
}

/// Seven bits in each byte, the highest first. Each byte that is not the last also adds one.
fn varint(input: &mut Input<'_>) -> Result<u64> {
    let mut number: u64 = 0;
    while number >> 56 == 0 {
        let byte = input.byte()?;
        number = number << 7 | u64::from(byte & 0x7f);
        if byte < 0x80 {
            return Ok(number);
        }
        number += 1;
    }
    Err(input.error("a number is too long"))
}

fn coin(input: &mut Input<'_>, out: &mut Writer) -> Result<()> {
    out.object(|out| {
        let code = varint(input)?;
        out.field("height")?.literal((code & !PEGOUT) >> 1)?;
        out.field("coinbase")?.literal(code & 1 == 1)?;
        if code & PEGOUT != 0 {
            out.field("pegout")?.literal(true)?;
        }
        output(input, out)?;
        input.end()
    })
}

fn transaction(input: &mut Input<'_>, out: &mut Writer) -> Result<()> {
    // Above a bit for a coinbase and two for the first two outputs, `code` counts the bytes of the
    // bitmap of the other outputs that are not zero. With neither of those two, one is implied.
    let (_version, code) = (varint(input)?, varint(input)?);
    let mut unspent: Vec<u64> = (0..2).filter(|index| code >> (index + 1) & 1 == 1).collect();
    let (mut bytes_left, mut first) = ((code >> 3) + u64::from(unspent.is_empty()), 2);
    while bytes_left > 0 {
        let bitmap = input.byte()?;
        unspent.extend((0..8).filter(|bit| bitmap >> bit & 1 == 1).map(|bit| first + bit));
        if unspent.len() > input.rest().len() {
            return Err(input.error("there are more outputs than bytes"));
        }
        (bytes_left, first) = (bytes_left - u64::from(bitmap != 0), first + 8);
    }
    out.object(|out| {
        out.field("outputs")?.list(unspent, |out, index| {
            out.object(|out| {
                out.field("index")?.literal(index)?;
                output(input, out)
            })
        })?;
        out.field("height")?.literal(varint(input)?)?;
        out.field("coinbase")?.literal(code & 1 == 1)?;
        input.end()
    })
}

fn output(input: &mut Input<'_>, out: &mut Writer) -> Result<()> {
    let amount = amount(varint(input)?).ok_or_else(|| input.error("the amount is too large"))?;
    out.field("amount")?.literal(amount)?;
    out.field("script")?.hex(&script(input)?)
}

/// An amount is stored as its count of trailing zeros, up to nine, and the digits before them.
fn amount(compressed: u64) -> Option<u64> {
    let Some(code) = compressed.checked_sub(1) else { return Some(0) };
    let (zeros, rest) = (code % 10, code / 10);
    // Before fewer than nine zeros, the last digit is one of nine.
    let digits = if zeros < 9 { rest / 9 * 10 + rest % 9 + 1 } else { rest + 1 };
    digits.checked_mul(10_u64.pow(zeros as u32))
}

/// The three oldest forms of script are stored without their opcodes.
fn script(input: &mut Input<'_>) -> Result<Vec<u8>> {
    const CHECKSIG: &[u8] = &[0xac];
    Ok(match varint(input)? {
        0 => [&[0x76, 0xa9, 20], input.take(20)?, &[0x88], CHECKSIG].concat(),
        1 => [&[0xa9, 20], input.take(20)?, &[0x87]].concat(),
        form @ (2 | 3) => [&[33, form as u8], input.take(32)?, CHECKSIG].concat(),
        form @ (4 | 5) => {
            let x = input.take(32)?;
            let y =
                curve_y(x, form == 5).ok_or_else(|| input.error("a key is not on the curve"))?;
            [&[65, 4], x, &y, CHECKSIG].concat()
        }
        length => input.take(length - 6)?.to_vec(),
    })
}

/// Solves y² = x³ + 7 on secp256k1. Its prime is 3 modulo 4, so a root is one power.
fn curve_y(x: &[u8], is_odd: bool) -> Option<[u8; 32]> {
    let prime = (BigUint::from(1_u8) << 256_u32) - 0x1_0000_03d1_u64;
    let square = (BigUint::from_bytes_be(x).pow(3) + 7_u8) % &prime;
    let root = square.modpow(&((&prime + 1_u8) >> 2_u8), &prime);
    if &root * &root % &prime != square {
        return None;
    }
    let y = if root.bit(0) == is_odd { root } else { prime - root }.to_bytes_be();
    let mut padded = [0; 32];
    padded[32 - y.len()..].copy_from_slice(&y);
    Some(padded)
}
