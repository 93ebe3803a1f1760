//! Compressed sources, which are unpacked in one pass to a temporary file that has no name.

use std::fs::File;
use std::io::{self, BufReader, Read, Seek, SeekFrom};
use std::ops::Deref;
use std::path::Path;

use flate2::bufread::{MultiGzDecoder, ZlibDecoder};

use crate::error::InFile;
use crate::storage::{DataFile, Storage};
use crate::{Error, ErrorKind, Limit, Result};

/// How much of a file detection sees.
const PROBE_BYTES: u64 = 64 << 10;

/// A file as `Read` and `Seek`, for the libraries that want one.
pub(crate) struct Stream<F> {
    file: F,
    offset: u64,
}

impl<F> Stream<F> {
    pub fn new(file: F, offset: u64) -> Self {
        Stream { file, offset }
    }
}

impl<F: Deref<Target = DataFile>> Read for Stream<F> {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        let bytes = self.file.read_up_to(self.offset, into.len()).map_err(io::Error::other)?;
        into[..bytes.len()].copy_from_slice(&bytes);
        self.offset += bytes.len() as u64;
        Ok(bytes.len())
    }
}

impl<F: Deref<Target = DataFile>> Seek for Stream<F> {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let offset = match to {
            SeekFrom::Start(offset) => Some(offset),
            SeekFrom::End(by) => self.file.len().checked_add_signed(by),
            SeekFrom::Current(by) => self.offset.checked_add_signed(by),
        };
        self.offset = offset.ok_or(io::ErrorKind::InvalidInput)?;
        Ok(self.offset)
    }
}

/// A reader of the decompressed content, if the file is gzip or zlib.
fn decompressor(file: &DataFile) -> Result<Option<Box<dyn Read + '_>>> {
    let input = || BufReader::with_capacity(PROBE_BYTES as usize, Stream::new(file, 0));
    let new_decoder: &dyn Fn() -> Box<dyn Read> = match *file.read_up_to(0, 3)? {
        [0x1f, 0x8b, 8] => &|| Box::new(MultiGzDecoder::new(input())),
        [0x78, 0x01 | 0x5e | 0x9c | 0xda, _] => &|| Box::new(ZlibDecoder::new(input())),
        _ => return Ok(None),
    };
    // These few bytes can also be the length of a first record, or, for zlib, text that starts with "x^".
    if crate::format::tfrecord::payload_len(&file.read_up_to(0, 12)?).is_some() {
        return Ok(None);
    }
    let is_zlib = file.read(0, 1)?[0] == 0x78;
    let decodes = || {
        let mut start = Vec::new();
        let read = new_decoder().take(1024).read_to_end(&mut start);
        matches!(read, Ok(1..)) || crate::format::tfrecord::payload_len(&start).is_some()
    };
    Ok((!is_zlib || decodes()).then(new_decoder))
}

/// The start of a file's content, as much as there is or can be decompressed.
pub(crate) fn first_bytes(path: &Path) -> Result<Vec<u8>> {
    let file = Storage::new(true).open(path)?;
    let Some(decoder) = decompressor(&file)? else {
        return Ok(file.read_up_to(0, PROBE_BYTES as usize)?.into_owned());
    };
    let mut start = Vec::new();
    match decoder.take(PROBE_BYTES).read_to_end(&mut start) {
        Err(cause) if start.is_empty() => Err(damaged(cause).in_file(path)),
        _ => Ok(start),
    }
}

/// Opens a file's content, whether it is compressed or not.
pub(crate) fn open(storage: &Storage, path: &Path) -> Result<DataFile> {
    let file = storage.open(path)?;
    let unpacked =
        decompressor(&file)?.map(|mut decoder| spill(&file, |output| copy(&mut decoder, output))).transpose()?;
    Ok(unpacked.unwrap_or(file))
}

/// Copies a decoder's output, telling bad input from a full disk.
pub(crate) fn copy(decoder: &mut dyn Read, output: &mut File) -> Result<()> {
    let (mut buffer, mut unpacked) = (vec![0; 256 << 10], 0);
    loop {
        crate::Cancel::current().check()?;
        match decoder.read(&mut buffer).map_err(damaged)? {
            0 => return Ok(()),
            len => {
                unpacked += len as u64;
                if unpacked > Limit::DecompressedBytes.get() {
                    return Err(Limit::DecompressedBytes.exceeded("the unpacked size of the file"));
                }
                io::Write::write_all(output, &buffer[..len])?;
            }
        }
    }
}

/// A temporary file, filled by `write`, that stands in for `original`.
pub(crate) fn spill(original: &DataFile, write: impl FnOnce(&mut File) -> Result<()>) -> Result<DataFile> {
    let written = tempfile::tempfile().map_err(Error::from).and_then(|mut output| write(&mut output).map(|()| output));
    let explain = |error: Error| match error.kind() {
        ErrorKind::Io | ErrorKind::NotFound => {
            error.with_remedy("the file is unpacked to $TMPDIR; point that at a folder with room")
        }
        _ => error,
    };
    DataFile::standing_for(original, &written.map_err(explain).in_file(original.path())?)
}

fn damaged(cause: io::Error) -> Error {
    match cause.downcast::<Error>() {
        Ok(ours) => ours,
        Err(cause) => Error::damaged(format!("the compressed data is damaged or cut short: {cause}"))
            .with_remedy("download the file again"),
    }
}
