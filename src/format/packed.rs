//! Packed integer arrays: a big-endian count, a two-bit width for each element, then the elements
//! at 1, 2, 4 or 8 bytes each.

use crate::{Error, Result};

/// Appends the packed form of `plain`: little-endian signed integers of `size` 4 or 8 bytes.
pub(crate) fn pack(plain: &[u8], size: usize, out: &mut Vec<u8>) -> Result<()> {
    let count = plain.len() / size;
    let stated = u32::try_from(count).map_err(|_| Error::limit("an integer array has 2^32 elements or more"))?;
    out.extend_from_slice(&stated.to_be_bytes());
    let start = out.len();
    // Room for every element at full width, and for the last 8-byte store to run over.
    out.resize(start + count.div_ceil(4) + plain.len() + 8, 0);
    let (widths, values) = out[start..].split_at_mut(count.div_ceil(4));
    let used = match size {
        4 => pack_scalar::<4>(plain, widths, values),
        _ => pack_scalar::<8>(plain, widths, values),
    };
    out.truncate(start + count.div_ceil(4) + used);
    Ok(())
}

fn pack_scalar<const SIZE: usize>(plain: &[u8], widths: &mut [u8], values: &mut [u8]) -> usize {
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

/// A packed array whose count has been checked against its length.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Packed<'a> {
    pub count: usize,
    widths: &'a [u8],
    values: &'a [u8],
}

impl<'a> Packed<'a> {
    #[inline]
    pub fn parse(data: &'a [u8]) -> Result<Self> {
        let (count, rest) = data.split_first_chunk().ok_or_else(|| Error::damaged("a packed array has no count"))?;
        let count = u32::from_be_bytes(*count) as usize;
        match rest.split_at_checked(count.div_ceil(4)) {
            Some((widths, values)) if count <= values.len() => Ok(Packed { count, widths, values }),
            _ => Err(Error::damaged(format!("a packed array of {} bytes claims {count} elements", data.len()))),
        }
    }

    /// Fills `out`, which has room for exactly `count` integers of `size` 4 or 8 bytes.
    pub fn unpack(&self, size: usize, out: &mut [u8]) -> Result<()> {
        match size {
            4 => unpack_scalar::<4>(self.widths, self.values, out),
            _ => unpack_scalar::<8>(self.widths, self.values, out),
        }
    }
}

fn unpack_scalar<const SIZE: usize>(widths: &[u8], mut values: &[u8], out: &mut [u8]) -> Result<()> {
    let wrong_length = || Error::damaged("the widths of a packed array do not add up to its length");
    for (i, element) in out.as_chunks_mut::<SIZE>().0.iter_mut().enumerate() {
        let width = 1 << (widths[i / 4] >> (6 - 2 * (i % 4)) & 3);
        let value = match values.first_chunk() {
            Some(word) => i64::from_le_bytes(*word) << (64 - 8 * width) >> (64 - 8 * width),
            None => sign_extend(values.get(..width).ok_or_else(wrong_length)?),
        };
        if SIZE == 4 && i32::try_from(value).is_err() {
            return Err(Error::damaged(format!("element {i} of an int32 array is {value}")));
        }
        element.copy_from_slice(&value.to_le_bytes()[..SIZE]);
        values = &values[width..];
    }
    if values.is_empty() { Ok(()) } else { Err(wrong_length()) }
}

#[inline]
fn sign_extend(bytes: &[u8]) -> i64 {
    let mut word = [0; 8];
    word[8 - bytes.len()..].copy_from_slice(bytes);
    i64::from_le_bytes(word) >> (64 - 8 * bytes.len())
}
