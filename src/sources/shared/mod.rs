//! What several formats need.

pub(super) mod compression;
pub(super) mod files;
pub(super) mod json;
pub(super) mod lines;
pub(super) mod offsets;
pub(super) mod schema_file;
pub(super) mod text;
