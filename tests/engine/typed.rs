//! The user's own structs as rows.

use std::collections::BTreeMap;

use mindrecord::{DType, Dataset, ErrorKind, Field, Reader, Schema};
use serde::{Deserialize, Serialize};

use crate::common::{Folder, fails, tiny, types};

#[derive(Serialize, Deserialize, PartialEq, Debug, Clone, Default)]
#[serde(rename_all = "lowercase")]
enum Split {
    #[default]
    Train,
    Test,
}

#[derive(Serialize, Deserialize, PartialEq, Debug, Clone, Default)]
struct Id(u64);

#[derive(Serialize, Deserialize, PartialEq, Debug, Clone, Default)]
struct Everything {
    id: Id,
    #[serde(rename = "größe")]
    size: Option<u16>,
    split: Split,
    flags: [bool; 2],
    image: Vec<u8>,
    #[serde(with = "serde_bytes")]
    fast: Vec<u8>,
    rgb: [u8; 3],
    boxes: Vec<[f32; 4]>,
    grid: Vec<Vec<i8>>,
    words: Option<Vec<String>>,
    frames: Vec<Vec<u8>>,
    point: (f64, f64),
}

fn stored<T: Serialize>(folder: &Folder, schema: &Schema, rows: &[T]) -> Reader {
    let mut writer = tiny().create(folder.join("set"), schema).unwrap();
    rows.iter().for_each(|row| writer.write(row).unwrap());
    writer.commit().unwrap();
    Reader::open(folder.join("set")).unwrap()
}

#[test]
fn a_struct_of_every_supported_type_round_trips() {
    let full = Everything {
        id: Id(u64::MAX),
        size: Some(0),
        split: Split::Test,
        flags: [true, false],
        image: vec![0, 255],
        fast: vec![1; 7000],
        rgb: [1, 2, 3],
        boxes: vec![[0.5, 1.0, f32::INFINITY, -3.0]; 2],
        grid: vec![vec![1, -2, 3], vec![4, 5, 6]],
        words: Some(vec!["".into(), "a\0é".into()]),
        frames: vec![vec![], vec![9, 8]],
        point: (0.1, 0.2),
    };
    let rows = [
        full,
        Everything::default(),
        Everything { grid: vec![vec![], vec![]], words: Some(vec![]), ..Everything::default() },
    ];
    let folder = Folder::new();
    let reader = stored(&folder, &Schema::of::<Everything>().unwrap(), &rows);
    let expected = "id:uint64 größe:uint16? split:string flags:bool[2] image:bytes fast:bytes rgb:uint8[3] \
        boxes:float32[-1,4] grid:int8[-1,-1] words:string[-1]? frames:bytes[-1] point:float64[2]";
    assert_eq!(types(&reader), expected);
    assert_eq!(reader.rows().map(|row| row.unwrap().deserialize().unwrap()).collect::<Vec<Everything>>(), rows);
}

#[test]
fn a_struct_may_borrow_flatten_arrays_and_leave_fields_out() {
    #[derive(Serialize)]
    struct Written {
        pixels: Vec<u8>,
        name: &'static str,
        grid: Vec<i32>,
        label: u8,
    }
    #[derive(Deserialize, PartialEq, Debug)]
    struct Read<'a> {
        name: &'a str,
        pixels: &'a [u8],
        grid: Vec<i64>,
    }
    let fields = [
        Field::new("label", DType::Int64),
        Field::new("name", DType::String),
        Field::new("pixels", DType::UInt8).with_shape([2, 2]),
        Field::new("grid", DType::Int32).with_shape([-1, 2]),
    ];
    let folder = Folder::new();
    let reader = stored(
        &folder,
        &Schema::new(fields).unwrap(),
        &[Written { pixels: vec![1, 2, 3, 4], name: "x", grid: vec![5, 6, 7, 8], label: 1 }],
    );
    assert_eq!(reader.get(0).unwrap()["grid"].to_string(), "[[5,6],[7,8]]");
    assert_eq!(reader.read::<Read<'_>>(0).unwrap(), Read { name: "x", pixels: &[1, 2, 3, 4], grid: vec![5, 6, 7, 8] });

    #[derive(Deserialize, Debug)]
    #[expect(dead_code)]
    struct Short {
        grid: [[i32; 2]; 1],
    }
    fails(reader.read::<Short>(0), ErrorKind::Mismatch, &["row 0", "\"grid\"", "longer"]);
    fails(reader.read::<BTreeMap<String, bool>>(0), ErrorKind::Mismatch, &["row 0", "\"label\""]);
    fails(reader.read::<Everything>(0), ErrorKind::Mismatch, &["row 0", "\"id\""]);
}

#[test]
fn a_map_is_a_row_and_what_does_not_fit_is_refused() {
    let folder = Folder::new();
    let schema =
        Schema::new([Field::new("grid", DType::Int32).with_shape([-1, -1]), Field::new("n", DType::Int32).nullable()])
            .unwrap();
    let mut writer = tiny().create(folder.join("set"), &schema).unwrap();
    let cases = [
        (r#"{"grid": [[1], [2, 3]]}"#, "differ in length"),
        (r#"{"grid": [[1], 2]}"#, "differ in length or depth"),
        (r#"{"grid": [1, [2]]}"#, "differ in length or depth"),
        (r#"{"grid": [[null]]}"#, "missing value inside"),
        (r#"{"grid": [[1]], "extra": 1}"#, "no such field"),
        (r#"{"grid": [[1]], "n": {}}"#, "a map"),
        (r#"{"n": 1}"#, "the value is missing"),
        ("[1]", "must be a struct"),
    ];
    for (json, word) in cases {
        fails(writer.write(&serde_json::from_str::<serde_json::Value>(json).unwrap()), ErrorKind::Mismatch, &[word]);
    }
    writer.write(&serde_json::json!({"grid": [[1, 2]]})).unwrap();
    writer.commit().unwrap();
    let reader = Reader::open(folder.join("set")).unwrap();
    assert_eq!(reader.read::<serde_json::Value>(0).unwrap(), serde_json::json!({"grid": [[1, 2]], "n": null}));
}

#[test]
fn types_that_no_field_can_hold_are_named() {
    #[derive(Deserialize)]
    #[expect(dead_code)]
    struct Holder<T> {
        held: T,
    }
    #[derive(Deserialize)]
    #[expect(dead_code)]
    struct Tree(Vec<Tree>);
    fails(Schema::of::<Holder<Holder<u8>>>(), ErrorKind::Mismatch, &["\"held\"", "nested struct"]);
    fails(Schema::of::<Holder<(u8, f32)>>(), ErrorKind::Mismatch, &["\"held\"", "several types"]);
    fails(Schema::of::<Holder<Vec<Option<u8>>>>(), ErrorKind::Mismatch, &["\"held\"", "Option"]);
    fails(Schema::of::<Holder<Tree>>(), ErrorKind::Mismatch, &["\"held\"", "recursive"]);
    fails(Schema::of::<u8>(), ErrorKind::Mismatch, &["struct"]);
}
