//! What a repair saves, and what it says is lost.

use std::fs;
use std::ops::Range;
use std::os::unix::fs::FileExt;

use mindrecord::{Dataset, ErrorKind, Key, ReadOptions, Reader, Repair, Repaired, WriteOptions};

use crate::common::{Folder, Rows, fails, replace_bytes, rows_of, simple_rows, simple_schema, tiny, write};

fn set(options: WriteOptions, rows: &Rows) -> Folder {
    let folder = Folder::new();
    write(&options, &folder.join("set"), &simple_schema(), rows);
    folder
}

/// Repairs `name`, and checks that the output has just the rows that are not listed, and that the input is as it was.
fn repair(repair: Repair, folder: &Folder, name: &str, rows: &Rows) -> Repaired {
    let (before, output) = (folder.contents(), Folder::new());
    let repaired = repair.run([folder.join(name)], output.join("mended")).unwrap();
    let is_lost = |row: &u64| lost(&repaired).iter().any(|rows| rows.contains(row));
    let expected: Rows = (0..).zip(rows).filter(|(row, _)| !is_lost(row)).map(|(_, values)| values.clone()).collect();
    let mended = ReadOptions::new().key(Key::new([3; 16]).unwrap()).open(output.join("mended")).unwrap();
    assert!(rows_of(&mended) == expected, "{repaired:?}");
    assert!(mended.verify().unwrap().is_ok() && folder.contents() == before);
    repaired
}

fn lost(repaired: &Repaired) -> Vec<Range<u64>> {
    repaired.lost.iter().filter_map(|loss| loss.rows.clone()).collect()
}

fn overwrite(folder: &Folder, name: &str, at: u64, bytes: &[u8]) {
    fs::File::options().write(true).open(folder.join(name)).unwrap().write_all_at(bytes, at).unwrap();
}

#[test]
fn changed_rows_are_listed_and_the_set_keeps_its_form() {
    let rows = simple_rows(0..100);
    let folder = set(tiny().shards(2).index(["name"]).description("pets"), &rows);
    replace_bytes(&folder.join("set0"), b"row 20", b"raw");
    ["row 70", "row 71"].iter().for_each(|name| replace_bytes(&folder.join("set1"), name.as_bytes(), b"raw"));
    let repaired = repair(Repair::new(), &folder, "set1", &rows);
    assert_eq!((lost(&repaired), repaired.lost_rows(), repaired.rows), (vec![20..21, 70..72], 3, 97));
    assert!(repaired.lost[1].file == folder.join("set1") && repaired.lost[1].cause.message().contains("checksum"));

    Repair::new().run([folder.join("set")], folder.join("mended")).unwrap();
    let mended = Reader::open(folder.join("mended")).unwrap();
    assert_eq!((mended.files().len(), mended.index_fields(), mended.description()), (2, vec!["name"], "pets"));
    fails(Repair::new().run([folder.join("set")], folder.join("mended")), ErrorKind::AlreadyExists, &["--overwrite"]);
    fails(
        Repair::new().overwrite(true).run([folder.join("set0")], folder.join("set")),
        ErrorKind::InvalidArgument,
        &["its input"],
    );
}

#[test]
fn stretches_of_noise_and_zeros_cost_only_their_rows_with_no_index_and_no_header() {
    let rows = simple_rows(0..3000);
    for seed in 0..6 {
        let (folder, mut rng) = (set(tiny(), &rows), fastrand::Rng::with_seed(seed));
        let len = fs::metadata(folder.join("set")).unwrap().len();
        for _ in 0..5 {
            let noise: Vec<u8> = (0..512).map(|_| if seed % 2 == 0 { 0 } else { rng.u8(..) }).collect();
            overwrite(&folder, "set", rng.u64(16 << 10..len - 1024), &noise);
        }
        let through_index = repair(Repair::new(), &folder, "set", &rows);
        assert!((1..=5 * 41).contains(&through_index.lost_rows()), "{through_index:?}");
        fs::remove_file(folder.join("set.db")).unwrap();
        assert_eq!(lost(&repair(Repair::new(), &folder, "set", &rows)), lost(&through_index), "seed {seed}");
        overwrite(&folder, "set", 0, &[0; 4096]);
        fails(
            Repair::new().run([folder.join("set")], folder.join("out")),
            ErrorKind::Damaged,
            &["no header", "--schema"],
        );
        let headless = repair(Repair::new().schema(simple_schema()), &folder, "set", &rows);
        assert_eq!((lost(&headless), headless.warnings.len()), (lost(&through_index), 1), "seed {seed}");
    }
}

