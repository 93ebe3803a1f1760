//! Arrays, batches and schemas in memory.

use mindrecord::ndarray::array;
use mindrecord::{Array, Batch, DType, Dataset, ErrorKind, Field, Schema, Value};

use crate::common::fails;

#[test]
fn arrays_convert_to_and_from_ndarray_in_any_layout() {
    let matrix = array![[1i16, 2, 3], [4, 5, 6]];
    let (borrowed, transposed) = (Array::from(matrix.view()), Array::from(matrix.t()));
    assert_eq!(borrowed.as_le_bytes().as_ptr(), matrix.as_ptr().cast());
    assert_eq!(transposed.to_vec::<i16>().unwrap(), [1, 4, 2, 5, 3, 6]);
    assert_eq!(transposed.to_ndarray::<i16>().unwrap(), matrix.t().into_dyn());
    fails(borrowed.to_vec::<u16>(), ErrorKind::Mismatch, &["int16, not uint16"]);
    fails(borrowed.reshape(&[4, 2]), ErrorKind::Mismatch, &["6 elements"]);
    fails(Array::from_le_bytes(DType::Bool, &[1], vec![2]), ErrorKind::Mismatch, &["bool"]);
    fails(Array::from_le_bytes(DType::Int32, &[usize::MAX, 2], vec![]), ErrorKind::Mismatch, &["0 bytes"]);
}

#[test]
fn a_batch_stacks_fixed_shapes_and_gives_offsets_for_the_rest() {
    let fields = [
        Field::new("fixed", DType::Float32).with_shape([2]).nullable(),
        Field::new("ragged", DType::Int64).with_shape([-1, 2]),
        Field::new("text", DType::String),
    ];
    let mut batch = Batch::new(&Schema::new(fields).unwrap());
    batch.push(&[array![1.0f32, 2.0].into(), array![[1, 2], [3, 4]].into(), "ab".into()]).unwrap();
    fails(batch.push(&[Value::Null, array![[9, 9]].into(), 5.into()]), ErrorKind::Mismatch, &["\"text\""]);
    batch.push(&[Value::Null, array![[5, 6]].into(), "c".into()]).unwrap();

    let [fixed, ragged, text] = batch.columns() else { panic!("three columns") };
    assert_eq!(fixed.as_ndarray::<f32>().unwrap(), array![[1.0, 2.0], [0.0, 0.0]].into_dyn());
    assert_eq!(fixed.missing(), Some(&[false, true][..]));
    assert_eq!((ragged.row_offsets().unwrap(), ragged.row_shapes().unwrap()), (&[0, 4, 6][..], &[2, 2, 1, 2][..]));
    fails(ragged.as_ndarray::<i64>(), ErrorKind::Mismatch, &["row_offsets"]);
    assert_eq!((text.as_le_bytes(), text.item_offsets().unwrap()), (&b"abc"[..], &[0, 2, 3][..]));
    assert_eq!(batch.len(), 2);

    let address = ragged.as_slice::<i64>().unwrap().as_ptr();
    let taken = batch.into_columns().swap_remove(1).into_vec::<i64>().unwrap();
    assert_eq!((taken.as_ptr(), &taken[..]), (address, &[1, 2, 3, 4, 5, 6][..]));
}

#[test]
fn values_display_as_the_json_of_cat() {
    let floats = Value::from(array![0.1f32, f32::NAN, f32::INFINITY, f32::NEG_INFINITY]);
    assert_eq!(floats.to_string(), r#"[0.10000000149011612,"NaN","Infinity","-Infinity"]"#);
    assert_eq!(Value::from(Array::from_byte_strings(["hi", ""])).to_string(), r#"["aGk=",""]"#);
    assert_eq!(Value::from(Array::from_slice::<u8>(&[]).reshape(&[2, 0]).unwrap()).to_string(), "[[],[]]");
}

#[test]
fn senseless_schemas_are_refused() {
    let field = |shape: &[i64]| Field::new("a", DType::Int8).with_shape(shape);
    fails(Schema::new([]), ErrorKind::InvalidArgument, &["at least one"]);
    fails(Schema::new([field(&[]), field(&[2])]), ErrorKind::InvalidArgument, &["\"a\"", "twice"]);
    fails(Schema::new([field(&[-2])]), ErrorKind::InvalidArgument, &["below -1"]);
    fails(Schema::new([field(&[1 << 40, 1 << 40])]), ErrorKind::Limit, &["(row_bytes)"]);
    fails(Schema::new([field(&[1; 33])]), ErrorKind::Limit, &["limit of 32"]);
}
