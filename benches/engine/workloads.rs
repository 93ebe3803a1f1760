//! The four kinds of dataset that are measured.

use fastrand::Rng;
use mindrecord::{Array, Batch, DType, Field, Schema, Value};

pub const NAMES: [&str; 4] = ["images", "small", "tokens", "table"];

/// The rows of a workload, in memory.
pub fn generate(name: &str) -> Batch {
    let (label, data) = (Field::new("label", DType::Int32), Field::new("data", DType::Bytes));
    let (text, tokens) = (Field::new("name", DType::String), Field::new("tokens", DType::Int32).with_shape([512]));
    let (rows, fields) = match name {
        "images" => (8_000, vec![text, label, data]),
        "small" => (200_000, vec![label, data]),
        "tokens" => (200_000, vec![label, tokens]),
        _ => (1_000_000, vec![label, text, Field::new("score", DType::Float64), Field::new("id", DType::Int64)]),
    };
    let (schema, mut rng) = (Schema::new(fields).expect("a valid schema"), Rng::with_seed(0));
    let mut batch = Batch::new(&schema);
    for row in 0..rows {
        let value = |field: &Field| match field.name() {
            "label" => rng.i32(0..1000).into(),
            "name" => format!("item_{row:08}").into(),
            "score" => rng.f64().into(),
            "id" => Value::Int(row),
            "tokens" => Array::from_elements((0..512).map(|_| rng.i32(0..50_000))).into(),
            _ => {
                let mut bytes = vec![0; if name == "small" { 3072 } else { rng.usize(60_000..160_000) }];
                rng.fill(&mut bytes);
                bytes.into()
            }
        };
        batch.push(&schema.fields().iter().map(value).collect::<Vec<_>>()).expect("a row that fits");
    }
    batch
}
