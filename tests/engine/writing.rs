//! What the writer accepts, refuses and leaves on disk.

use std::fs;

use mindrecord::{Batch, Convert, DType, Dataset, ErrorKind, Field, Reader, Schema, Value, WriteOptions, Writer};

use crate::common::{Folder, column, fails, rows_of, simple_rows, simple_schema, tiny, write};

fn blob_row(id: i64, len: usize) -> Vec<Value<'static>> {
    vec![id.into(), "".into(), vec![id as u8; len].into()]
}

#[test]
fn nothing_appears_before_commit_and_a_dropped_writer_leaves_nothing() {
    let folder = Folder::new();
    let mut writer = tiny().shard_size(100).create(folder.join("new/folder/set"), &simple_schema()).unwrap();
    simple_rows(0..20).iter().for_each(|row| writer.write_values(row).unwrap());
    let visible: Vec<_> =
        fs::read_dir(folder.join("new/folder")).unwrap().map(|entry| entry.unwrap().file_name()).collect();
    assert_eq!(visible, [".mindrecord-tmp"]);
    drop(writer);
    assert_eq!(folder.names(), [""; 0]);
}

#[test]
fn an_existing_set_is_refused_whatever_its_number_of_shards_and_replaced_whole_on_request() {
    for (old, new) in [(1, 1), (1, 3), (3, 1), (12, 2), (2, 12)] {
        let folder = Folder::new();
        let path = folder.join("set");
        write(&tiny().shards(old), &path, &simple_schema(), &simple_rows(0..30));
        fails(tiny().shards(new).create(&path, &simple_schema()), ErrorKind::AlreadyExists, &["set", "--overwrite"]);
        let before = Reader::open(&path).unwrap();
        write(&tiny().shards(new).overwrite(true), &path, &simple_schema(), &simple_rows(50..70));
        assert_eq!(folder.names().len(), 2 * new, "{:?}", folder.names());
        assert_eq!(rows_of(&Reader::open(&path).unwrap()), simple_rows(50..70));
        assert_eq!(rows_of(&before), simple_rows(0..30), "an open reader keeps its rows");
    }
}

#[test]
fn overwriting_spares_neighbours_with_similar_names() {
    let folder = Folder::new();
    write(&tiny(), &folder.join("part0"), &simple_schema(), &simple_rows(0..3));
    write(&tiny().shards(2), &folder.join("other"), &simple_schema(), &simple_rows(0..4));
    write(&tiny().overwrite(true), &folder.join("part"), &simple_schema(), &simple_rows(5..6));
    assert_eq!(Reader::open(folder.join("part0")).unwrap().len(), 3);
    fails(
        tiny().overwrite(true).create(folder.join("other1"), &simple_schema()),
        ErrorKind::AlreadyExists,
        &["a shard of the set \"other\""],
    );
}

#[test]
fn a_second_writer_is_refused_at_once() {
    let folder = Folder::new();
    write(&tiny().shards(2), &folder.join("set"), &simple_schema(), &simple_rows(0..4));
    let first = Writer::append(folder.join("set1")).unwrap();
    fails(Writer::append(folder.join("set0")), ErrorKind::Busy, &["another writer"]);
    fails(tiny().overwrite(true).create(folder.join("set"), &simple_schema()), ErrorKind::Busy, &["another writer"]);
    fails(mindrecord::rename(folder.join("set"), folder.join("new")), ErrorKind::Busy, &[]);
    write(&tiny(), &folder.join("unrelated"), &simple_schema(), &[]);
    drop(first);
    assert_eq!(Writer::append(folder.join("set")).unwrap().commit().unwrap().rows, 4);
}

#[test]
fn shards_are_named_as_mindspore_names_them_and_filled_evenly_in_order() {
    let folder = Folder::new();
    let files = write(&tiny().shards(11), &folder.join("set"), &simple_schema(), &simple_rows(0..25));
    assert!(files[0].ends_with("set00") && files[10].ends_with("set10"));
    let reader = Reader::open(&files[4]).unwrap();
    assert_eq!(reader.part_lengths(), [3, 3, 3, 2, 2, 2, 2, 2, 2, 2, 2]);
    assert_eq!(rows_of(&reader), simple_rows(0..25));
}

