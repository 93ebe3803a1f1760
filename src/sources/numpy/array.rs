//! One array in the `.npy` format, as columns whose rows lie along its first axis.

use std::borrow::Cow;
use std::sync::Arc;

use npyz::{Endianness, NpyHeader, Order, TypeChar, TypeStr};

use crate::shape::{self, Dims};
use crate::storage::DataFile;
use crate::{Array, DType, Error, Field, Result, Value};

pub(super) const MAGIC: &[u8] = b"\x93NUMPY";
/// NumPy itself refuses more than 10,000.
const LONGEST_HEADER: usize = 1 << 20;

/// A plain array, or one member of a structured one.
pub(super) struct ArrayColumn {
    pub field: Field,
    /// `None` for an array with no axis.
    pub rows: Option<u64>,
    file: Arc<DataFile>,
    element: TypeStr,
    size: usize,
    dims: Dims,
    /// Where the first row starts, and the bytes from there to the next.
    start: u64,
    stride: u64,
    is_fortran: bool,
}

/// The columns of the array in `len` bytes at `start`. A plain array's is called `name`.
pub(super) fn columns(file: &Arc<DataFile>, start: u64, len: u64, name: &str) -> Result<Vec<ArrayColumn>> {
    let (header, header_len) = read_header(file, start)?;
    let dims: Dims = header.shape().iter().map(|&dim| dim as usize).collect();
    let members = match header.dtype() {
        npyz::DType::Record(members) => members.into_iter().map(|member| (member.name, member.dtype)).collect(),
        plain => vec![(name.to_owned(), plain)],
    };
    let item_size = header.dtype().num_bytes().ok_or_else(objects)?;
    let needed = shape::element_count(&dims).and_then(|count| count.checked_mul(item_size)?.checked_add(header_len));
    if needed != Some(len as usize) || item_size == 0 {
        return Err(Error::damaged(format!(
            "an array of the shape {dims:?} does not take the {len} bytes that are there"
        ))
        .with_remedy("copy the file again"));
    }
    if members.len() > 1 && dims.len() > 1 {
        return Err(Error::unsupported("a structured array must have one axis"));
    }
    let is_fortran = header.order() == Order::Fortran && dims.len() > 1;
    let stride = (item_size * if is_fortran { 1 } else { dims.iter().skip(1).product() }) as u64;

    let (mut columns, mut offset) = (Vec::new(), start + header_len as u64);
    for (name, mut dtype) in members {
        let (member_start, mut inner) = (offset, dims.iter().skip(1).copied().collect::<Dims>());
        offset += dtype.num_bytes().ok_or_else(objects)? as u64;
        while let npyz::DType::Array(length, of) = dtype {
            inner.push(length as usize);
            dtype = *of;
        }
        let npyz::DType::Plain(element) = dtype else {
            return Err(Error::unsupported("nested structures are not read").in_field(&name));
        };
        // A nameless member is padding.
        if !name.is_empty() {
            let field = field(&name, &element)
                .map_err(|error| error.in_field(&name))?
                .with_shape(inner.iter().map(|&dim| dim as i64).collect::<Vec<_>>());
            let (rows, size) = (dims.first().map(|&rows| rows as u64), element.num_bytes().ok_or_else(objects)?);
            columns.push(ArrayColumn {
                field,
                rows,
                file: Arc::clone(file),
                element,
                size,
                dims: inner,
                start: member_start,
                stride,
                is_fortran,
            });
        }
    }
    Ok(columns)
}

fn objects() -> Error {
    Error::unsupported("the array holds pickled Python objects, which are never loaded")
        .with_remedy("save numbers or fixed-width text")
}

