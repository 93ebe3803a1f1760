//! Where the key of encrypted sets comes from. It is never an argument, which other users could see.

use std::cell::OnceCell;
use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use clap::Args;
use mindrecord::{Error, ErrorKind, Key, ReadOptions, Result, WriteOptions};

use crate::source::with;

const VARIABLE: &str = "MINDRECORD_KEY";

#[derive(Args)]
pub struct KeyArguments {
    /// A file with the key of encrypted sets, of 16, 24 or 32 characters [default: the variable MINDRECORD_KEY]
    #[arg(long, value_name = "FILE")]
    key_file: Option<PathBuf>,
    /// The file may be a pipe, which can be read only once.
    #[arg(skip)]
    known: OnceCell<Option<Key>>,
}

impl KeyArguments {
    pub fn is_given(&self) -> bool {
        self.key_file.is_some()
    }

    pub fn key(&self) -> Result<Option<Key>> {
        if let Some(known) = self.known.get() {
            return Ok(known.clone());
        }
        let variable = std::env::var_os(VARIABLE).filter(|key| !key.is_empty());
        let from_variable =
            || variable.map(|key| parse(key.as_encoded_bytes()).map_err(|error| error.in_file(VARIABLE)));
        let key = self.key_file.as_deref().map(read).or_else(from_variable).transpose()?;
        Ok(self.known.get_or_init(|| key).clone())
    }

    pub fn write_options(&self) -> Result<WriteOptions> {
        Ok(with(WriteOptions::new(), &self.key()?, WriteOptions::key))
    }

    pub fn read_options(&self) -> Result<ReadOptions> {
        Ok(with(ReadOptions::new(), &self.key()?, ReadOptions::key))
    }
}

pub fn read(path: &Path) -> Result<Key> {
    let mut bytes = Vec::new();
    let read = File::open(path).and_then(|file| file.take(1024).read_to_end(&mut bytes));
    // The name may be the key itself, given by mistake, and messages end up in logs.
    if read.is_err() && Key::new(path.as_os_str().as_encoded_bytes()).is_ok() && !path.exists() {
        let error = Error::new(ErrorKind::NotFound, "the key file does not exist");
        return Err(error.with_remedy(format_args!("name a file that holds the key, or set {VARIABLE}")));
    }
    read.map_err(Error::from).and_then(|_| parse(&bytes)).map_err(|error| error.in_file(path))
}

/// What an editor adds is no part of the key, unless the bytes are a key only with it.
fn parse(bytes: &[u8]) -> Result<Key> {
    let utf16 = bytes.strip_prefix(b"\xff\xfe").map(|text| text.iter().copied().step_by(2).collect::<Vec<u8>>());
    let text = utf16.as_deref().unwrap_or(bytes);
    let text = text.strip_prefix("\u{feff}".as_bytes()).unwrap_or(text);
    let line = &text[..text.iter().rposition(|byte| !b"\r\n".contains(byte)).map_or(0, |last| last + 1)];
    Key::new(line).or_else(|error| Key::new(line.trim_ascii()).or_else(|_| Key::new(bytes)).map_err(|_| error))
}
