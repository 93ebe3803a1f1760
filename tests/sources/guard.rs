//! Annotations from elsewhere must not pull private files into a dataset.

use std::os::unix::fs::symlink;

use mindrecord::Dataset;
use serde_json::json;

use crate::common::Folder;
use crate::voc::showing;
use crate::{assert_bad_rows, quiet, write_pictures};

const SECRET: &[u8] = b"a private note";

#[test]
fn no_format_reads_what_is_outside_and_no_picture_unless_allowed() {
    for way in ["../private.jpg", "absolute", "link.jpg", "linked/private.jpg", r"..\private.jpg"] {
        let folder = Folder::new();
        let private = folder.write("private.jpg", SECRET).display().to_string();
        let name = if way == "absolute" { &private } else { way };
        let coco = json!({"images": [{"id": 1, "file_name": name}], "annotations": []});
        folder.write("voc/Annotations/link.xml", showing(&[]));
        let sources = [
            folder.write("set/coco.json", coco.to_string()),
            folder.write("set/a.manifest", json!({"source": name}).to_string()),
            folder.write("set/list_attr_celeba.txt", format!("1\nA\n{name} 1\n")),
            folder.join("voc"),
            folder.join("classes"),
        ];
        std::fs::create_dir_all(folder.join("classes/cat")).unwrap();
        for link in ["set/link.jpg", "voc/link.jpg", "classes/cat/link.jpg"] {
            symlink(&private, folder.join(link)).unwrap();
        }
        symlink(folder.path(), folder.join("set/linked")).unwrap();
        for path in sources {
            assert_bad_rows(&quiet().open(&path).unwrap(), &[(0, "--allow-outside")]);
            let trusted = quiet().allow_outside(true).open(&path).unwrap();
            assert_eq!(trusted.get(0).unwrap()["image"].as_bytes(), Some(SECRET));
        }
    }
}

#[test]
fn reading_as_mindspore_keeps_the_guard() {
    let folder = Folder::new();
    folder.write("private", SECRET);
    let sample = json!({"source": "../private", "usage": "train", "annotation": [{"name": "x"}]});
    let source = quiet().as_mindspore(true).open(folder.write("set/a.manifest", sample.to_string())).unwrap();
    assert_bad_rows(&source, &[(0, "--allow-outside")]);
}

#[test]
fn files_of_boxes_are_guarded_too() {
    let folder = Folder::new();
    folder.write("private.xml", showing(&["secret"]));
    write_pictures(&folder, &["set/a.jpg"]);
    let sample = json!({"source": "a.jpg", "annotation": [{"annotation-loc": "../private.xml"}]});
    let manifest = folder.write("set/a.manifest", sample.to_string());
    folder.write("set/Annotations/a.xml", showing(&[]));
    folder.write("set/ImageSets/Main/train.txt", "../../private\n");
    for path in [manifest, folder.join("set")] {
        let source = quiet().open(path).unwrap();
        assert!(source.schema().field("label").unwrap().classes().is_empty());
        let error = source.select(["label"]).unwrap().get(0).unwrap_err().to_string();
        assert!(error.contains("--allow-outside"), "{error}");
    }
}
