//! Sets that were written apart become one.

use std::fs;
use std::os::unix::fs::MetadataExt;

use mindrecord::{DType, Dataset, ErrorKind, Field, Reader, Schema, WriteOptions, Writer, join};

use crate::common::{Folder, fails, listening, rows_of, simple_rows, simple_schema, tiny, write};

fn assert_sound(folder: &Folder, name: &str, ids: impl IntoIterator<Item = i64>) -> Reader {
    let (options, warnings) = listening();
    let reader = options.open(folder.join(name)).unwrap();
    let report = reader.verify().unwrap();
    assert!(rows_of(&reader) == simple_rows(ids) && warnings.lock().unwrap().is_empty());
    assert!(report.is_ok() && report.warnings.is_empty(), "{report:?}");
    reader
}

#[test]
fn the_files_of_the_parts_become_the_shards() {
    let (folder, elsewhere) = (Folder::new(), Folder::new());
    let parts = [folder.join("a"), elsewhere.join("b"), folder.join("empty")];
    let mut files = write(&tiny(), &parts[0], &simple_schema(), &simple_rows(0..2000));
    files.extend(write(&tiny().shards(2), &parts[1], &simple_schema(), &simple_rows(2000..2010)));
    files.extend(write(&tiny(), &parts[2], &simple_schema(), &[]));
    let inodes =
        |files: &[std::path::PathBuf]| files.iter().map(|file| fs::metadata(file).unwrap().ino()).collect::<Vec<_>>();
    let before = inodes(&files);

    let summary = join(&parts, folder.join("set")).unwrap();
    assert_eq!((summary.rows, inodes(&summary.files)), (2010, before));
    assert_eq!((folder.names().len(), elsewhere.names().len()), (8, 0));
    assert_sound(&folder, "set2", 0..2010);
    let mut writer = Writer::append(folder.join("set")).unwrap();
    writer.write_values(&simple_rows([2010])[0]).and_then(|()| writer.commit()).unwrap();
    assert_sound(&folder, "set", 0..2011);
}

#[test]
fn parts_may_have_the_names_of_the_shards_in_any_order() {
    for order in [[0, 1, 2], [2, 0, 1], [0, 2, 1]] {
        let (folder, part) = (Folder::new(), |n: i64| format!("set{n}"));
        (0..3).for_each(|n| drop(write(&tiny(), &folder.join(&part(n)), &simple_schema(), &simple_rows([n]))));
        join(order.map(|n| folder.join(&part(n))), folder.join("set")).unwrap();
        assert_sound(&folder, "set", order);
        assert_eq!(folder.names().len(), 6);
    }
}

#[test]
fn parts_of_other_layouts_and_indexes_get_what_all_can_share() {
    for second in [tiny().page_size(64 << 10), WriteOptions::new().compact(true)] {
        let folder = Folder::new();
        write(&tiny().index(["id", "name"]), &folder.join("a"), &simple_schema(), &simple_rows(0..1500));
        write(&second.index(["name"]), &folder.join("b"), &simple_schema(), &simple_rows(1500..3000));
        join(["a", "b"].map(|name| folder.join(name)), folder.join("set")).unwrap();
        let reader = assert_sound(&folder, "set", 0..3000);
        let sizes: Vec<_> = reader.files().iter().map(|file| (file.header_size, file.page_size)).collect();
        assert_eq!((sizes[0], reader.index_fields()), (sizes[1], vec!["name"]));
    }
}

#[test]
fn what_cannot_be_joined_is_left_as_it_is() {
    let folder = Folder::new();
    ["a", "b", "set"]
        .iter()
        .for_each(|name| drop(write(&tiny(), &folder.join(name), &simple_schema(), &simple_rows([1]))));
    write(&tiny(), &folder.join("odd"), &Schema::new([Field::new("id", DType::Int32)]).unwrap(), &[]);
    write(&tiny().description("other"), &folder.join("told"), &simple_schema(), &[]);
    let (before, attempt) = (folder.contents(), |parts: &[&str], overwrite| {
        mindrecord::WriteOptions::new()
            .overwrite(overwrite)
            .join(parts.iter().map(|name| folder.join(name)), folder.join("set"))
    });
    fails(attempt(&["a", "b"], false), ErrorKind::AlreadyExists, &["set"]);
    fails(attempt(&["a", "odd"], true), ErrorKind::Mismatch, &["odd"]);
    fails(attempt(&["a", "told"], true), ErrorKind::Mismatch, &["told", "description"]);
    fails(attempt(&["a", "a"], true), ErrorKind::InvalidArgument, &["twice"]);
    fails(attempt(&["a", "none"], true), ErrorKind::NotFound, &["none"]);
    fails(attempt(&[], true), ErrorKind::InvalidArgument, &["no parts"]);
    assert!(folder.contents() == before);
    assert_eq!(attempt(&["a", "b"], true).unwrap().rows, 2);
    assert_eq!(Reader::open(folder.join("set")).unwrap().len(), 2);
}
