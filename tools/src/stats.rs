//! What the values of each column are like: ranges, gaps and class counts, in one pass.

use std::collections::HashMap;
use std::sync::Arc;

use indicatif::HumanCount;
use mindrecord::loader::Loader;
use mindrecord::{DType, Dataset, Field, Result, Value};
use serde_json::json;

use crate::terminal;

/// Values are counted for a field that has no class names until it has more than this many.
const MOST_CLASSES: usize = 2000;
/// A field that is not named like a label counts as classes only with so few values.
const FEW_CLASSES: usize = 20;

pub struct Stats {
    pub columns: Vec<ColumnStats>,
    pub bad_rows: u64,
}

impl Stats {
    pub fn of(data: Arc<dyn Dataset>) -> Result<Stats> {
        let mut columns: Vec<ColumnStats> = data.schema().fields().iter().map(ColumnStats::new).collect();
        let (bar, mut loader) = (terminal::progress_bar(data.len()), Loader::new(data, 128).skip_bad_rows(true));
        for step in &mut loader {
            let step = step.inspect_err(|_| bar.finish_and_clear())?;
            for (stats, column) in columns.iter_mut().zip(step.batch.columns()) {
                column.iter().for_each(|value| stats.add(&value));
            }
            bar.inc((step.rows.len() + step.skipped.len()) as u64);
        }
        bar.finish_and_clear();
        Ok(Stats { columns, bad_rows: loader.skipped_rows() })
    }
}

/// Whether the values of a field may be classes.
pub fn is_countable(field: &Field) -> bool {
    let is_discrete = !field.dtype().is_float() && field.dtype() != DType::Bytes;
    is_discrete && (field.is_scalar() || is_label(field) || flag_names(field).is_some())
}

fn is_label(field: &Field) -> bool {
    let name = field.name().to_lowercase();
    let is_named_so = ["label", "class", "category"].iter().any(|word| name.contains(word)) || name == "target";
    !field.classes().is_empty() || is_named_so
}

/// The names of the flags of an array such as CelebA's attributes.
pub fn flag_names(field: &Field) -> Option<Vec<&str>> {
    let names: Vec<&str> = field.metadata().get("names")?.split(' ').collect();
    (field.shape() == [names.len() as i64] && field.dtype().is_integer()).then_some(names)
}

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
enum Class {
    Number(i128),
    Truth(bool),
    Text(String),
}

/// The least, the greatest and the mean of some numbers. Integers stay exact.
#[derive(Default)]
struct Spread {
    integers: Option<(i128, i128)>,
    floats: Option<(f64, f64)>,
    mean: f64,
    count: u64,
}

impl Spread {
    fn add_integer(&mut self, number: i128) {
        self.integers = Some(self.integers.map_or((number, number), |(low, high)| (low.min(number), high.max(number))));
        self.average_in(number as f64);
    }

    fn add_float(&mut self, number: f64) {
        self.floats = Some(self.floats.map_or((number, number), |(low, high)| (low.min(number), high.max(number))));
        self.average_in(number);
    }

    /// With no sum, which could overflow.
    fn average_in(&mut self, number: f64) {
        self.count += 1;
        self.mean += number / self.count as f64 - self.mean / self.count as f64;
    }

    fn as_json(&self) -> serde_json::Value {
        let ends = self
            .integers
            .map(|(low, high)| (json!(low), json!(high)))
            .or(self.floats.map(|(low, high)| (json!(low), json!(high))));
        ends.map_or(json!(null), |(low, high)| json!({"min": low, "max": high, "mean": self.mean}))
    }

    fn describe(&self, unit: &str, with_mean: bool) -> Option<String> {
        let ends = self.integers.map(|(low, high)| (low.to_string(), high.to_string()));
        Some(match ends.or(self.floats.map(|(low, high)| (short(low), short(high))))? {
            (low, high) if low == high => {
                format!("{low}{}", if low == "1" { unit.trim_end_matches('s') } else { unit })
            }
            (low, high) if !with_mean => format!("{low} to {high}{unit}"),
            (low, high) => format!("{low} to {high}{unit}, mean {}", short(self.mean)),
        })
    }
}

/// Five digits.
fn short(number: f64) -> String {
    let rounded: f64 = format!("{number:.4e}").parse().unwrap_or(number);
    format!("{rounded:?}").trim_end_matches(".0").to_owned()
}

pub struct ColumnStats {
    pub field: Field,
    rows: u64,
    missing: u64,
    /// Rows of no text, bytes or elements.
    empty: u64,
    not_finite: u64,
    numbers: Spread,
    sizes: Spread,
    /// `None` if the field is not countable, or has too many values.
    counts: Option<HashMap<Class, u64>>,
}