#[test]
fn a_cut_file_gives_the_rows_before_the_cut() {
    let rows = simple_rows(0..3000);
    let folder = set(tiny(), &rows);
    fs::File::options().write(true).open(folder.join("set")).unwrap().set_len(130_000).unwrap();
    let repaired = repair(Repair::new(), &folder, "set", &rows);
    assert!(matches!(&lost(&repaired)[..], [only] if only.start > 1000 && only.end == 3000), "{repaired:?}");
}

#[test]
fn other_shards_stand_in_for_a_lost_header_and_a_missing_shard_is_listed() {
    let rows = simple_rows(0..30);
    let folder = set(tiny().shards(3), &rows);
    overwrite(&folder, "set0", 20, b"?");
    fs::remove_file(folder.join("set2")).unwrap();
    for name in ["set", "set0", "set1.db"] {
        let repaired = repair(Repair::new(), &folder, name, &simple_rows(0..20));
        assert!(
            matches!(&repaired.lost[..], [only] if only.rows.is_none() && only.file.ends_with("set2")),
            "{repaired:?}"
        );
    }
}

#[test]
fn a_wrong_schema_or_no_set_writes_nothing() {
    let folder = set(tiny(), &simple_rows(0..30));
    overwrite(&folder, "set", 0, &[0; 9]);
    let other = mindrecord::Schema::new([mindrecord::Field::new("n", mindrecord::DType::Int32)]).unwrap();
    fails(
        Repair::new().schema(other).run([folder.join("set")], folder.join("out")),
        ErrorKind::Damaged,
        &["no row can", "schema"],
    );
    fails(Repair::new().run([folder.join("none")], folder.join("out")), ErrorKind::NotFound, &["none"]);
    assert_eq!(folder.names(), ["set", "set.db"]);
}

#[test]
fn an_encrypted_set_loses_the_damaged_segment_and_stays_encrypted() {
    let (key, mut rows) = (Key::new([3; 16]).unwrap(), simple_rows(0..8));
    rows.iter_mut().for_each(|row| row[2] = vec![1; 300_000].into());
    let folder = set(WriteOptions::new().compact(true).key(key.clone()), &rows);
    overwrite(&folder, "set", 1_500_000, b"damage");
    let reader = ReadOptions::new().key(key.clone()).open(folder.join("set")).unwrap();
    fails(reader.get(4), ErrorKind::Damaged, &["set", "row 4", "has changed"]);
    assert_eq!(reader.verify().unwrap().damaged_rows, 4);
    fails(Repair::new().run([folder.join("set")], folder.join("out")), ErrorKind::Key, &["encrypted"]);
    assert_eq!(Repair::new().key(key).run([folder.join("set")], folder.join("out")).unwrap().lost[0].rows, Some(3..7));
    fails(Reader::open(folder.join("out")), ErrorKind::Key, &["encrypted"]);
}

#[test]
fn a_file_that_is_not_the_shard_that_its_name_says_is_left_out() {
    let other = set(tiny().shards(3), &simple_rows(100..106));
    for stranger in 0..2 {
        let folder = set(tiny().shards(3), &simple_rows(0..6));
        fs::copy([other.join("set0"), folder.join("set1")][stranger].clone(), folder.join("set0")).unwrap();
        let repaired = repair(Repair::new(), &folder, "set", &simple_rows(2..6));
        assert!(matches!(&repaired.lost[..], [only] if only.file.ends_with("set0")), "{repaired:?}");
    }
}

#[test]
fn damage_that_looks_like_a_wrong_key_or_a_huge_header_stops_nothing() {
    let key = Key::new([3; 16]).unwrap();
    let folder = set(tiny().compact(true).shards(2).key(key.clone()), &simple_rows(0..6));
    overwrite(&folder, "set1", 99, b"damage");
    assert_eq!(repair(Repair::new().key(key), &folder, "set", &simple_rows(0..3)).lost.len(), 1);

    let folder = set(tiny().shards(2), &simple_rows(0..6));
    overwrite(&folder, "set1", 3, &[0x10]);
    fs::File::options().write(true).open(folder.join("set1")).unwrap().set_len(130 << 20).unwrap();
    assert_eq!(Repair::new().run([folder.join("set")], folder.join("out")).unwrap().rows, 6);
}

