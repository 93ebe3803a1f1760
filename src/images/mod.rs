//! Views that decode encoded pictures into pixels, and encode pixels as pictures.
//!
//! ```
//! use mindrecord::images::{Decode, Encoding, encode};
//! use mindrecord::{Dataset, Slices, ndarray::Array4};
//!
//! let pixels = Slices::new([("image", Array4::<u8>::ones((5, 32, 48, 3)).into())])?;
//! let files = encode(pixels, Encoding::Png)?;
//! let small = Decode::new().resize(8, 12).apply(files)?;
//! assert_eq!(small.take(&[0, 4])?.column("image")?.as_ndarray::<u8>()?.shape(), [2, 8, 12, 3]);
//! # Ok::<(), mindrecord::Error>(())
//! ```

mod codec;

use std::str::FromStr;

use crate::signature::is_image;
use crate::{DType, Dataset, Error, Field, Query, Result, Schema, Value, content};

/// What the pixels of a segmentation mask become.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Masks {
    /// Indices if the first mask is a palette or grey PNG, and colours otherwise.
    #[default]
    Auto,
    /// Class numbers, `uint8[height, width]`. An RGB mask must be in the colours of PASCAL VOC.
    Indices,
    /// RGB, like any other picture.
    Colors,
}

/// A file format for pictures.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Encoding {
    /// Lossless.
    Png,
    /// Lossy, at quality 95.
    Jpeg,
}

impl FromStr for Masks {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        match name {
            "auto" => Ok(Masks::Auto),
            "indices" => Ok(Masks::Indices),
            "colors" | "colours" => Ok(Masks::Colors),
            _ => Err(Error::invalid(format!("masks are auto, indices or colors, not {name:?}"))),
        }
    }
}

impl FromStr for Encoding {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        match name.to_ascii_lowercase().as_str() {
            "png" => Ok(Encoding::Png),
            "jpeg" | "jpg" => Ok(Encoding::Jpeg),
            _ => Err(Error::invalid(format!("pictures are encoded as png or jpeg, not {name:?}"))),
        }
    }
}

/// How to decode pictures: JPEG, PNG, BMP, GIF, TIFF and WebP, told by their content.
///
/// A picture becomes RGB, `uint8[height, width, 3]`. EXIF rotation is not applied, since
/// annotations refer to the pixels as stored.
#[derive(Debug, Clone, Default)]
pub struct Decode {
    columns: Option<Vec<String>>,
    size: Option<[u32; 2]>,
    masks: Masks,
}

impl Decode {
    /// Every column that its format marks as pictures, or whose first value is one, at its own size.
    pub fn new() -> Self {
        Self::default()
    }

    /// Just these columns of `bytes`.
    #[must_use]
    pub fn columns<S: Into<String>>(mut self, names: impl IntoIterator<Item = S>) -> Self {
        self.columns = Some(names.into_iter().map(Into::into).collect());
        self
    }

    /// Scales to this size, so that pictures stack: bilinear, and nearest for masks. Boxes and
    /// keypoints are not scaled.
    #[must_use]
    pub fn resize(mut self, height: u32, width: u32) -> Self {
        self.size = Some([height, width]);
        self
    }

    /// What masks become.
    #[must_use]
    pub fn masks(mut self, masks: Masks) -> Self {
        self.masks = masks;
        self
    }

    /// A view of `data` that decodes each row as it is read. Columns of pixels that need no
    /// decoding stay as they are, or are resized.
    pub fn apply<D: Dataset>(&self, data: D) -> Result<Pictures<D>> {
        if let Some(size) = self.size {
            codec::check_size(size).map_err(|error| Error::invalid(error.message()))?;
        }
        for name in self.columns.iter().flatten() {
            let field = data.schema().field(name)?;
            if !is_file(field) && channels(field).is_none() {
                return Err(Error::invalid(format!("a field of {field} holds no pictures")).in_field(name));
            }
        }
        let [height, width] = self.size.map_or([-1; 2], |size| size.map(i64::from));
        let plan = |column: usize, field: &Field| {
            let is_named = self.columns.as_ref().map(|names| names.iter().any(|name| name == field.name()));
            let first = || first_bytes(&data, column).unwrap_or_default();
            let (step, shape) = match channels(field) {
                _ if is_named == Some(false) => return None,
                Some(_) => (
                    Step::Resize { size: self.size?, is_mask: field.holds(content::MASK) },
                    [&[height, width], &field.shape()[2..]].concat(),
                ),
                None if !is_file(field) => return None,
                None if field.holds(content::MASK) => match self.masks {
                    Masks::Auto if codec::has_indices(&first()) => (Step::Indices(self.size), vec![height, width]),
                    Masks::Indices => (Step::Indices(self.size), vec![height, width]),
                    _ => (Step::Colors { size: self.size, is_mask: true }, vec![height, width, 3]),
                },
                None if is_named.is_some() || field.holds(content::IMAGE) || is_image(&first()) => {
                    (Step::Colors { size: self.size, is_mask: false }, vec![height, width, 3])
                }
                None => return None,
            };
            Some((step, field.retyped(DType::UInt8, shape)))
        };
        let steps = data.schema().fields().iter().enumerate().map(|(column, field)| plan(column, field)).collect();
        Pictures::new(data, steps)
    }
}

