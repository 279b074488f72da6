//! Strings in the encodings that Chromium stores them in.

/// UTF-16 may hold half a surrogate pair, as any string in JavaScript may.
#[derive(Clone, Copy, Debug)]
pub(super) enum Text<'a> {
    Latin1(&'a [u8]),
    Utf8(&'a [u8]),
    Utf16Le(&'a [u8]),
    Utf16Be(&'a [u8]),
}

impl Text<'_> {
    /// The string, or its code units if they are not valid UTF-16.
    pub(super) fn decode(self) -> Result<String, Vec<u16>> {
        let utf16 = |bytes: &[u8], unit: fn([u8; 2]) -> u16| {
            let units: Vec<_> = bytes.as_chunks().0.iter().copied().map(unit).collect();
            String::from_utf16(&units).map_err(|_| units)
        };
        match self {
            Self::Latin1(bytes) => Ok(encoding_rs::mem::decode_latin1(bytes).into_owned()),
            Self::Utf8(bytes) => Ok(String::from_utf8_lossy(bytes).into_owned()),
            Self::Utf16Le(bytes) => utf16(bytes, u16::from_le_bytes),
            Self::Utf16Be(bytes) => utf16(bytes, u16::from_be_bytes),
        }
    }

    /// The string, with U+FFFD for half a pair.
    pub(super) fn lossy(self) -> String {
        self.decode().unwrap_or_else(|units| String::from_utf16_lossy(&units))
    }
}
