//! Each byte of a small set changed in turn, and each length cut to: the right rows, or an error that says where.

use std::fs;
use std::path::Path;

use mindrecord::{Array, DType, Dataset, Error, Field, Key, ReadOptions, Repair, Schema, Value, WriteOptions};

use crate::common::{Folder, Rows, listening, rows_of, write};

fn rows() -> Rows {
    let row = |n: i32| {
        let tokens = Array::from_elements((0..n).map(|token| token * 100));
        vec![
            (n % 3).into(),
            format!("n{n}").into(),
            (f64::from(n) / 2.0).into(),
            tokens.into(),
            vec![n as u8; 3].into(),
        ]
    };
    (0..5).map(row).collect()
}

fn small_set(options: WriteOptions) -> Folder {
    let fields = [("label", DType::Int32), ("name", DType::String), ("score", DType::Float64)];
    let blobs = [Field::new("tokens", DType::Int32).with_shape([-1]), Field::new("data", DType::Bytes)];
    let schema = Schema::new(fields.map(|(name, dtype)| Field::new(name, dtype)).into_iter().chain(blobs)).unwrap();
    let folder = Folder::in_memory();
    write(&options.compact(true).index(["label", "name"]), &folder.join("set"), &schema, &rows());
    folder
}

/// Reads in every way, and returns the number of errors.
fn errors_in_reading(options: &ReadOptions, path: &Path, case: &str) -> usize {
    let reader = match options.open(path) {
        Ok(reader) => reader,
        Err(error) => {
            assert_eq!(error.path(), Some(path), "{case}");
            return 1;
        }
    };
    let (rows, mut errors) = (rows(), Vec::<Error>::new());
    assert_eq!(reader.len(), 5, "{case}");
    for (row, expected) in (0..).zip(&rows) {
        let alone = reader.get(row).map(|found| assert_eq!(found.values(), expected, "{case}"));
        let batched = reader.take(&[row]).map(|found| assert_eq!(&rows_of(&found)[0], expected, "{case}"));
        let named =
            (&reader).select(["name"]).unwrap().get(row).map(|found| assert_eq!(found["name"], expected[1], "{case}"));
        let failed = [alone, batched, named].into_iter().filter_map(Result::err);
        errors.extend(failed.inspect(|error| assert_eq!(error.row(), Some(row), "{case}: {error}")));
    }
    for (query, expected) in
        [("label = 1", &[1, 4][..]), ("name >= 'n3' or label = 0", &[0, 3, 4]), ("score < 1", &[0, 1])]
    {
        errors.extend(reader.find(&query.parse().unwrap()).map(|found| assert_eq!(found, expected, "{case}")).err());
    }
    let counts = [(0, 2), (1, 2), (2, 1)].map(|(label, count)| (Value::Int(label), count));
    errors.extend(reader.value_counts("label").map(|found| assert_eq!(found, counts, "{case}")).err());
    errors.iter().for_each(|error| assert!(error.path() == Some(path) && error.row().is_some(), "{case}: {error}"));
    errors.len()
}

/// Calls `test` with the file changed at each byte by each of `masks`, and cut to each length.
fn with_each_damage(file: &Path, masks: &[u8], mut test: impl FnMut(usize, &str)) {
    let sound = fs::read(file).unwrap();
    for at in 0..sound.len() {
        for mask in masks {
            fs::write(file, [&sound[..at], &[sound[at] ^ mask], &sound[at + 1..]].concat()).unwrap();
            test(at, &format!("byte {at} ^ {mask:#x}"));
        }
        fs::write(file, &sound[..at]).unwrap();
        test(at, &format!("cut to {at}"));
    }
}

fn is_verified(options: &ReadOptions, path: &Path) -> bool {
    options.open(path).is_ok_and(|reader| reader.verify().unwrap().is_ok())
}

#[test]
fn in_the_data_file() {
    let (folder, options) = (small_set(WriteOptions::new()), listening().0);
    let (path, sound) = (folder.join("set"), fs::read(folder.join("set")).unwrap());
    assert_eq!(errors_in_reading(&options, &path, "sound"), 0);
    with_each_damage(&path, &[0x01, 0x80, 0xff], |at, case| {
        let errors = errors_in_reading(&options.clone().plain_reads(at % 2 == 0), &path, case);
        // Only padding can change unseen.
        assert!(errors > 0 || (sound[at] == 0 && !case.starts_with("cut")), "{case}");
        assert_eq!(is_verified(&options, &path), errors == 0, "{case}");
    });
}

#[test]
fn in_the_index() {
    let (folder, options) = (small_set(WriteOptions::new()), listening().0);
    with_each_damage(&folder.join("set.db"), &[0x11], |at, case| {
        assert_eq!(errors_in_reading(&options.clone().plain_reads(at % 2 == 0), &folder.join("set"), case), 0);
        assert!(at % 61 > 0 || !is_verified(&options, &folder.join("set")), "{case}");
    });
}

#[test]
fn in_an_encrypted_file() {
    let key = Key::new([1; 32]).unwrap();
    let (folder, options) = (small_set(WriteOptions::new().key(key.clone())), listening().0.key(key));
    fs::remove_file(folder.join("set.db")).unwrap();
    with_each_damage(&folder.join("set"), &[0x04], |at, case| {
        let is_unused_part_of_nonce = (44..48).contains(&at) && !case.starts_with("cut");
        assert_eq!(
            errors_in_reading(&options, &folder.join("set"), case),
            usize::from(!is_unused_part_of_nonce),
            "{case}"
        );
    });
}

#[test]
fn a_repair_saves_every_row_that_a_change_leaves_whole_even_without_the_index() {
    let folder = small_set(WriteOptions::new());
    let (path, mended) = (folder.join("set"), folder.join("mended"));
    let schema = ReadOptions::new().open(&path).unwrap().schema().clone();
    fs::remove_file(folder.join("set.db")).unwrap();
    with_each_damage(&path, &[0x41], |_, case| {
        let repaired = Repair::new().schema(schema.clone()).overwrite(true).run([&path], &mended);
        let Ok(repaired) = repaired else { return assert!(case.starts_with("cut"), "{case}: {repaired:?}") };
        let is_lost = |row: &u64| repaired.lost.iter().any(|loss| loss.rows.as_ref().unwrap().contains(row));
        let expected: Rows = (0..).zip(rows()).filter(|(row, _)| !is_lost(row)).map(|(_, values)| values).collect();
        assert_eq!(rows_of(&ReadOptions::new().open(&mended).unwrap()), expected, "{case}");
        assert!(expected.len() >= 4 || case.starts_with("cut"), "{case}: {repaired:?}");
    });
}
