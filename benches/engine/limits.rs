//! What the machine can do with the same bytes and no format at all.

use std::fs::File;
use std::hint::black_box;
use std::io::{BufWriter, Write};
use std::path::Path;

use mindrecord::{Batch, Dataset, Value};

/// The bare bytes of every row, end to end.
pub struct Flat {
    bytes: Vec<u8>,
    offsets: Vec<usize>,
}

impl Flat {
    pub fn new(rows: &Batch) -> Self {
        let (mut bytes, mut offsets) = (Vec::new(), vec![0]);
        for row in rows.rows().flatten() {
            for (value, field) in row.values().iter().zip(row.schema().fields()) {
                match value {
                    Value::Str(text) => bytes.extend_from_slice(text.as_bytes()),
                    Value::Bytes(data) => bytes.extend_from_slice(data),
                    Value::Array(array) => bytes.extend_from_slice(array.as_le_bytes()),
                    _ => bytes.resize(bytes.len() + field.dtype().size().unwrap_or(0), 1),
                }
            }
            offsets.push(bytes.len());
        }
        Flat { bytes, offsets }
    }

    /// One buffered write a row, then one sync.
    pub fn write(&self, path: &Path) -> std::io::Result<()> {
        let mut file = BufWriter::with_capacity(1 << 20, File::create(path)?);
        self.offsets.windows(2).try_for_each(|row| file.write_all(&self.bytes[row[0]..row[1]]))?;
        file.into_inner()?.sync_all()
    }

    /// Copies each batch of rows into one reused buffer.
    pub fn copy(&self, map: &[u8], batches: std::slice::Chunks<'_, u64>) {
        let mut buffer = Vec::new();
        for batch in batches {
            buffer.clear();
            batch.iter().for_each(|&row| {
                buffer.extend_from_slice(&map[self.offsets[row as usize]..self.offsets[row as usize + 1]])
            });
            black_box(&buffer);
        }
    }
}

#[allow(unsafe_code)]
pub fn map(path: &Path) -> std::io::Result<memmap2::Mmap> {
    // SAFETY: the file is in a private temporary folder, and nothing writes to it meanwhile.
    unsafe { memmap2::Mmap::map(&File::open(path)?) }
}

/// What an index costs at the least: one prepared insert of a row's place and label, in one transaction.
pub fn insert_into_sqlite(path: &Path, rows: u64) -> rusqlite::Result<()> {
    let connection = rusqlite::Connection::open(path)?;
    connection.execute_batch(
        "PRAGMA journal_mode = OFF; CREATE TABLE t(row INTEGER PRIMARY KEY, a, b, c, d, e, f, g, h, i); BEGIN",
    )?;
    let mut insert = connection.prepare("INSERT INTO t VALUES (?, 0, ?, ?, 0, 1, ?, ?, 0, ?)")?;
    for row in 0..rows as i64 {
        insert.execute([row, row * 70, row * 70 + 70, row * 12, row * 12 + 12, row % 1000])?;
    }
    connection.execute_batch("COMMIT")
}