#[test]
fn rolling_over_keeps_each_shard_within_its_size() {
    let folder = Folder::new();
    write(&tiny().shard_size(10_000), &folder.join("set"), &simple_schema(), &simple_rows(0..1000));
    let files = Reader::open(folder.join("set")).unwrap().files();
    assert!(files.len() > 4 && files.iter().all(|file| file.data_bytes <= 10_000));
    assert!(files[..files.len() - 1].iter().all(|file| file.data_bytes > 9_900));
}

#[test]
fn a_row_that_does_not_fit_names_row_and_field_and_the_writer_goes_on() {
    let folder = Folder::new();
    let schema =
        Schema::new([Field::new("n", DType::Int8), Field::new("v", DType::Float32).with_shape([-1, 2])]).unwrap();
    let mut writer = tiny().create(folder.join("set"), &schema).unwrap();
    let pairs = |values: &'static [f64]| Value::from(mindrecord::Array::from_slice(values));
    let bad: [(Vec<Value<'_>>, &[&str]); 7] = [
        (vec![128.into(), pairs(&[])], &["row 0", "\"n\"", "expected int8, found 128"]),
        (vec![1.5.into(), pairs(&[])], &["row 1", "\"n\"", "1.5"]),
        (vec!["1".into(), pairs(&[])], &["row 2", "\"n\"", "text"]),
        (vec![Value::Null, pairs(&[])], &["row 3", "missing", "nullable"]),
        (vec![1.into(), pairs(&[1.0])], &["row 4", "\"v\"", "float32[-1,2]"]),
        (vec![1.into(), pairs(&[1.0, 1e300])], &["row 5", "\"v\"", "element 1"]),
        (vec![1.into()], &["row 6", "1 values for 2 fields"]),
    ];
    bad.iter().for_each(|(row, words)| drop(fails(writer.write_values(row), ErrorKind::Mismatch, words)));
    writer.write_values(&[(-128.0).into(), pairs(&[0.5, 2.0])]).unwrap();
    writer.commit().unwrap();
    let reader = Reader::open(folder.join("set")).unwrap();
    assert_eq!((column(&reader, "n"), column(&reader, "v")), ("[-128]".into(), "[[[0.5,2.0]]]".into()));
}

#[test]
fn a_row_larger_than_the_page_grows_the_pages_of_every_shard() {
    let folder = Folder::new();
    let rows =
        [blob_row(0, 10), blob_row(1, 10), blob_row(2, 10), blob_row(3, 48 << 20), blob_row(4, 10), blob_row(5, 10)];
    write(&WriteOptions::new().shards(3).expected_rows(6), &folder.join("set"), &simple_schema(), &rows);
    let reader = Reader::open(folder.join("set")).unwrap();
    assert!(reader.files().iter().all(|file| file.page_size == 64 << 20));
    assert!(rows_of(&reader) == rows && reader.verify().unwrap().is_ok());
}

#[test]
fn a_pinned_page_size_refuses_a_larger_row_at_once() {
    for options in [tiny(), tiny().shards(2)] {
        let folder = Folder::new();
        let mut writer = options.create(folder.join("set"), &simple_schema()).unwrap();
        writer.write_values(&blob_row(0, (32 << 10) - 8)).unwrap();
        fails(writer.write_values(&blob_row(1, (32 << 10) - 7)), ErrorKind::Limit, &["row 1", "pinned"]);
        assert_eq!(writer.commit().unwrap().rows, 1);
    }
}

#[test]
fn a_pinned_header_size_refuses_the_row_that_would_overflow_it_and_an_append_grows_it() {
    let folder = Folder::new();
    let mut writer = tiny().create(folder.join("set"), &simple_schema()).unwrap();
    let fitted = (0..200).take_while(|&id| writer.write_values(&blob_row(id, 20_000)).is_ok()).count() as i64;
    assert!((80..100).contains(&fitted), "{fitted}");
    fails(writer.write_values(&blob_row(0, 20_000)), ErrorKind::Limit, &["header of 16384 bytes"]);
    writer.commit().unwrap();

    let mut writer = Writer::append(folder.join("set")).unwrap();
    (fitted..250).for_each(|id| writer.write_values(&blob_row(id, 20_000)).unwrap());
    writer.commit().unwrap();
    let reader = Reader::open(folder.join("set")).unwrap();
    assert_eq!(reader.files()[0].header_size, 64 << 10);
    assert!(rows_of(&reader) == (0..250).map(|id| blob_row(id, 20_000)).collect::<Vec<_>>());
}

#[test]
fn a_pinned_header_too_small_for_the_schema_fails_before_any_row() {
    let folder = Folder::new();
    fails(
        tiny().description("x".repeat(20_000)).create(folder.join("set"), &simple_schema()),
        ErrorKind::Limit,
        &["header"],
    );
    assert_eq!(folder.names(), [""; 0]);
}

#[test]
fn no_file_ends_in_a_word_that_mindspore_takes_for_a_trailer() {
    for (ending, compact) in [("ENCRYPT", false), ("HASH", true)] {
        let folder = Folder::new();
        let (path, schema) =
            (folder.join(&format!("a{ending}")), Schema::new([Field::new("text", DType::String)]).unwrap());
        write(&tiny().compact(compact).index(["text"]), &path, &schema, &[vec![ending.into()]]);
        for _ in 0..2 {
            assert!(folder.contents().iter().all(|(_, bytes)| !bytes.ends_with(ending.as_bytes())));
            let mut writer = Writer::append(&path).unwrap();
            writer.write_values(&[ending.into()]).unwrap();
            writer.commit().unwrap();
        }
        let report = Reader::open(&path).unwrap().verify().unwrap();
        assert!(report.is_ok() && report.rows == 3, "{report:?}");
    }
}

#[test]
fn the_default_index_has_the_integer_scalars_that_can_be_indexed() {
    let folder = Folder::new();
    let integers = ["label", "Label", "1st", "inc", "my id"].map(|name| Field::new(name, DType::Int32));
    let others = [
        Field::new("score", DType::Float32),
        Field::new("name", DType::String),
        Field::new("tokens", DType::Int32).with_shape([-1]),
    ];
    let schema = Schema::new(integers.into_iter().chain(others)).unwrap();
    write(&tiny(), &folder.join("set"), &schema, &[]);
    assert_eq!(Reader::open(folder.join("set")).unwrap().index_fields(), ["label", "my id"]);
    for (fields, word) in [
        (&["1st"][..], "digit"),
        (&["label", "Label"], "case"),
        (&["inc"], "case"),
        (&["tokens"], "scalar"),
        (&["nope"], "no field"),
    ] {
        fails(
            tiny().index(fields.iter().copied()).create(folder.join("other"), &schema),
            ErrorKind::InvalidArgument,
            &[word],
        );
    }
}

#[test]
fn a_thousand_and_more_fields_are_written_with_as_many_indexed_as_fit() {
    let folder = Folder::new();
    let schema = Schema::new((0..1200).map(|i| Field::new(format!("f{i}"), DType::Int32))).unwrap();
    let rows = vec![(0..1200).map(Value::from).collect::<Vec<_>>(); 3];
    write(&WriteOptions::new().compact(true), &folder.join("set"), &schema, &rows);
    let reader = Reader::open(folder.join("set")).unwrap();
    assert!(reader.index_fields().len() == 996 && rows_of(&reader) == rows && reader.verify().unwrap().is_ok());
}

#[test]
fn the_compact_layout_has_no_holes() {
    let folder = Folder::new();
    let rows: Vec<_> = (0..40).map(|id| blob_row(id, 9_000)).collect();
    write(&WriteOptions::new().page_size(32 << 10).compact(true), &folder.join("set"), &simple_schema(), &rows);
    let (file, len) =
        (&Reader::open(folder.join("set")).unwrap().files()[0], fs::metadata(folder.join("set")).unwrap().len());
    assert!(file.header_size < 4096 && len < file.header_size + file.data_bytes + 15 * 256, "{len} {file:?}");
}

#[test]
fn senseless_options_and_names_are_refused() {
    let folder = Folder::new();
    let new = WriteOptions::new;
    for options in [
        new().shards(0),
        new().shards(5000),
        new().shards(2).shard_size(9),
        new().page_size(1000),
        new().header_size(16386),
    ] {
        fails(options.create(folder.join("set"), &simple_schema()), ErrorKind::InvalidArgument, &[]);
    }
    for name in ["a;b", "set.db", " set", "", "new/"] {
        fails(Writer::create(folder.join(name), &simple_schema()), ErrorKind::InvalidArgument, &["name a file"]);
    }
    assert_eq!(folder.names(), [""; 0]);
}

#[test]
fn rows_and_batches_are_matched_by_name() {
    let folder = Folder::new();
    let mut batch = Batch::new(&simple_schema());
    simple_rows(0..3).iter().for_each(|row| batch.push(row).unwrap());
    let reordered = (&batch).select(["data", "id", "name"]).unwrap();
    let mut writer = tiny().create(folder.join("set"), &simple_schema()).unwrap();
    writer.write_batch(&reordered.take(&[0, 1]).unwrap()).unwrap();
    writer.write_row(&reordered.get(2).unwrap()).unwrap();
    fails(
        writer.write_row(&(&batch).select(["id"]).unwrap().get(0).unwrap()),
        ErrorKind::Mismatch,
        &["row 3", "\"name\"", "missing"],
    );
    writer.commit().unwrap();
    assert_eq!(rows_of(&Reader::open(folder.join("set")).unwrap()), simple_rows(0..3));
}

#[test]
fn convert_keeps_order_when_rows_suddenly_grow() {
    let (folder, mut batch) = (Folder::new(), Batch::new(&simple_schema()));
    let rows: Vec<_> = (0..3000).map(|id| blob_row(id, if (2000..2030).contains(&id) { 1 << 20 } else { 1 })).collect();
    rows.iter().for_each(|row| batch.push(row).unwrap());
    Convert::new().threads(3).run(&batch, folder.join("set")).unwrap();
    assert!(rows_of(&Reader::open(folder.join("set")).unwrap()) == rows);
}

#[test]
fn a_cancelled_conversion_leaves_nothing() {
    let (folder, mut batch) = (Folder::new(), Batch::new(&simple_schema()));
    simple_rows(0..500).iter().for_each(|row| batch.push(row).unwrap());
    let stop = |rows| if rows > 0 { std::ops::ControlFlow::Break(()) } else { std::ops::ControlFlow::Continue(()) };
    fails(Convert::new().on_progress(stop).run(&batch, folder.join("set")), ErrorKind::Cancelled, &[]);
    assert_eq!(folder.names(), [""; 0]);
}

#[test]
fn a_commit_that_could_never_finish_fails_before_it_changes_anything() {
    let folder = Folder::new();
    fs::create_dir(folder.join("set.db")).unwrap();
    fails(
        tiny().overwrite(true).create(folder.join("set"), &simple_schema()).unwrap().commit(),
        ErrorKind::AlreadyExists,
        &["set.db", "a folder"],
    );
    fails(tiny().create(folder.join(&"n".repeat(254)), &simple_schema()), ErrorKind::InvalidArgument, &["no room"]);
    assert_eq!(folder.names(), ["set.db"]);
}

#[test]
fn an_unfinished_commit_that_is_stuck_blocks_only_its_own_set() {
    let folder = Folder::new();
    folder.write(".mindrecord-tmp/set/journal", r#"[{"patch": {"staged": "1", "name": "set0", "len": 5}}]"#);
    write(&tiny(), &folder.join("other"), &simple_schema(), &simple_rows(0..3));
    assert_eq!(Reader::open(folder.join("other")).unwrap().len(), 3);
    fails(Reader::open(folder.join("set1")), ErrorKind::NotFound, &["interrupted commit", ".mindrecord-tmp/set"]);
}

#[test]
fn a_set_with_a_ruined_first_shard_and_sqlite_leftovers_is_replaced_whole() {
    let folder = Folder::new();
    write(&tiny().shards(3), &folder.join("set"), &simple_schema(), &simple_rows(0..9));
    ["set0", "set1.db-journal", "set2.db-wal"].iter().for_each(|name| drop(folder.write(name, "")));
    write(&tiny().shards(2).overwrite(true), &folder.join("set"), &simple_schema(), &simple_rows(0..2));
    folder.write("set0.db-journal", "");
    mindrecord::reindex(folder.join("set")).unwrap();
    assert_eq!(folder.names(), ["set0", "set0.db", "set1", "set1.db"]);
}

#[test]
fn writers_of_other_sets_in_one_folder_do_not_clear_each_other_away() {
    let folder = Folder::in_memory();
    let foreign = folder.write(".mindrecord-tmp/theirs/lock", "another machine");
    std::thread::scope(|scope| {
        for name in ["a", "b", "c", "d"].map(|name| folder.join(name)) {
            scope.spawn(move || {
                for n in 0..15 {
                    write(&tiny().overwrite(true), &name, &simple_schema(), &simple_rows([n]));
                    assert_eq!(rows_of(&Reader::open(&name).unwrap()), simple_rows([n]));
                }
            });
        }
    });
    assert_eq!((foreign.exists(), std::fs::read_dir(folder.join(".mindrecord-tmp")).unwrap().count()), (true, 1));
}

#[test]
fn a_file_is_not_replaced_under_a_writer_that_knows_it_by_another_name() {
    let folder = Folder::new();
    write(&tiny(), &folder.join("set1"), &simple_schema(), &simple_rows(0..5));
    let mut appender = WriteOptions::new().append(folder.join("set1")).unwrap();
    appender.write_values(&simple_rows([5])[0]).unwrap();
    let sharded = tiny().shards(2).overwrite(true).create(folder.join("set"), &simple_schema());
    fails(sharded, ErrorKind::Busy, &["set1", "another writer"]);

    write(&tiny(), &folder.join("other"), &simple_schema(), &simple_rows(10..15));
    std::fs::rename(folder.join("other"), folder.join("set1")).unwrap();
    fails(appender.commit(), ErrorKind::Busy, &["set1", "changed"]);
    assert_eq!(rows_of(&crate::common::listening().0.open(folder.join("set1")).unwrap()), simple_rows(10..15));
}

#[test]
fn an_interrupted_commit_is_finished_through_a_wildcard_for_its_folder_and_through_a_link() {
    for path in ["*/set", "link"] {
        let folder = Folder::new();
        for (name, rows) in [("a/set", 0..2), ("new/b/set", 2..4)] {
            write(&tiny(), &folder.join(name), &simple_schema(), &simple_rows(rows));
        }
        std::os::unix::fs::symlink(folder.join("a/set"), folder.join("link")).unwrap();
        folder.write("a/.mindrecord-tmp/set/1", std::fs::read(folder.join("new/b/set")).unwrap());
        folder.write("a/.mindrecord-tmp/set/journal", r#"[{"publish": {"staged": "1", "name": "set"}}]"#);
        if path != "link" {
            std::fs::remove_file(folder.join("a/set")).unwrap();
        }
        assert_eq!(rows_of(&crate::common::listening().0.open(folder.join(path)).unwrap()), simple_rows(2..4));
    }
}

#[test]
fn a_private_set_stays_private() {
    use std::os::unix::fs::PermissionsExt;
    for options in [WriteOptions::new(), WriteOptions::new().key(mindrecord::Key::new([3; 16]).unwrap())] {
        let folder = Folder::new();
        write(&options.clone().compact(true), &folder.join("set"), &simple_schema(), &simple_rows(0..5));
        for name in folder.names() {
            std::fs::set_permissions(folder.join(&name), PermissionsExt::from_mode(0o600)).unwrap();
        }
        let modes =
            || folder.names().into_iter().map(|name| folder.join(&name).metadata().unwrap().permissions().mode());
        let mut appender = options.clone().shard_size(1000).append(folder.join("set")).unwrap();
        simple_rows(5..30).iter().for_each(|row| appender.write_values(row).unwrap());
        assert!(appender.commit().unwrap().files.len() > 1 && modes().all(|mode| mode & 0o777 == 0o600));
        options.reindex(folder.join("set")).unwrap();
        options.rename(folder.join("set"), folder.join("moved")).unwrap();
        assert!(modes().all(|mode| mode & 0o777 == 0o600));
    }
}
