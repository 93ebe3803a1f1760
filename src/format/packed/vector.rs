//! The codec in SSSE3: each byte of widths picks the byte shuffle that moves its four elements.
//!
//! Both directions do as many whole groups of four as they can, and return that count with the
//! bytes of packed values used. Without SSSE3 that is none.

#[cfg(not(target_arch = "x86_64"))]
pub use portable::{pack, unpack};
#[cfg(target_arch = "x86_64")]
pub use x86::{pack, unpack};

#[cfg(not(target_arch = "x86_64"))]
mod portable {
    pub fn pack<const SIZE: usize>(_: &[u8], _: &mut [u8], _: &mut [u8]) -> (usize, usize) {
        (0, 0)
    }

    pub fn unpack<const SIZE: usize>(_: &[u8], _: &[u8], _: &mut [u8]) -> (usize, usize) {
        (0, 0)
    }
}

#[cfg(target_arch = "x86_64")]
#[allow(unsafe_code)]
mod x86 {
    use std::arch::x86_64::*;

    use bytemuck::cast;

    type Lane = [u8; 16];

    /// For each combination of the widths of one register's elements.
    struct Tables<const N: usize> {
        /// The shuffle from packed bytes to elements padded with zeros, and each element's sign bit.
        spread: [[Lane; 2]; N],
        gather: [Lane; N],
        /// More than a register's if a width exceeds the element's size.
        len: [u8; N],
    }

    static OF_FOUR_INT32: Tables<256> = tables(4);
    static OF_TWO_INT64: Tables<16> = tables(8);

    const fn tables<const N: usize>(size: usize) -> Tables<N> {
        const ZERO: u8 = 0x80;
        let mut tables = Tables { spread: [[[ZERO; 16], [0; 16]]; N], gather: [[ZERO; 16]; N], len: [0; N] };
        let mut widths = 0;
        while widths < N {
            let (mut byte, mut len, mut fits) = (0, 0, true);
            while byte < 16 {
                let width = 1 << (widths >> (2 * (16 / size - 1 - byte / size)) & 3);
                fits &= width <= size;
                if byte % size < width {
                    tables.spread[widths][0][byte] = len as u8;
                    tables.spread[widths][1][byte] = if byte % size == width - 1 { 0x80 } else { 0 };
                    tables.gather[widths][len] = byte as u8;
                    len += 1;
                }
                byte += 1;
            }
            tables.len[widths] = if fits { len as u8 } else { u8::MAX };
            widths += 1;
        }
        tables
    }

    pub fn pack<const SIZE: usize>(plain: &[u8], widths: &mut [u8], values: &mut [u8]) -> (usize, usize) {
        if !is_x86_feature_detected!("ssse3") {
            return (0, 0);
        }
        // SAFETY: the processor has SSSE3, which is all that the functions ask.
        unsafe { if SIZE == 4 { pack_int32(plain, widths, values) } else { pack_int64(plain, widths, values) } }
    }

    pub fn unpack<const SIZE: usize>(widths: &[u8], values: &[u8], out: &mut [u8]) -> (usize, usize) {
        if !is_x86_feature_detected!("ssse3") {
            return (0, 0);
        }
        // SAFETY: the processor has SSSE3, which is all that the functions ask.
        unsafe { if SIZE == 4 { unpack_int32(widths, values, out) } else { unpack_int64(widths, values, out) } }
    }

    /// The four elements at the start of `packed`, none of them wider than 4 bytes.
    #[inline]
    #[target_feature(enable = "ssse3")]
    fn four_narrow(widths: u8, packed: &[u8]) -> __m128i {
        let [shuffle, signs]: [__m128i; 2] = cast(OF_FOUR_INT32.spread[usize::from(widths)]);
        let spread = _mm_shuffle_epi8(bytemuck::pod_read_unaligned(&packed[..16]), shuffle);
        _mm_sub_epi32(_mm_xor_si128(spread, signs), signs)
    }

    /// Sixteen elements at a time, with one test of their widths and of the bounds, while all are narrow.
    #[inline]
    #[target_feature(enable = "ssse3")]
    fn unpack_narrow<const GROUP: usize>(
        widths: &[u8],
        values: &[u8],
        out: &mut [[u8; GROUP]],
        store: impl Fn(__m128i) -> [u8; GROUP],
    ) -> (usize, usize) {
        let (mut groups, mut rest) = (0, values);
        for (&widths, out) in widths.as_chunks::<4>().0.iter().zip(out.as_chunks_mut::<4>().0) {
            let (codes, mut used) = (u32::from_le_bytes(widths), 0);
            // Room for any offset below 64, which the compiler can see that a masked one is.
            let Some(packed) = rest.first_chunk::<80>().filter(|_| codes & codes >> 1 & 0x5555_5555 == 0) else {
                break;
            };
            for (widths, out) in widths.into_iter().zip(out) {
                *out = store(four_narrow(widths, &packed[used & 63..]));
                used += usize::from(OF_FOUR_INT32.len[usize::from(widths)]);
            }
            (groups, rest) = (groups + 4, &rest[used..]);
        }
        (groups, values.len() - rest.len())
    }

