use mindrecord::ndarray::{arr0, array, s};
use mindrecord::{Batch, Convert, DType, Dataset, ErrorKind, Field, FromFn, Reader, Schema, Slices, Value};

use crate::cat;
use crate::common::{Folder, column, fails, rows_of, simple_rows, simple_schema, tiny, types};

#[test]
fn arrays_of_any_layout_are_columns() {
    let (grid, labels) = (array![[1u16, 2], [3, 4], [5, 6]], array![true, false, false]);
    let data = Slices::new([("x", grid.t().into()), ("y", labels.slice(s![..;-2]).into())]).unwrap();
    assert_eq!(types(&data), "x:uint16[3] y:bool");
    assert_eq!(cat(&data).unwrap(), "{\"x\":[1,3,5],\"y\":false}\n{\"x\":[2,4,6],\"y\":true}");
    fails(data.get(2), ErrorKind::OutOfRange, &["row 2"]);
    fails(
        Slices::new([("x", grid.t().into()), ("y", labels.view().into())]),
        ErrorKind::Mismatch,
        &["\"y\"", "3 rows"],
    );
    fails(Slices::new([("x", arr0(1u8).into())]), ErrorKind::Mismatch, &["no axis"]);
}

#[test]
fn a_closure_runs_only_for_the_rows_asked_for_and_its_values_are_checked() {
    let schema = Schema::new([Field::new("n", DType::UInt8)]).unwrap();
    let data = FromFn::new(&schema, 1 << 40, |row| Ok(vec![Value::from(row); if row == 7 { 2 } else { 1 }]));
    assert_eq!(column(&(&data).subset([255, 3]).unwrap(), "n"), "[255,3]");
    fails(data.get(256), ErrorKind::Mismatch, &["row 256", "uint8"]);
    fails(data.get(7), ErrorKind::Mismatch, &["row 7", "2 values for 1"]);
}

#[test]
fn an_iterator_of_rows_converts() {
    let (folder, data) =
        (Folder::new(), Batch::from_rows(&simple_schema(), (0..9).flat_map(|id| simple_rows([id]))).unwrap());
    Convert::new().write_options(tiny()).run(&data, folder.join("set")).unwrap();
    assert!(rows_of(&Reader::open(folder.join("set")).unwrap()) == simple_rows(0..9));
}