fn read_header(file: &DataFile, start: u64) -> Result<(NpyHeader, usize)> {
    let bad = |why: &dyn std::fmt::Display| Error::damaged(format!("the header of the array is damaged: {why}"));
    let len = match file.read_up_to(start, 12)?.strip_prefix(MAGIC) {
        Some([1, _, low, high, ..]) => 10 + usize::from(u16::from_le_bytes([*low, *high])),
        Some([2 | 3, _, a, b, c, d]) => 12 + u32::from_le_bytes([*a, *b, *c, *d]) as usize,
        _ => return Err(bad(&"it is not that of a .npy file")),
    };
    let bytes = file.read(start, len.min(LONGEST_HEADER))?;
    // The parser recurses and backtracks on nesting, and multiplies the numbers it finds.
    let depth = bytes[10..].iter().scan(0i32, |depth, byte| {
        *depth += i32::from(b"([{".contains(byte)) - i32::from(b")]}".contains(byte));
        Some(*depth)
    });
    let numbers = |tuple: &[u8]| {
        tuple
            .split(|byte| !byte.is_ascii_digit())
            .filter_map(|digits| str::from_utf8(digits).ok()?.parse::<f64>().ok())
            .map(|dim| dim.max(1.0))
            .product::<f64>()
    };
    if len > LONGEST_HEADER
        || depth.max() > Some(6)
        || bytes[10..].split(|byte| b"()".contains(byte)).any(|tuple| !tuple.contains(&b'\'') && numbers(tuple) > 1e15)
    {
        return Err(bad(&"it is too long, too deep, or describes too much"));
    }
    Ok((NpyHeader::from_reader(&bytes[..]).map_err(|cause| bad(&cause))?, len))
}

fn field(name: &str, element: &TypeStr) -> Result<Field> {
    let bits = element.size_field().saturating_mul(8);
    let dtype = match element.type_char() {
        TypeChar::Bool => Ok(DType::Bool),
        TypeChar::Int | TypeChar::DateTime | TypeChar::TimeDelta => format!("int{bits}").parse(),
        TypeChar::Uint => format!("uint{bits}").parse(),
        TypeChar::Float => format!("float{bits}").parse(),
        TypeChar::UnicodeStr => Ok(DType::String),
        TypeChar::ByteStr | TypeChar::RawData => Ok(DType::Bytes),
        _ => Err(objects()),
    };
    let field =
        Field::new(name, dtype.map_err(|_| Error::unsupported(format!("no field can hold the NumPy type {element}")))?);
    Ok(element.time_units().map_or(field.clone(), |unit| field.with_metadata("unit", unit.to_str())))
}

impl ArrayColumn {
    pub fn value(&self, row: u64) -> Result<Value<'_>> {
        let (start, count) = (self.start + row * self.stride, self.dims.iter().product::<usize>());
        let mut bytes = if self.is_fortran {
            self.gather(start, count)?.into()
        } else {
            self.file.read(start, count * self.size)?
        };
        let dtype = self.field.dtype();
        if self.element.endianness() == Endianness::Big && dtype != DType::Bytes {
            bytes.to_mut().chunks_mut(dtype.size().unwrap_or(4)).for_each(<[u8]>::reverse);
        }
        let items = || (0..count).map(|i| &bytes[i * self.size..][..self.size]);
        let array = match dtype {
            DType::Bytes if self.element.type_char() == TypeChar::RawData => Array::from_byte_strings(items()),
            DType::Bytes => Array::from_byte_strings(
                items().map(|item| &item[..item.iter().rposition(|&byte| byte != 0).map_or(0, |last| last + 1)]),
            ),
            DType::String => Array::from_strings(items().map(utf32).collect::<Result<Vec<_>>>()?),
            DType::Bool => Array::from_elements(bytes.iter().map(|&byte| byte != 0)),
            _ => Array::trusted(dtype, [count][..].into(), Cow::clone(&bytes)),
        };
        Ok(if self.dims.is_empty() { array.element(0).into_owned() } else { array.reshape(&self.dims)?.into() })
    }

    /// A row of a column-major array, in which the first axis varies fastest, in row-major order.
    fn gather(&self, start: u64, count: usize) -> Result<Vec<u8>> {
        let mut bytes = Vec::with_capacity(count * self.size);
        for mut position in 0..count {
            let transposed = self.dims.iter().rfold(0, |transposed, &dim| {
                let index = position % dim;
                position /= dim;
                transposed * dim + index
            });
            bytes.extend_from_slice(
                &self.file.read(start + transposed as u64 * self.rows.unwrap_or(1) * self.size as u64, self.size)?,
            );
        }
        Ok(bytes)
    }
}

fn utf32(item: &[u8]) -> Result<String> {
    let text: Option<String> =
        item.as_chunks().0.iter().map(|unit| char::from_u32(u32::from_le_bytes(*unit))).collect();
    Ok(text.ok_or_else(|| Error::damaged("the text is not valid Unicode"))?.trim_end_matches('\0').to_owned())
}