#[test]
fn a_cut_encrypted_file_gives_the_rows_before_the_cut() {
    let (key, rows) = (Key::new([3; 16]).unwrap(), simple_rows(0..20));
    let folder = set(tiny().compact(true).key(key.clone()), &rows);
    let bytes = fs::read(folder.join("set")).unwrap();
    folder.write("set", &bytes[..bytes.len() - 30]);
    fails(ReadOptions::new().key(key.clone()).open(folder.join("set")), ErrorKind::Damaged, &["cut short"]);
    assert_eq!(repair(Repair::new().key(key), &folder, "set", &rows).lost[0].rows, Some(19..20));
}

#[test]
fn no_shard_goes_unmentioned_by_whatever_path_the_set_is_given() {
    let without_second: Rows = simple_rows((0..10).chain(20..30));
    for (name, path) in [("set", ""), ("set", "link"), ("new", "new0"), ("new", "new"), ("new", "")] {
        let folder = set(tiny().shards(3), &simple_rows(0..30));
        for file in folder.names() {
            fs::rename(folder.join(&file), folder.join(&file.replace("set", name))).unwrap();
        }
        let second = format!("{name}1");
        fs::remove_file(folder.join(&format!("{second}.db"))).unwrap();
        std::os::unix::fs::symlink(format!("{name}0"), folder.join("link")).unwrap();
        overwrite(&folder, &second, 0, b"ruin");
        assert!(repair(Repair::new(), &folder, path, &simple_rows(0..30)).lost.is_empty());

        fs::remove_file(folder.join(&second)).unwrap();
        let repaired = repair(Repair::new(), &folder, path, &without_second);
        assert!(matches!(&repaired.lost[..], [only] if only.file.ends_with(&second)), "{path}: {repaired:?}");
        let listed = Repair::new().run([0, 2].map(|n| folder.join(&format!("{name}{n}"))), folder.join("out")).unwrap();
        assert!(matches!(&listed.warnings[..], [only] if only.contains("2 of the 3 shards")), "{listed:?}");
    }
}

#[test]
fn of_two_versions_of_a_set_that_of_the_given_shard_is_taken() {
    let (folder, other) = (set(tiny().shards(2), &simple_rows(0..4)), set(tiny().shards(2), &simple_rows(4..8)));
    fs::copy(other.join("set0"), folder.join("set0")).unwrap();
    repair(Repair::new(), &folder, "set0", &simple_rows(4..6));
    repair(Repair::new(), &folder, "set1", &simple_rows(2..4));
}

#[test]
fn an_input_that_cannot_be_opened_is_not_replaced_either() {
    let key = Key::new([3; 16]).unwrap();
    let folder = set(tiny().compact(true).key(key.clone()), &simple_rows(0..4));
    write(&tiny().compact(true).key(Key::new([4; 16]).unwrap()), &folder.join("b"), &simple_schema(), &[]);
    let inputs = [folder.join("set"), folder.join("b")];
    fails(Repair::new().key(key).overwrite(true).run(&inputs, &inputs[1]), ErrorKind::InvalidArgument, &["its input"]);
}

#[test]
fn damaged_heads_of_encrypted_segments_cost_only_those_segments() {
    let (key, mut rows) = (Key::new([3; 16]).unwrap(), simple_rows(0..12));
    (0..).zip(&mut rows).for_each(|(byte, row)| row[2] = vec![byte as u8; 300_000].into());
    let folder = set(WriteOptions::new().compact(true).key(key.clone()), &rows);
    [1, 2].iter().for_each(|segment| overwrite(&folder, "set", segment * (52 + (1 << 20)) + 5, b"?"));
    let repaired = repair(Repair::new().key(key), &folder, "set", &rows);
    assert_eq!((repaired.rows, repaired.lost[0].rows.clone()), (4, Some(3..11)));
}
