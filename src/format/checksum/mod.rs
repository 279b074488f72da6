//! CRC-32C as LevelDB stores it: masked, so that data that embeds checksums still checks well.

pub(crate) mod polynomial;
#[cfg(target_arch = "x86_64")]
mod short;

use crate::error::{Error, Result};

const MASK_DELTA: u32 = 0xa282_ead8;

#[inline]
pub(crate) fn masked(bytes: &[u8]) -> u32 {
    crc32c(bytes).rotate_right(15).wrapping_add(MASK_DELTA)
}

#[inline]
fn crc32c(bytes: &[u8]) -> u32 {
    #[cfg(target_arch = "x86_64")]
    if let Some(checksum) = short::crc32c(bytes) {
        return checksum;
    }
    crc_fast::crc32_iscsi(bytes)
}

pub(crate) fn unmask(stored: u32) -> u32 {
    stored.wrapping_sub(MASK_DELTA).rotate_left(15)
}

#[inline]
pub(crate) fn verify(bytes: &[u8], stored: u32) -> Result<()> {
    match masked(bytes) {
        found if found == stored => Ok(()),
        found => Err(Error::corruption(format!("checksum is {found:08x}, expected {stored:08x}"))),
    }
}

/// The index of the byte in which one flipped bit would explain a mismatch with `stored`.
pub(crate) fn find_flipped_bit(bytes: &[u8], stored: u32) -> Option<usize> {
    // A CRC is linear: a flipped bit changes it by an amount that depends only on the bit's
    // distance from the end, and each further bit of distance is one more shift.
    let difference = unmask(masked(bytes)) ^ unmask(stored);
    let mut effect = 1;
    let distance = (0..bytes.len() * 8).find(|_| {
        effect = polynomial::times_x(effect);
        effect == difference
    })?;
    Some(bytes.len() - 1 - distance / 8)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_polynomial_is_castagnolis() {
        assert_eq!(unmask(masked(b"123456789")), 0xe306_9283);
    }

    #[test]
    fn every_length_and_alignment_agrees_with_a_bitwise_division() {
        let bytes: Vec<u8> = (0..5000u32).map(|n| (n.wrapping_mul(n) % 251) as u8).collect();
        for start in 0..8 {
            let mut remainder = u32::MAX;
            for (end, &byte) in bytes.iter().enumerate().skip(start) {
                assert_eq!(crc32c(&bytes[start..end]), !remainder, "{start}..{end}");
                remainder =
                    (0..8).fold(remainder ^ u32::from(byte), |it, _| polynomial::times_x(it));
            }
        }
    }

    #[test]
    fn one_flipped_bit_is_located_and_two_are_not() {
        let mut bytes: Vec<u8> = (0..40).collect();
        let stored = masked(&bytes);
        for bit in 0..bytes.len() * 8 {
            bytes[bit / 8] ^= 1 << (bit % 8);
            assert_eq!(find_flipped_bit(&bytes, stored), Some(bit / 8));
            bytes[bit / 8] ^= 1 << (bit % 8);
        }
        bytes[7] ^= 3;
        assert_eq!(find_flipped_bit(&bytes, stored), None);
    }
}
