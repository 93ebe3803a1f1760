//! Sizes past which input is refused instead of exhausting memory or time.

/// Bytes of header JSON in one shard; MindSpore's own limit.
pub(crate) const HEADER_BYTES: u64 = 128 << 20;
/// Fields in a schema.
pub(crate) const FIELDS: usize = 65_536;
/// Dimensions of an array.
pub(crate) const DIMENSIONS: usize = 32;
/// Bytes of one stored row: offsets in a page are 32 bits wide in MindSpore.
pub(crate) const ROW_BYTES: u64 = (1 << 32) - 16;
/// Shards in a set; the most that MindSpore opens together.
pub(crate) const SHARDS: usize = 4096;
/// Depth of parentheses in a query.
pub(crate) const QUERY_DEPTH: usize = 64;
/// Bytes of one line of text, or of one CSV record.
#[cfg(feature = "sources")]
pub(crate) const LINE_BYTES: usize = 1 << 30;
/// Depth of elements in XML.
#[cfg(feature = "sources")]
pub(crate) const NESTING: usize = 128;
/// Pixels in a decoded picture.
#[cfg(feature = "image")]
pub(crate) const IMAGE_PIXELS: u64 = 1 << 29;
/// Ranks that share a dataset.
pub(crate) const RANKS: u64 = 1 << 20;
