use std::os::unix::fs::symlink;

use mindrecord::sources::Format;
use mindrecord::{Dataset, ErrorKind};

use crate::common::{Folder, column, fails, types};
use crate::{
    assert_bad_rows, assert_heard, classes, listening, open_checked, quiet, saved_forms, tags, with_encoding,
    write_pictures,
};

fn folder_of(names: &[&str]) -> Folder {
    let folder = Folder::new();
    write_pictures(&folder, names);
    folder
}

#[test]
fn what_is_hidden_or_no_picture_is_left_out_and_counted() {
    let folder = folder_of(&[
        "a/2.jpg",
        "a/10.JPG",
        "a/more/1.png",
        "B/bare",
        "a/._2.jpg",
        ".git/x.jpg",
        "__MACOSX/a/2.jpg",
        "loose.jpg",
    ]);
    folder.write("a/Thumbs.db", "thumbnails");
    folder.write("a/empty.jpg", "");
    symlink(folder.path(), folder.join("a/loop")).unwrap();
    let (options, warnings) = listening();
    let source = open_checked(folder.path(), &options);
    assert_eq!((source.format(), types(&source)), (Format::ImageFolder, "image:bytes label:int32".into()));
    assert_eq!(tags(&source), ["B/bare", "a/10.JPG", "a/2.jpg", "a/more/1.png"]);
    assert_eq!([column(&source, "label"), classes(&source, "label")], ["[0,1,1,1]", "0=B 1=a"]);
    for words in ["hidden files and folders, left out: 3", "not pictures, left out: 2", "no class folder, left out: 1"]
    {
        assert_heard(&warnings, words);
    }
    assert_eq!(tags(&quiet().extensions(["jpg"]).open(folder.path()).unwrap()), ["a/10.JPG", "a/2.jpg"]);
}

#[test]
fn a_label_map_numbers_the_classes_however_it_is_saved() {
    let folder = folder_of(&["set/café/1.jpg", "set/sea lion/1.jpg", "set/other/1.jpg"]);
    let open = |map: &[u8], encoding| {
        with_encoding(quiet(), encoding).label_map(folder.write("map", map)).open(folder.join("set"))
    };
    for map in ["sea lion 0\ncafé  7\n", "\"sea lion\",0\ncafé\t7 \n"] {
        for (content, encoding) in saved_forms(map) {
            assert_eq!(column(&open(&content, encoding).unwrap(), "label"), "[7,0]");
        }
    }
    fails(open(b"other 1\n0 cat\n", None), ErrorKind::Damaged, &["map", "line 2", "cat 0"]);
    fails(open(b"other 1\nother 2\n", None), ErrorKind::InvalidArgument, &["both 1 and 2"]);
    fails(open(b"other: 1\n", None), ErrorKind::InvalidArgument, &["map", "none of the given classes"]);
    fails(quiet().classes([("other", 0), ("cow", 1)]).open(folder.join("set")), ErrorKind::NotFound, &["\"cow\""]);
}

#[test]
fn splits_share_their_classes_whatever_lies_beside_them() {
    let folder = folder_of(&[
        "train/cat/1.jpg",
        "train/dog/1.jpg",
        "val/dog/2.jpg",
        "train/stray.jpg",
        "test/1.jpg",
        "runs/1/plot.png",
    ]);
    let (options, warnings) = listening();
    let all = open_checked(folder.path(), &options);
    assert_eq!([column(&all, "label"), classes(&all, "label")], ["[0,1,1]", "0=cat 1=dog"]);
    assert_heard(&warnings, "no class folder, left out: 3");
    assert_eq!(column(&quiet().usage("val").open(folder.path()).unwrap(), "label"), "[1]");
    fails(quiet().usage("test").open(folder.path()), ErrorKind::InvalidArgument, &["--usage"]);
    let vehicles = folder_of(&["bus/1.jpg", "train/steam/1.jpg"]);
    assert_eq!(classes(&quiet().open(vehicles.path()).unwrap(), "label"), "0=bus 1=train");
}

#[test]
fn a_folder_without_classes_has_no_labels() {
    let folder = folder_of(&["2.jpg", "1.png"]);
    let source = open_checked(folder.path(), &quiet().file_names(true));
    assert_eq!(
        [types(&source), column(&source, "file_name")],
        ["image:bytes file_name:string", r#"["1.png","2.jpg"]"#]
    );
}

#[test]
fn a_picture_is_read_only_for_its_own_row_and_column() {
    let folder = folder_of(&["a/1.jpg", "a/2.jpg", "a/3.jpg"]);
    folder.write("a/1.jpg", "<html>");
    let source = quiet().open(folder.path()).unwrap();
    std::fs::remove_file(folder.join("a/2.jpg")).unwrap();
    folder.write("a/3.jpg", crate::picture("written after opening"));
    assert_eq!(tags(&(&source).slice(2..)), ["written after opening"]);
    assert_eq!(column(&(&source).select(["label"]).unwrap(), "label"), "[0,0,0]");
    assert_bad_rows(&source, &[(0, "not a picture"), (1, "2.jpg")]);
}
