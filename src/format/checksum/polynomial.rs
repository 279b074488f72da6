//! Remainders modulo CRC-32C's polynomial. The highest bit stands for 1, and the lowest for x^31.

/// Castagnoli's, without its x^32.
const POLYNOMIAL: u32 = 0x82f6_3b78;

pub(crate) const fn times_x(value: u32) -> u32 {
    (value >> 1) ^ ((value & 1) * POLYNOMIAL)
}

pub(crate) const fn over_x(value: u32) -> u32 {
    (value << 1) ^ ((value >> 31) * (POLYNOMIAL << 1 | 1))
}
