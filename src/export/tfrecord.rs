//! TFRecord: each field is one feature, flat, and absent where its value is missing.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use bytes::Bytes;

use super::Exporter;
use crate::format::tfrecord::{
    BytesList, Entry, Example, Feature, Features, FloatList, Int64List, List, append_record, shape_feature,
};
use crate::warning::Warnings;
use crate::{DType, Error, Result, Schema, Value, shape};

pub(super) struct TfRecord {
    schema: Schema,
    /// For each column, whether a double has lost digits.
    has_rounded: Vec<AtomicBool>,
}

impl TfRecord {
    pub fn new(schema: Schema) -> Result<Self> {
        let shaped = schema.fields().iter().filter(|field| !shape::follows_from_count(field.shape()));
        if let Some(name) = shaped.map(|field| shape_feature(field.name())).find(|name| schema.find(name).is_some()) {
            return Err(Error::invalid("the name is needed for the shape of another field")
                .in_field(&name)
                .with_remedy("leave it out with --columns"));
        }
        Ok(TfRecord { has_rounded: schema.fields().iter().map(|_| false.into()).collect(), schema })
    }

    fn list<'a>(&self, column: usize, elements: impl Iterator<Item = Value<'a>>) -> List {
        let bytes = |element: Value<'_>| {
            Bytes::copy_from_slice(element.as_str().map(str::as_bytes).or(element.as_bytes()).unwrap_or_default())
        };
        let single = |element: Value<'_>| {
            let double = element.as_f64().unwrap_or_default();
            if f64::from(double as f32) != double && !double.is_nan() {
                self.has_rounded[column].store(true, Relaxed);
            }
            double as f32
        };
        match self.schema.fields()[column].dtype() {
            DType::String | DType::Bytes => List::Bytes(BytesList { values: elements.map(bytes).collect() }),
            dtype if dtype.is_float() => List::Floats(FloatList { values: elements.map(single).collect() }),
            dtype => List::Integers(Int64List {
                values: elements.map(|element| element.number_bits(dtype) as i64).collect(),
            }),
        }
    }
}

impl Exporter for TfRecord {
    fn encode(&self, values: &[Value<'_>], out: &mut Vec<u8>) -> Result<()> {
        let mut entries = Vec::with_capacity(values.len());
        let mut add =
            |name: String, list| entries.push(Entry { name: name.into(), feature: Some(Feature { list: Some(list) }) });
        for (column, (value, field)) in
            values.iter().zip(self.schema.fields()).enumerate().filter(|(_, (value, _))| !value.is_null())
        {
            let list = match value.as_array() {
                None => self.list(column, [value.borrowed()].into_iter()),
                Some(pixels) if pixels.dtype() == DType::UInt8 => {
                    List::Bytes(BytesList { values: vec![Bytes::copy_from_slice(pixels.as_le_bytes())] })
                }
                Some(array) => self.list(column, array.iter()),
            };
            add(field.name().to_owned(), list);
            if let Some(array) = value.as_array().filter(|_| !shape::follows_from_count(field.shape())) {
                add(
                    shape_feature(field.name()),
                    List::Integers(Int64List { values: array.shape().iter().map(|&dim| dim as i64).collect() }),
                );
            }
        }
        append_record(&Example { features: Some(Features { entries }), feature_lists: Bytes::new() }, out);
        Ok(())
    }

    fn report(&self, warnings: &Warnings) {
        for (field, _) in
            self.schema.fields().iter().zip(&self.has_rounded).filter(|(_, has_rounded)| has_rounded.load(Relaxed))
        {
            warnings.warn(format_args!(
                "field {:?} was rounded to float32, the only float of TFRecord; Parquet would keep it whole",
                field.name()
            ));
        }
    }
}
