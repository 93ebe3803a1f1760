//! Counts of the distinct values of one field.

use std::collections::BTreeMap;
use std::ops::Range;

use super::scalar_column;
use crate::{DType, Dataset, Result, Schema, Value, conform};

pub(crate) struct Tally {
    pub column: usize,
    dtype: DType,
    missing: u64,
    /// Keyed so that the keys sort as the numbers do.
    numbers: BTreeMap<i128, (Value<'static>, u64)>,
    texts: BTreeMap<String, u64>,
}

impl Tally {
    pub fn new(schema: &Schema, field: &str) -> Result<Self> {
        let column = scalar_column(schema, field)?;
        let dtype = schema.fields()[column].dtype();
        Ok(Tally { column, dtype, missing: 0, numbers: BTreeMap::new(), texts: BTreeMap::new() })
    }

    pub fn add(&mut self, value: &Value<'_>, count: u64) {
        if let Some(text) = value.as_str() {
            match self.texts.get_mut(text) {
                Some(total) => *total += count,
                None => _ = self.texts.insert(text.to_owned(), count),
            }
        } else if let Some(number) = conform::number(value, self.dtype) {
            self.numbers.entry(sort_key(&number)).or_insert((number, 0)).1 += count;
        } else {
            self.missing += count;
        }
    }

    pub fn scan<D: Dataset + ?Sized>(&mut self, data: &D, rows: Range<u64>) -> Result<()> {
        let mut values = Vec::new();
        for row in rows {
            data.read_row(row, &[self.column], &mut values)?;
            values.drain(..).for_each(|value| self.add(&value, 1));
        }
        Ok(())
    }

    pub fn finish(self) -> Vec<(Value<'static>, u64)> {
        let missing = (self.missing > 0).then_some((Value::Null, self.missing));
        let texts = self.texts.into_iter().map(|(text, count)| (text.into(), count));
        missing.into_iter().chain(self.numbers.into_values()).chain(texts).collect()
    }
}

/// All NaNs share the last key, and both zeros share one.
fn sort_key(number: &Value<'_>) -> i128 {
    match number.as_f64() {
        Some(float) if float.is_nan() => i128::MAX,
        Some(float) => i128::from(float.abs().to_bits()) * if float < 0.0 { -1 } else { 1 },
        None => number.as_integer().unwrap_or((number.as_bool() == Some(true)).into()),
    }
}
