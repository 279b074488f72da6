//! NBT as Bedrock stores it, with the low byte of each number first.

use crate::decode::error::Result;
use crate::decode::input::Input;
use crate::decode::value::Writer;
use crate::escape;

const END: u8 = 0;
const COMPOUND: u8 = 10;

/// Reads one compound. Its name, which the game leaves empty, is passed over.
pub(super) fn write(input: &mut Input<'_>, out: &mut Writer) -> Result<()> {
    if !input.skip(&[COMPOUND]) {
        return Err(input.error("there is no NBT compound"));
    }
    string(input)?;
    payload(COMPOUND, input, out)
}

fn string<'a>(input: &mut Input<'a>) -> Result<&'a [u8]> {
    let len = u16::from_le_bytes(input.array()?);
    input.take(len.into())
}

/// The writer's limit on depth bounds the recursion.
fn payload(tag: u8, input: &mut Input<'_>, out: &mut Writer) -> Result<()> {
    match tag {
        1 => out.literal(i8::from_le_bytes(input.array()?)),
        2 => out.literal(i16::from_le_bytes(input.array()?)),
        3 => out.literal(i32::from_le_bytes(input.array()?)),
        4 => out.literal(i64::from_le_bytes(input.array()?)),
        // Widening would turn 0.1 into 0.10000000149011612.
        5 => out.number(f32::from_le_bytes(input.array()?).to_string().parse().unwrap_or(f64::NAN)),
        6 => out.number(input.double()?),
        7 => list(1, input, out),
        8 => {
            let bytes = string(input)?;
            match str::from_utf8(bytes) {
                Ok(text) => out.string(text),
                Err(_) => out.buffer(bytes),
            }
        }
        9 => list(input.byte()?, input, out),
        COMPOUND => out.object(|out| {
            while !input.skip(&[END]) {
                let (tag, name) = (input.byte()?, string(input)?);
                let name = str::from_utf8(name).map_or_else(|_| escape::text(name), String::from);
                payload(tag, input, out.field(&name)?)?;
            }
            Ok(())
        }),
        11 => list(3, input, out),
        12 => list(4, input, out),
        _ => Err(input.error(format_args!("NBT has no tag {tag}"))),
    }
}

fn list(tag: u8, input: &mut Input<'_>, out: &mut Writer) -> Result<()> {
    let len = i32::from_le_bytes(input.array()?);
    out.list(0..len, |out, _| payload(tag, input, out))
}
