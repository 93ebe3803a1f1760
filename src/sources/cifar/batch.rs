//! One CIFAR file, binary or pickled.

use std::io::Write;
use std::path::Path;

use super::pickle::{Id, Node, Pickle};
use crate::sources::shared::compression;
use crate::sources::shared::text::utf8;
use crate::storage::{DataFile, Storage};
use crate::{Error, Result};

pub(super) const PIXELS: usize = 32 * 32;
const IMAGE: u64 = 3 * PIXELS as u64;

pub(super) fn is_pickle(start: &[u8]) -> bool {
    matches!(start, [0x80, 2..=5, b'}' | 0x95, ..])
}

pub(super) struct BatchFile {
    file: DataFile,
    pub rows: u64,
    first_image: u64,
    stride: u64,
    /// For each label column; none in the binary form, whose labels precede each image.
    labels: Vec<Vec<u32>>,
}

impl BatchFile {
    /// `keys` name the label columns in a pickle.
    pub fn open(storage: &Storage, path: &Path, keys: &[&str]) -> Result<Self> {
        let file = compression::open(storage, path)?;
        if is_pickle(&file.read_up_to(0, 3)?) {
            return Self::unpickle(file, keys).map_err(|error| error.in_file(path));
        }
        let stride = IMAGE + keys.len() as u64;
        if !file.len().is_multiple_of(stride) {
            let error = Error::damaged(format!("{} bytes are not a whole number of records of {stride}", file.len()));
            return Err(error.in_file(path).with_remedy("download the file again, or check --format"));
        }
        Ok(BatchFile { rows: file.len() / stride, file, first_image: keys.len() as u64, stride, labels: Vec::new() })
    }

    fn unpickle(file: DataFile, keys: &[&str]) -> Result<Self> {
        let pickle = Pickle::parse(&file)?;
        let lacks = |key: &str, what: &str| {
            Error::damaged(format!("the pickle has no {key:?} of {what}")).with_remedy("check --format")
        };
        let read_labels = |key: &&str| {
            pickle.get(key).and_then(|id| integers(&pickle, id)).ok_or_else(|| lacks(key, "class numbers"))
        };
        let labels: Vec<Vec<u32>> = keys.iter().map(read_labels).collect::<Result<_>>()?;
        let rows = labels[0].len() as u64;
        let data = pickle
            .get("data")
            .and_then(|id| NumpyArray::new(&pickle, id))
            .filter(|array| array.item_size == 1 && array.shape == [rows, IMAGE]);
        let wrong_data = || lacks("data", &format!("{rows} by {IMAGE} bytes in row order"));
        let (offset, len, is_text) = data.and_then(|array| pickle.span(array.content)).ok_or_else(wrong_data)?;
        let (file, first_image, len) = match is_text {
            true => {
                compression::spill(&file, |output| Ok(output.write_all(&latin1(&file.read(offset, len as usize)?)?)?))
                    .map(|spilled| {
                    let len = spilled.len();
                    (spilled, 0, len)
                })?
            }
            false => (file, offset, len),
        };
        if len != rows * IMAGE || labels.iter().any(|column| column.len() as u64 != rows) {
            return Err(wrong_data());
        }
        Ok(BatchFile { file, rows, first_image, stride: IMAGE, labels })
    }

    /// Height, width, RGB, from the file's three planes.
    pub fn image(&self, row: u64) -> Result<Vec<u8>> {
        let planes = self.file.read(self.first_image + row * self.stride, IMAGE as usize)?;
        let (red, (green, blue)) = (&planes[..PIXELS], planes[PIXELS..].split_at(PIXELS));
        let pixels: Vec<[u8; 3]> = red.iter().zip(green).zip(blue).map(|((&r, &g), &b)| [r, g, b]).collect();
        Ok(pixels.into_flattened())
    }

    pub fn label(&self, row: u64, column: usize) -> Result<u32> {
        match self.labels.get(column) {
            Some(labels) => Ok(labels[row as usize]),
            None => Ok(self.file.read(row * self.stride + column as u64, 1)?[0].into()),
        }
    }
}

fn latin1(text: &[u8]) -> Result<Vec<u8>> {
    utf8(text)?
        .chars()
        .map(|c| u8::try_from(c).map_err(|_| Error::damaged("the pickle's bytes are not Latin-1")))
        .collect()
}

/// An array of integers in row order, as NumPy pickles it.
struct NumpyArray {
    shape: Vec<u64>,
    item_size: usize,
    content: Id,
}

impl NumpyArray {
    fn new(pickle: &Pickle<'_>, id: Id) -> Option<Self> {
        let Node::Call { arguments, state } = pickle.nodes[id] else { return None };
        let (shape, dtype, content) = match *pickle.items(state.unwrap_or(arguments)) {
            [_, shape, dtype, fortran, content] if pickle.int(fortran) == Some(0) => {
                (pickle.items(shape), dtype, content)
            }
            // Protocol 5, and a scalar.
            [content, dtype, shape, order] if *pickle.bytes(order)? == *b"C" => (pickle.items(shape), dtype, content),
            [dtype, content] => (&[][..], dtype, content),
            _ => return None,
        };
        let Node::Call { arguments, state } = pickle.nodes[dtype] else { return None };
        let is_big_endian = *pickle.bytes(*pickle.items(state?).get(1)?)? == *b">";
        let [b'u' | b'i', size @ (b'1' | b'2' | b'4' | b'8')] = *pickle.bytes(*pickle.items(arguments).first()?)?
        else {
            return None;
        };
        let shape = shape.iter().map(|&dim| pickle.int(dim)?.try_into().ok()).collect::<Option<_>>()?;
        (!is_big_endian).then_some(NumpyArray { shape, item_size: usize::from(size - b'0'), content })
    }

    fn numbers(&self, pickle: &Pickle<'_>) -> Option<Vec<u32>> {
        let (offset, len, is_text) = pickle.span(self.content)?;
        let stored = pickle.file.read(offset, len as usize).ok()?;
        let bytes = if is_text { latin1(&stored).ok()?.into() } else { stored };
        bytes
            .chunks(self.item_size)
            .map(|item| item.iter().rfold(0u64, |number, &byte| number << 8 | u64::from(byte)).try_into().ok())
            .collect()
    }
}

/// A list of Python's or NumPy's integers, or an array of them.
fn integers(pickle: &Pickle<'_>, id: Id) -> Option<Vec<u32>> {
    let one = |&item: &Id| match pickle.int(item) {
        Some(integer) => integer.try_into().ok(),
        None => NumpyArray::new(pickle, item)
            .filter(|scalar| scalar.shape.is_empty() && pickle.bytes(scalar.content).is_some())?
            .numbers(pickle)?
            .pop(),
    };
    match &pickle.nodes[id] {
        Node::Items(items) => items.iter().map(one).collect(),
        _ => NumpyArray::new(pickle, id)?.numbers(pickle),
    }
}