/// A view of `data` in which each column of `uint8[height, width, channels]` is an encoded picture.
/// Masks always become PNG, since a lossy format would change their classes.
pub fn encode<D: Dataset>(data: D, encoding: Encoding) -> Result<Pictures<D>> {
    let plan = |field: &Field| {
        let encoded = field.retyped(DType::Bytes, Vec::new());
        channels(field).map(|_| match field.holds(content::MASK) {
            true => (Step::Encode(Encoding::Png), encoded),
            false => (Step::Encode(encoding), encoded.holding(content::IMAGE)),
        })
    };
    let steps: Vec<_> = data.schema().fields().iter().map(plan).collect();
    if steps.iter().all(Option::is_none) {
        return Err(Error::invalid("there is no column of pixels to encode")
            .with_remedy("to re-encode picture files, decode them too"));
    }
    Pictures::new(data, steps)
}

fn is_file(field: &Field) -> bool {
    field.is_scalar() && field.dtype() == DType::Bytes
}

/// The channels of a field of pixels.
fn channels(field: &Field) -> Option<i64> {
    match (field.dtype(), field.shape()) {
        (DType::UInt8, &[_, _, channels @ (1 | 3 | 4)]) => Some(channels),
        (DType::UInt8, [_, _]) if field.holds(content::MASK) => Some(1),
        _ => None,
    }
}

/// The first value of a column that can be read and is not missing, if there is one near the start.
fn first_bytes(data: &impl Dataset, column: usize) -> Option<Vec<u8>> {
    (0..data.len().min(100)).find_map(|row| {
        let mut values = Vec::new();
        data.read_row(row, &[column], &mut values).ok()?;
        values.first()?.as_bytes().filter(|bytes| !bytes.is_empty()).map(<[u8]>::to_vec)
    })
}

#[derive(Debug, Clone, Copy)]
enum Step {
    Colors { size: Option<[u32; 2]>, is_mask: bool },
    Indices(Option<[u32; 2]>),
    Resize { size: [u32; 2], is_mask: bool },
    Encode(Encoding),
}

/// A dataset with its pictures decoded or encoded; see [`Decode::apply`] and [`encode`].
#[derive(Debug, Clone)]
pub struct Pictures<D> {
    data: D,
    schema: Schema,
    steps: Vec<Option<Step>>,
}

impl<D: Dataset> Pictures<D> {
    fn new(data: D, plan: Vec<Option<(Step, Field)>>) -> Result<Self> {
        let fields = plan
            .iter()
            .zip(data.schema().fields())
            .map(|(step, old)| step.as_ref().map_or(old, |(_, new)| new).clone());
        let schema = Schema::new(fields)?;
        Ok(Pictures { data, schema, steps: plan.into_iter().map(|step| step.map(|(step, _)| step)).collect() })
    }
}

impl<D: Dataset> Dataset for Pictures<D> {
    fn schema(&self) -> &Schema {
        &self.schema
    }

    fn len(&self) -> u64 {
        self.data.len()
    }

    fn read_row<'a>(&'a self, row: u64, columns: &[usize], out: &mut Vec<Value<'a>>) -> Result<()> {
        let start = out.len();
        self.data.read_row(row, columns, out)?;
        for (value, &column) in out[start..].iter_mut().zip(columns) {
            let changed = match (self.steps[column], &*value) {
                (Some(Step::Colors { size, is_mask }), Value::Bytes(file)) => {
                    codec::colors(file, size, is_mask).map(Value::from)
                }
                (Some(Step::Indices(size)), Value::Bytes(file)) => codec::indices(file, size).map(Value::from),
                (Some(Step::Resize { size, is_mask }), Value::Array(pixels)) => {
                    codec::resize(pixels.borrowed(), Some(size), is_mask).map(|new| new.into_owned().into())
                }
                (Some(Step::Encode(encoding)), Value::Array(pixels)) => {
                    codec::encode(pixels, encoding).map(Value::from)
                }
                _ => continue,
            };
            *value = changed.map_err(|error| error.at_row(row).in_field(self.schema.fields()[column].name()))?;
        }
        Ok(())
    }

    fn part_lengths(&self) -> Vec<u64> {
        self.data.part_lengths()
    }

    fn find(&self, query: &Query) -> Result<Vec<u64>> {
        self.data.find(query)
    }

    fn value_counts(&self, field: &str) -> Result<Vec<(Value<'static>, u64)>> {
        self.data.value_counts(field)
    }

    fn rows_by_value(&self, field: &str) -> Result<Vec<(Value<'static>, Vec<u64>)>> {
        self.data.rows_by_value(field)
    }

    fn advise(&self, rows: &[u64], columns: &[usize]) {
        self.data.advise(rows, columns);
    }

    fn fingerprint(&self) -> Result<u64> {
        self.data.fingerprint()
    }
}
