//! Reading files through a map or through plain reads, and publishing new ones atomically.

pub(crate) mod disk;
mod encrypted;
mod journal;
mod key;
#[allow(unsafe_code)]
mod mapping;
pub(crate) mod paths;
mod read;
mod scratch;
mod transaction;

pub(crate) use encrypted::{Encryptor, is_encrypted};
pub use key::Key;
pub(crate) use mapping::{Database, prefetch};
pub(crate) use read::{DataFile, Storage, Window, advise};
pub(crate) use scratch::Scratch;
pub(crate) use transaction::{Transaction, settle};
