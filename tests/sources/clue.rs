use mindrecord::sources::Format;
use mindrecord::{Dataset, ErrorKind};

use crate::common::{Folder, column, fails, types};
use crate::{assert_bad_rows, assert_heard, cat, listening, open_as, open_checked, quiet, saved_forms, with_encoding};

#[test]
fn six_tasks_by_three_usages_have_their_sorted_columns() {
    let pair = r#""sentence2":"b","sentence1":"a""#;
    let spans = r#""text":"t","target":{"span2_index":2,"span1_index":1,"span1_text":"a","span2_text":"b"},"id":0"#;
    let wsc = "span1_index:uint32 span1_text span2_index:uint32 span2_text text";
    let (label, id) = (r#","label":"0""#, r#","id":4"#);
    let tasks = [
        ("afqmc", pair, [label, id], ["label sentence1 sentence2", "id:uint32 sentence1 sentence2"]),
        ("cmnli", pair, [label, id], ["label sentence1 sentence2", "id:uint32 sentence1 sentence2"]),
        (
            "tnews",
            r#""sentence":"s","keywords":"""#,
            [r#","label":"1","label_desc":"d""#, id],
            ["keywords label label_desc sentence", "id:uint32 keywords sentence"],
        ),
        (
            "iflytek",
            r#""sentence":"s""#,
            [r#","label":"1","label_des":"d""#, id],
            ["label label_des sentence", "id:uint32 sentence"],
        ),
        (
            "csl",
            r#""id":1,"abst":"a","keyword":["k","l"]"#,
            [label, ""],
            ["abst id:uint32 keyword[-1] label", "abst id:uint32 keyword[-1]"],
        ),
        ("wsc", spans, [label, ""], [&format!("idx:uint32 label {wsc}"), &format!("idx:uint32 {wsc}")]),
    ];
    let folder = Folder::new();
    for (task, shared, own, columns) in tasks {
        for (usage, name, kind) in [("train", "train", 0), ("eval", "dev", 0), ("test", "test", 1)] {
            let file = folder.write(&format!("{task}/{name}.json"), format!("{{{shared}{}}}\n", own[kind]));
            let (chosen, named) =
                (open_checked(folder.path(), &quiet().task(task).usage(usage)), quiet().open(&file).unwrap());
            assert_eq!((named.format(), chosen.files()), (Format::Clue, &[file][..]));
            assert_eq!([&chosen, &named].map(|source| types(source).replace(":string", "")), [columns[kind]; 2]);
        }
    }
    fails(quiet().open(folder.path()), ErrorKind::InvalidArgument, &["--task"]);
    fails(quiet().task("tnews").open(folder.join("csl/dev.json")), ErrorKind::Mismatch, &["no line has", "--task"]);
}

#[test]
fn text_may_be_saved_in_any_form() {
    let lines = "{\"id\":1,\"sentence\":\"你好\"}\n{\"id\":2,\"sentence\":\"再见\"}\n";
    for (content, encoding) in saved_forms(lines) {
        let source = open_as("test.json", content, &with_encoding(quiet(), encoding)).unwrap();
        assert_eq!((source.format(), cat(&source).unwrap()), (Format::Clue, lines.trim_end().into()));
    }
}

#[test]
fn wide_ids_stay_whole_and_labels_of_mixed_types_are_text() {
    let lines = "{\"id\":8589934592,\"abst\":\"\",\"keyword\":[],\"label\":\"0\"}\n{\"id\":1,\"abst\":null,\"keyword\":[\"k\"],\"label\":1}";
    let source = open_checked(Folder::new().write("train.json", lines), &quiet());
    assert_eq!(
        ["id", "abst", "label"].map(|name| column(&source, name)),
        ["[8589934592,1]", r#"["",null]"#, r#"["0","1"]"#]
    );
}

#[test]
fn a_missing_key_is_a_bad_row_and_another_key_is_pointed_out() {
    let (options, warnings) = listening();
    let lines = "{\"id\":1,\"sentence\":\"a\",\"genre\":1}\n{\"id\":2}\n{\"id\":3,\"sentence\":\"c\"}";
    let source = open_as("test.json", lines, &options.format(Format::Clue)).unwrap();
    assert_eq!(source.len(), 3);
    assert_bad_rows(&source, &[(1, "line 2, field \"sentence\"")]);
    assert_heard(&warnings, "genre");
}
