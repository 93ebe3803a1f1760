//! Seeded schemas and rows that reach every corner of the data model.

use fastrand::Rng;
use mindrecord::DType::*;
use mindrecord::{Array, DType, Field, Schema, Value, f16};

const DTYPES: [DType; 14] =
    [Bool, Int8, Int16, Int32, Int64, UInt8, UInt16, UInt32, UInt64, Float16, Float32, Float64, String, Bytes];
const NAMES: [&str; 16] = [
    "label",
    "Label",
    "id",
    "INC",
    "1st",
    "a b",
    "a_b",
    "a/b",
    "名字",
    "",
    "x",
    "x__null",
    "x__shape",
    "ROW_ID",
    "#",
    "\"; DROP--`",
];
const SHAPES: [&[i64]; 9] = [&[], &[], &[], &[-1], &[3], &[-1, 2], &[-1, -1], &[2, -1, 0], &[2, 1, 2]];
const TEXTS: [&str; 9] = ["", "a", "b", "a\0b", "ENCRYPT", "HASH", "'; --", "héllo 世界 🎉", "007"];

pub fn schema(rng: &mut Rng) -> Schema {
    let mut names = NAMES;
    rng.shuffle(&mut names);
    let count = rng.usize(1..8);
    let field = |name: &&str| {
        let field = Field::new(*name, rng.choice(DTYPES).unwrap()).with_shape(rng.choice(SHAPES).unwrap());
        if rng.u8(..4) == 0 { field.nullable() } else { field }
    };
    Schema::new(names[..count].iter().map(field)).unwrap()
}

pub fn rows(rng: &mut Rng, schema: &Schema, count: usize) -> super::Rows {
    (0..count).map(|_| schema.fields().iter().map(|field| value(rng, field)).collect()).collect()
}

pub fn value(rng: &mut Rng, field: &Field) -> Value<'static> {
    if field.is_nullable() && rng.u8(..4) == 0 {
        return Value::Null;
    }
    let dims: Vec<usize> =
        field.shape().iter().map(|&dim| if dim < 0 { rng.usize(..5) } else { dim as usize }).collect();
    let elements = 0..dims.iter().product();
    let flat = match field.dtype() {
        String => Array::from_strings(elements.map(|_| rng.choice(TEXTS).unwrap())),
        Bytes => Array::from_byte_strings(elements.map(|_| bytes(rng))),
        dtype => {
            let data: Vec<u8> = elements
                .clone()
                .flat_map(|_| number(rng, dtype).to_le_bytes().into_iter().take(dtype.size().unwrap()))
                .collect();
            Array::from_le_bytes(dtype, &[elements.len()], data).unwrap()
        }
    };
    if field.is_scalar() { flat.get(0).unwrap().into_owned() } else { flat.reshape(&dims).unwrap().into() }
}

fn bytes(rng: &mut Rng) -> Vec<u8> {
    let mut bytes = vec![0; rng.choice([0, 1, 30, 900]).unwrap()];
    rng.fill(&mut bytes);
    bytes
}

/// The bits of a number.
fn number(rng: &mut Rng, dtype: DType) -> u64 {
    let float = rng
        .choice([0.0, -0.0, 1.0, 0.1, -2.5, f64::NAN, f64::INFINITY, f64::NEG_INFINITY, 3e-8, 1e19, 0.1 + 0.2])
        .unwrap();
    match dtype {
        Bool => rng.u64(..2),
        Float16 => f16::from_f64(float).to_bits().into(),
        Float32 => (float as f32).to_bits().into(),
        Float64 => float.to_bits(),
        _ if rng.bool() => rng.i64(-2..3) as u64,
        _ => (rng.i64(..) >> rng.u32(..64)) as u64,
    }
}
