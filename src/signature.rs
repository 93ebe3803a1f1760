//! Telling a picture by its first bytes, without a decoder.

/// How many bytes [`is_image`] looks at.
#[cfg(feature = "sources")]
pub(crate) const LENGTH: usize = 18;

pub(crate) fn is_image(start: &[u8]) -> bool {
    let has = |at: usize, bytes: &[u8]| start.get(at..).is_some_and(|rest| rest.starts_with(bytes));
    let signatures: [&[u8]; 8] = [
        b"\xff\xd8\xff",
        b"\x89PNG\r\n\x1a\n",
        b"GIF87a",
        b"GIF89a",
        b"II*\0",
        b"MM\0*",
        b"\0\0\0\x0cjP  ",
        b"\0\0\0\x0cJXL ",
    ];
    signatures.iter().any(|signature| has(0, signature))
        || (has(0, b"BM") && has(15, b"\0\0\0"))
        || (has(0, b"RIFF") && has(8, b"WEBP"))
        || [b"ftypavif", b"ftypheic", b"ftypmif1"].iter().any(|brand| has(4, *brand))
        || matches!(start, [b'P', b'4'..=b'6', b'\n' | b' ', b'#' | b'1'..=b'9', ..])
}
