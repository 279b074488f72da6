//! Random numbers from the operating system, for nonces and for names that must be unique.

use std::io;

use ring::rand::{SystemRandom, generate};

pub(crate) fn bytes<const N: usize>() -> io::Result<[u8; N]> {
    let random = generate(&SystemRandom::new());
    Ok(random.map_err(|_| io::Error::other("the system gives no random numbers"))?.expose())
}

pub(crate) fn number() -> io::Result<u64> {
    bytes().map(u64::from_be_bytes)
}
