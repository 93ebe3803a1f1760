//! `rename`, and the names that headers and indexes hold afterwards.

use std::fs;
use std::os::unix::fs::MetadataExt;

use mindrecord::{ErrorKind, Reader, WriteOptions, rename};

use crate::common::{Folder, fails, rows_of, simple_rows, simple_schema, tiny, write};

/// A report without warnings means that headers and indexes name the files rightly.
fn assert_sound(path: &std::path::Path, ids: std::ops::Range<i64>) {
    let reader = Reader::open(path).unwrap();
    let report = reader.verify().unwrap();
    assert!(report.is_ok() && report.warnings.is_empty(), "{report:?}");
    assert_eq!(rows_of(&reader), simple_rows(ids));
}

#[test]
fn a_renamed_set_is_the_set_written_under_that_name_and_no_row_is_copied() {
    let (folder, direct) = (Folder::new(), Folder::new());
    write(&tiny().shards(2), &folder.join("a long old name"), &simple_schema(), &simple_rows(0..9));
    write(&tiny().shards(2), &direct.join("new"), &simple_schema(), &simple_rows(0..9));
    let inode = fs::metadata(folder.join("a long old name1")).unwrap().ino();
    rename(folder.join("a long old name0"), folder.join("new")).unwrap();
    assert_eq!(folder.names(), ["new0", "new0.db", "new1", "new1.db"]);
    assert!(fs::read(folder.join("new1")).unwrap() == fs::read(direct.join("new1")).unwrap());
    assert_eq!(fs::metadata(folder.join("new1")).unwrap().ino(), inode);
    assert_sound(&folder.join("new"), 0..9);
}

#[test]
fn a_compact_set_takes_a_name_longer_than_its_header_has_room_for() {
    let (folder, name) = (Folder::new(), "n".repeat(200));
    write(&WriteOptions::new().compact(true).shards(3), &folder.join("a"), &simple_schema(), &simple_rows(0..9));
    rename(folder.join("a"), folder.join(&name)).unwrap();
    assert_sound(&folder.join(&name), 0..9);
    assert!(fs::metadata(folder.join(&format!("{name}0"))).unwrap().len() < 4096);
}

#[test]
fn a_set_moves_into_a_folder_and_over_another_only_on_request() {
    let (from, to) = (Folder::new(), Folder::new());
    write(&tiny().shards(2), &from.join("set"), &simple_schema(), &simple_rows(0..9));
    write(&tiny().shards(3), &to.join("set"), &simple_schema(), &simple_rows(20..29));
    fails(rename(from.join("set"), to.path()), ErrorKind::AlreadyExists, &["exists"]);
    assert_sound(&from.join("set"), 0..9);
    mindrecord::WriteOptions::new().overwrite(true).rename(from.join("set"), to.path()).unwrap();
    assert_eq!((from.names().len(), to.names().len()), (0, 4));
    assert_sound(&to.join("set"), 0..9);
}

#[test]
fn renaming_to_the_same_name_mends_a_set_renamed_by_hand() {
    let folder = Folder::new();
    write(&tiny().shards(2), &folder.join("a"), &simple_schema(), &simple_rows(0..9));
    folder.names().iter().for_each(|name| fs::rename(folder.join(name), folder.join(&name.replace('a', "b"))).unwrap());
    assert!(Reader::open(folder.join("b")).unwrap().verify().unwrap().warnings[0].contains("mindrecord mv"));
    rename(folder.join("b0"), folder.join("b0")).unwrap();
    rename(folder.join("b0"), folder.join("b")).unwrap();
    assert_eq!(folder.names(), ["b0", "b0.db", "b1", "b1.db"]);
    assert_sound(&folder.join("b"), 0..9);
}