impl ColumnStats {
    fn new(field: &Field) -> Self {
        let (numbers, sizes, counts) = (Spread::default(), Spread::default(), is_countable(field).then(HashMap::new));
        ColumnStats { field: field.clone(), rows: 0, missing: 0, empty: 0, not_finite: 0, numbers, sizes, counts }
    }

    fn add(&mut self, value: &Value<'_>) {
        self.rows += 1;
        let size = match value {
            Value::Null => return self.missing += 1,
            Value::Str(text) => Some(text.chars().count()),
            Value::Bytes(bytes) => Some(bytes.len()),
            Value::Array(array) => Some(array.len()),
            _ => None,
        };
        size.inspect(|&size| self.sizes.add_integer(size as i128));
        self.empty += u64::from(size == Some(0));
        let Some(array) = value.as_array() else { return self.add_element(value) };
        match flag_names(&self.field).zip(self.counts.as_mut()) {
            Some((names, counts)) => {
                for (name, flag) in names.into_iter().zip(array.iter()) {
                    *counts.entry(Class::Text(name.to_owned())).or_default() += u64::from(flag.as_i64() != Some(0));
                }
            }
            None => array.iter().for_each(|element| self.add_element(&element)),
        }
    }

    fn add_element(&mut self, value: &Value<'_>) {
        let class = match (value, value.as_f64()) {
            (&Value::Int(number), _) => Class::Number(number.into()),
            (&Value::UInt(number), _) => Class::Number(number.into()),
            (&Value::Bool(truth), _) => Class::Truth(truth),
            (Value::Str(text), _) if self.counts.is_some() => Class::Text(text.to_string()),
            (_, Some(number)) if number.is_finite() => return self.numbers.add_float(number),
            (_, number) => return self.not_finite += u64::from(number.is_some()),
        };
        if let Class::Number(number) = class {
            self.numbers.add_integer(number);
        }
        let Some(counts) = &mut self.counts else { return };
        *counts.entry(class).or_default() += 1;
        if counts.len() > MOST_CLASSES + self.field.classes().len() {
            self.counts = None;
        }
    }

    /// Each class with its name and count, in the order of their values, if the field evidently holds classes.
    pub fn classes(&self) -> Option<Vec<(serde_json::Value, String, u64)>> {
        let mut counts = self.counts.clone()?;
        let is_few = (1..=FEW_CLASSES).contains(&counts.len()) && 2 * counts.len() as u64 <= self.rows - self.missing;
        self.field.classes().keys().for_each(|&number| _ = counts.entry(Class::Number(number.into())).or_default());
        let mut counts: Vec<(Class, u64)> = counts.into_iter().collect();
        counts.sort();
        let name = |(class, count)| match class {
            Class::Number(number) => {
                let name = i64::try_from(number).ok().and_then(|number| self.field.classes().get(&number));
                (json!(number), name.cloned().unwrap_or_else(|| number.to_string()), count)
            }
            Class::Truth(truth) => (json!(truth), truth.to_string(), count),
            Class::Text(text) => (json!(text), if text.is_empty() { "\"\"".to_owned() } else { text }, count),
        };
        let is_evident = is_few || is_label(&self.field) || flag_names(&self.field).is_some();
        (is_evident && !counts.is_empty()).then(|| counts.into_iter().map(name).collect())
    }

    pub fn as_json(&self) -> serde_json::Value {
        let class = |(value, name, count)| json!({"value": value, "name": name, "count": count});
        json!({
            "name": self.field.name(),
            "missing": self.missing,
            "empty": self.empty,
            "not_finite": self.not_finite,
            "values": self.numbers.as_json(),
            "sizes": self.sizes.as_json(),
            "classes": self.classes().map(|classes| classes.into_iter().map(class).collect::<Vec<_>>()),
        })
    }

    /// The ranges and gaps in a line.
    pub fn describe(&self) -> String {
        let unit = match self.field.dtype() {
            _ if !self.field.is_scalar() => " elements",
            DType::String => " characters",
            _ => " bytes",
        };
        let sizes = self.sizes.describe(unit, true).filter(|_| self.field.is_scalar() || self.field.is_ragged());
        let gaps = [(self.missing, "missing"), (self.empty, "empty"), (self.not_finite, "NaN or infinite")];
        let gaps = gaps
            .into_iter()
            .filter(|(count, _)| *count > 0)
            .map(|(count, what)| format!("{} {what}", HumanCount(count)));
        self.numbers
            .describe("", self.classes().is_none())
            .into_iter()
            .chain(sizes)
            .chain(gaps)
            .collect::<Vec<_>>()
            .join("; ")
    }
}
