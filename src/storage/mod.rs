//! Reading files through a map or through plain reads, and publishing new ones atomically.

pub(crate) mod disk;
mod journal;
#[allow(unsafe_code)]
mod mapping;
pub(crate) mod paths;
mod read;
mod transaction;

pub(crate) use mapping::{Database, prefetch};
pub(crate) use read::{DataFile, Storage, Window, advise};
pub(crate) use transaction::{Transaction, settle};
