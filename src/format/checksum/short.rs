//! CRC-32C of a few kilobytes or less, on x86-64.
//!
//! `crc-fast` works out the constants that join its streams on each call, which takes longer than the
//! checksum of a small block or a log record does. Here they come from a table.
#![allow(unsafe_code)]

use std::arch::x86_64::{
    _mm_clmulepi64_si128, _mm_crc32_u8, _mm_crc32_u64, _mm_cvtsi32_si128, _mm_cvtsi128_si64,
};

use super::polynomial::times_x;

/// The instruction takes three cycles, and another can start in each.
const STREAMS: usize = 3;
const WORD: usize = size_of::<u64>();
/// From here on `crc-fast` is faster.
const LONGEST: usize = 3 << 10;

/// At `n`, the factor that carries a remainder over `n + 1` words: x^(64n + 31), modulo the polynomial.
/// The multiplication and the reduction after it supply the other 33 powers.
const CARRIES: [u32; LONGEST / WORD] = {
    let (mut factors, mut factor, mut bits) = ([0; LONGEST / WORD], 1, 0);
    while bits < 8 * LONGEST {
        if bits % 64 == 0 {
            factors[bits / 64] = factor;
        }
        (factor, bits) = (times_x(factor), bits + 1);
    }
    factors
};

/// `None` if there are too many bytes, or the processor lacks the instructions.
#[inline]
pub(super) fn crc32c(bytes: &[u8]) -> Option<u32> {
    let is_supported = is_x86_feature_detected!("sse4.2") && is_x86_feature_detected!("pclmulqdq");
    // SAFETY: the processor has both features.
    (bytes.len() <= LONGEST && is_supported).then(|| unsafe { in_three_streams(bytes) })
}

#[target_feature(enable = "sse4.2,pclmulqdq")]
fn in_three_streams(bytes: &[u8]) -> u32 {
    let add =
        |remainder: u64, word: &[u8; WORD]| _mm_crc32_u64(remainder, u64::from_le_bytes(*word));
    let (words, tail) = bytes.as_chunks();
    let len = words.len() / STREAMS;
    let mut remainder = u64::from(u32::MAX);
    if len > 0 {
        let (mut first, mut second, mut third) = (remainder, 0, 0);
        for ((a, b), c) in words[..len].iter().zip(&words[len..]).zip(&words[2 * len..]) {
            (first, second, third) = (add(first, a), add(second, b), add(third, c));
        }
        remainder = carry(first, 2 * len) ^ carry(second, len) ^ third;
    }
    let remainder = words[STREAMS * len..].iter().fold(remainder, add) as u32;
    !tail.iter().fold(remainder, |remainder, &byte| _mm_crc32_u8(remainder, byte))
}

/// What `remainder` becomes after so many words of zeros.
#[inline]
#[target_feature(enable = "sse4.2,pclmulqdq")]
fn carry(remainder: u64, words: usize) -> u64 {
    let (a, b) =
        (_mm_cvtsi32_si128(remainder as i32), _mm_cvtsi32_si128(CARRIES[words - 1] as i32));
    _mm_crc32_u64(0, _mm_cvtsi128_si64(_mm_clmulepi64_si128::<0>(a, b)) as u64)
}