    #[target_feature(enable = "ssse3")]
    fn unpack_int32(widths: &[u8], values: &[u8], out: &mut [u8]) -> (usize, usize) {
        let out = out.as_chunks_mut::<16>().0;
        let (mut groups, mut used) = unpack_narrow(widths, values, out, cast);
        for (&widths, out) in widths[groups..].iter().zip(&mut out[groups..]) {
            let len = usize::from(OF_FOUR_INT32.len[usize::from(widths)]);
            let Some(packed) = values.get(used..used + 16).filter(|_| len <= 16) else { break };
            *out = cast(four_narrow(widths, packed));
            (groups, used) = (groups + 1, used + len);
        }
        (groups, used)
    }

    #[target_feature(enable = "ssse3")]
    fn unpack_int64(widths: &[u8], values: &[u8], out: &mut [u8]) -> (usize, usize) {
        let widen = |narrow| {
            let signs = _mm_srai_epi32(narrow, 31);
            cast([_mm_unpacklo_epi32(narrow, signs), _mm_unpackhi_epi32(narrow, signs)])
        };
        let out = out.as_chunks_mut::<32>().0;
        let (mut groups, used) = unpack_narrow(widths, values, out, widen);
        let mut rest = &values[used..];
        for (&widths, out) in widths[groups..].iter().zip(&mut out[groups..]) {
            if rest.len() < 32 {
                break;
            }
            for (widths, out) in [widths >> 4, widths & 15].map(usize::from).into_iter().zip(out.as_chunks_mut().0) {
                let [shuffle, signs]: [__m128i; 2] = cast(OF_TWO_INT64.spread[widths]);
                let spread = _mm_shuffle_epi8(bytemuck::pod_read_unaligned(&rest[..16]), shuffle);
                *out = cast::<_, Lane>(_mm_sub_epi64(_mm_xor_si128(spread, signs), signs));
                rest = &rest[usize::from(OF_TWO_INT64.len[widths])..];
            }
            groups += 1;
        }
        (groups, values.len() - rest.len())
    }

    /// The byte of widths for four elements.
    #[target_feature(enable = "ssse3")]
    fn widths_of(negated_codes: __m128i) -> u8 {
        const LOW_BYTES: i32 = 0x0c08_0400;
        /// Moves the low two bits of four bytes next to each other in the top byte.
        const COLLECT: u32 = 0x4010_0401;
        let codes = _mm_cvtsi128_si32(_mm_shuffle_epi8(_mm_abs_epi32(negated_codes), _mm_set1_epi32(LOW_BYTES)));
        ((codes as u32).wrapping_mul(COLLECT) >> 24) as u8
    }

    #[target_feature(enable = "ssse3")]
    fn negated_codes(magnitudes: __m128i) -> __m128i {
        let above = |limit| _mm_cmpgt_epi32(magnitudes, _mm_set1_epi32(limit));
        _mm_add_epi32(above(0x7f), above(0x7fff))
    }

    #[target_feature(enable = "ssse3")]
    fn pack_int32(plain: &[u8], widths: &mut [u8], values: &mut [u8]) -> (usize, usize) {
        let (mut groups, mut used) = (0, 0);
        for (&elements, widths) in plain.as_chunks::<16>().0.iter().zip(widths) {
            let elements: __m128i = cast(elements);
            *widths = widths_of(negated_codes(_mm_xor_si128(elements, _mm_srai_epi32(elements, 31))));
            let packed = _mm_shuffle_epi8(elements, cast(OF_FOUR_INT32.gather[usize::from(*widths)]));
            values[used..used + 16].copy_from_slice(&cast::<_, Lane>(packed));
            (groups, used) = (groups + 1, used + usize::from(OF_FOUR_INT32.len[usize::from(*widths)]));
        }
        (groups, used)
    }

    #[target_feature(enable = "ssse3")]
    fn pack_int64(plain: &[u8], widths: &mut [u8], values: &mut [u8]) -> (usize, usize) {
        let (mut groups, mut used) = (0, 0);
        for (&elements, widths) in plain.as_chunks::<32>().0.iter().zip(widths) {
            let [first, second]: [__m128; 2] = cast(elements);
            let low = _mm_castps_si128(_mm_shuffle_ps(first, second, 0b10_00_10_00));
            let high = _mm_castps_si128(_mm_shuffle_ps(first, second, 0b11_01_11_01));
            let signs = _mm_srai_epi32(low, 31);
            let is_narrow = _mm_cmpeq_epi32(high, signs);
            let if_narrow = _mm_and_si128(is_narrow, negated_codes(_mm_xor_si128(low, signs)));
            *widths = widths_of(_mm_or_si128(if_narrow, _mm_andnot_si128(is_narrow, _mm_set1_epi32(-3))));
            for (pair, widths) in [(first, usize::from(*widths >> 4)), (second, usize::from(*widths & 15))] {
                let packed = _mm_shuffle_epi8(cast(pair), cast(OF_TWO_INT64.gather[widths]));
                values[used..used + 16].copy_from_slice(&cast::<_, Lane>(packed));
                used += usize::from(OF_TWO_INT64.len[widths]);
            }
            groups += 1;
        }
        (groups, used)
    }
}
