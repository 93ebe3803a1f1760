//! The portable codec. It also ends what the vector one leaves, and says what is wrong with bad input.

#[derive(Debug, PartialEq, Eq)]
pub enum Flaw {
    WrongLength,
    /// The value of an element that is wider than its array's type.
    TooWide(i64),
}

/// Returns the bytes used of `values`, which needs 8 to spare. `widths` starts as zeros.
pub fn pack<const SIZE: usize>(plain: &[u8], widths: &mut [u8], values: &mut [u8]) -> usize {
    let mut used = 0;
    for (i, element) in plain.as_chunks::<SIZE>().0.iter().enumerate() {
        let value = sign_extend(element);
        let magnitude = value ^ (value >> 63);
        let code = u8::from(magnitude > 0x7f) + u8::from(magnitude > 0x7fff) + u8::from(magnitude > 0x7fff_ffff);
        widths[i / 4] |= code << (6 - 2 * (i % 4));
        values[used..used + 8].copy_from_slice(&value.to_le_bytes());
        used += 1 << code;
    }
    used
}

/// Fills `out`, and must use up `values` by that.
pub fn unpack<const SIZE: usize>(widths: &[u8], mut values: &[u8], out: &mut [u8]) -> Result<(), Flaw> {
    for (i, element) in out.as_chunks_mut::<SIZE>().0.iter_mut().enumerate() {
        let width = 1 << (widths[i / 4] >> (6 - 2 * (i % 4)) & 3);
        let value = match values.first_chunk() {
            Some(word) => i64::from_le_bytes(*word) << (64 - 8 * width) >> (64 - 8 * width),
            None => sign_extend(values.get(..width).ok_or(Flaw::WrongLength)?),
        };
        if SIZE == 4 && i32::try_from(value).is_err() {
            return Err(Flaw::TooWide(value));
        }
        element.copy_from_slice(&value.to_le_bytes()[..SIZE]);
        values = &values[width..];
    }
    if values.is_empty() { Ok(()) } else { Err(Flaw::WrongLength) }
}

#[inline]
fn sign_extend(bytes: &[u8]) -> i64 {
    let mut word = [0; 8];
    word[8 - bytes.len()..].copy_from_slice(bytes);
    i64::from_le_bytes(word) >> (64 - 8 * bytes.len())
}
