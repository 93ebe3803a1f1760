//! Holds the worked example of `format-spec/` to the real bytes, and stored files to their rows.

use std::fs;
use std::path::Path;

use mindrecord::{Array, DType, Dataset, Field, Reader, Schema, Value, WriteOptions};

use crate::common::{Folder, Rows, rows_of, write};

fn example() -> (Schema, Rows) {
    let fields = [
        Field::new("label", DType::UInt8).nullable(),
        Field::new("tokens", DType::Int32).with_shape([-1]),
        Field::new("image", DType::Bytes),
    ];
    let first = vec![200.into(), Array::from_elements([3, -400, 90_000]).into(), b"ok"[..].into()];
    (Schema::new(fields).unwrap(), vec![first, vec![Value::Null, Array::from_elements([0; 0]).into(), b""[..].into()]])
}

/// The content of the fenced block that follows `heading`.
fn block<'a>(page: &'a str, heading: &str) -> &'a str {
    let fenced = page.split_once(heading).expect(heading).1.split("```").nth(1).unwrap();
    fenced.split_once('\n').unwrap().1
}

#[test]
fn the_worked_example_is_what_the_writer_writes() {
    let page = include_str!("../../format-spec/example.md");
    let ((schema, rows), folder) = (example(), Folder::new());
    write(&WriteOptions::new().compact(true), &folder.join("example"), &schema, &rows);

    let json: String = block(page, "## Header").lines().map(str::trim).collect();
    let mut expected = [&(json.len() as u64).to_le_bytes()[..], json.as_bytes()].concat();
    for line in block(page, "## Pages").lines() {
        let mut words = line.split('|').next().unwrap().split_whitespace().peekable();
        if let Some(offset) = words.next_if(|word| word.starts_with('@')) {
            expected.resize(offset[1..].parse().unwrap(), 0);
        }
        expected.extend(words.map(|byte| u8::from_str_radix(byte, 16).unwrap()));
    }
    assert_eq!(
        fs::read(folder.join("example")).unwrap().escape_ascii().to_string(),
        expected.escape_ascii().to_string()
    );

    let db = rusqlite::Connection::open(folder.join("example.db")).unwrap();
    let mut select = db.prepare("SELECT * FROM INDEXES").unwrap();
    let as_line = |row: &rusqlite::Row<'_>| {
        Ok((0..12).map(|i| row.get::<_, i64>(i).unwrap().to_string()).collect::<Vec<_>>().join(" "))
    };
    let entries: Vec<String> = select.query_map([], as_line).unwrap().map(Result::unwrap).collect();
    let documented =
        block(page, "## Index").lines().skip(1).map(|line| line.split_whitespace().collect::<Vec<_>>().join(" "));
    assert_eq!(entries, documented.collect::<Vec<_>>());
}

#[test]
fn files_of_extension_version_1_still_open_whole() {
    let reader = Reader::open(Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/v1/example")).unwrap();
    assert_eq!((reader.schema().clone(), rows_of(&reader)), example());
    let report = reader.verify().unwrap();
    assert!(report.is_ok() && report.warnings.is_empty() && report.unchecked_rows == 0, "{report:?}");
}

#[test]
fn encrypted_files_of_extension_version_1_still_open_whole() {
    let options = mindrecord::ReadOptions::new().key(mindrecord::Key::new("sixteen letters!").unwrap());
    let reader = options.open(Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/v1/encrypted")).unwrap();
    assert_eq!((reader.schema().clone(), rows_of(&reader)), example());
    assert!(reader.is_encrypted() && reader.verify().unwrap().is_ok());
}
