use mindrecord::sources::Format;
use mindrecord::{Dataset, ErrorKind};
use serde_json::{Value, json};

use crate::common::{Folder, column, fails, types};
use crate::voc::showing;
use crate::{
    assert_bad_rows, assert_heard, cat, classes, listening, open_as, open_checked, quiet, saved_forms, tags,
    with_encoding, write_pictures,
};

fn line(source: &str, usage: &str, labels: &[&str]) -> String {
    let annotation: Vec<Value> = labels.iter().map(|name| json!({"name": name})).collect();
    format!("{}\n", json!({"source": source, "usage": usage, "annotation": annotation}))
}

fn pets() -> Folder {
    let folder = Folder::new();
    let lines = [
        line("a.jpg", "TRAIN", &["dog", "cat"]),
        line("b.jpg", "train", &["dog "]),
        line("a.jpg", "eval", &["eel"]),
        line("b.jpg", "inference", &[]),
        line("b.jpg", "val", &["cat"]),
    ];
    folder.write("pets.manifest", lines.concat());
    write_pictures(&folder, &["a.jpg", "b.jpg"]);
    folder
}

#[test]
fn usages_share_their_classes_and_unlabelled_rows_stay() {
    let (folder, (options, warnings)) = (pets(), listening());
    let train = open_checked(folder.path(), &options);
    assert_eq!((train.format(), types(&train)), (Format::Manifest, "image:bytes label:int32[-1]".into()));
    assert_eq!([column(&train, "label"), classes(&train, "label")], ["[[1,0],[1]]", "0=cat 1=dog 2=eel"]);
    assert_heard(&warnings, "--usage all includes: 3");
    let labels = |usage| column(&open_checked(folder.path(), &quiet().usage(usage)), "label");
    assert_eq!(["eval", "inference", "val"].map(labels), ["[[2]]", "[[]]", "[[0]]"]);
    fails(quiet().usage("test").open(folder.path()), ErrorKind::InvalidArgument, &["all, eval, inference, train, val"]);
}

#[test]
fn given_classes_drop_other_labels_and_rows_left_with_none() {
    let (folder, (options, warnings)) = (pets(), listening());
    let source = open_checked(folder.path(), &options.usage("all").classes([("cat", -4)]));
    assert_eq!([types(&source), column(&source, "label")], ["image:bytes label:int32?", "[-4,null,-4]"]);
    assert_heard(&warnings, "none of the chosen classes, left out: 2");
}

#[test]
fn a_manifest_may_be_saved_in_any_form() {
    let folder = pets();
    for (content, encoding) in saved_forms(&(line("a.jpg", "train", &["café"]) + &line("b.jpg", "train", &["bar"]))) {
        let source = with_encoding(quiet(), encoding).open(folder.write("list.json", content)).unwrap();
        assert_eq!([column(&source, "label"), classes(&source, "label")], ["[1,0]", "0=bar 1=café"]);
    }
}

#[test]
fn pictures_may_be_named_by_parent_absolute_and_bucket_paths() {
    let folder = Folder::new();
    write_pictures(&folder, &["up/a.jpg", "far/b.jpg", "set/raw/c.jpg"]);
    let sources = ["../up/a.jpg", &folder.join("far/b.jpg").display().to_string(), "s3://bucket/job/raw/c.jpg"];
    let file = folder.write("set/a.manifest", sources.map(|source| line(source, "train", &["x"])).concat());
    assert_eq!(tags(&open_checked(file, &quiet())), ["up/a.jpg", "far/b.jpg", "set/raw/c.jpg"]);
}

#[test]
fn boxes_come_from_the_files_that_samples_point_to() {
    let folder = pets();
    let outline = "<polygon><x1>1</x1><y1>5</y1><x2>4</x2><y2>2</y2><x3>2</x3><y3>9</y3></polygon>";
    folder.write("boxes/a.xml", showing(&["dog"]));
    folder.write("boxes/b.xml", format!("<annotation><object><name>cat</name>{outline}</object></annotation>"));
    let sample = |name: &str| {
        let annotation = json!({"type": "modelarts/object_detection", "annotation-loc": format!("boxes/{name}.xml")});
        format!("{}\n", json!({"source": format!("{name}.jpg"), "annotation": [annotation]}))
    };
    let source = open_checked(folder.write("pets.manifest", sample("a") + &sample("b")), &quiet());
    assert_eq!(
        [column(&source, "bbox"), column(&source, "label")],
        ["[[[1.0,2.0,3.0,6.0]],[[1.0,2.0,3.0,7.0]]]", "[[[1]],[[0]]]"]
    );
}

#[test]
fn text_samples_have_labels_entities_and_relations() {
    let lines = line("content:// good ", "train", &["yes"]) + &line("content://bad", "train", &["no"]);
    let source = open_checked(Folder::new().write("a.manifest", lines), &quiet());
    assert_eq!(cat(&source).unwrap(), "{\"text\":\" good \",\"label\":1}\n{\"text\":\"bad\",\"label\":0}");

    let entity = |id: &str, name: &str, [start, end]: [u32; 2]| {
        let property = json!({"@modelarts:start_index": start, "@modelarts:end_index": end});
        json!({"type": "modelarts/text_entity", "id": id, "name": name, "property": property})
    };
    let sample = |to: &str| {
        let property = json!({"@modelarts:from": "E1", "@modelarts:to": to});
        let relation = json!({"type": "modelarts/text_triplet", "name": "lives", "property": property});
        json!({"source": "content://李在北京", "annotation": [entity("E1", "who", [0, 1]), relation, entity("E2", "city", [2, 4])]})
    };
    let source = open_as("a.manifest", format!("{}\n{}", sample("E2"), sample("E9")), &quiet()).unwrap();
    assert_eq!(
        cat(&(&source).slice(..1)).unwrap(),
        r#"{"text":"李在北京","label":[2,0],"span":[[0,1],[2,4]],"relation":[[0,1,1]]}"#
    );
    assert_bad_rows(&source, &[(1, "no entity")]);
}

#[test]
fn bad_lines_are_bad_rows() {
    let folder = pets();
    let lines = [
        line("a.jpg", "train", &["x"]),
        "{\"source\":\n\n{\"usage\":\"train\"}\n".into(),
        line("c.jpg", "train", &["x"]),
        line("a.jpg", "train", &["x"]).replace("name", "label"),
    ];
    let source = quiet().open(folder.write("pets.manifest", lines.concat())).unwrap();
    assert_eq!(source.len(), 5);
    assert_bad_rows(
        &source,
        &[(1, "line 2"), (2, "line 4: the sample has no source"), (3, "c.jpg"), (4, "neither a name")],
    );
}
