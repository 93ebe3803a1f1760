use mindrecord::sources::Format;
use mindrecord::{Dataset, ErrorKind};

use crate::common::{Folder, column, fails, types};
use crate::{
    assert_bad_rows, assert_heard, listening, open_checked, quiet, saved_forms, tags, with_encoding, write_pictures,
};

const ATTRIBUTES: &str = "3\nBald Fröhlich \n1.jpg -1  1\n2.jpg  1 -1\n3.png\t1\t1\n";
const VALUES: &str = "[[0,1],[1,0],[1,1]]";

fn flat(attributes: impl AsRef<[u8]>) -> Folder {
    let folder = Folder::new();
    folder.write("list_attr_celeba.txt", attributes);
    write_pictures(&folder, &["1.jpg", "2.jpg", "3.png"]);
    folder
}

#[test]
fn attributes_have_their_names_however_the_list_is_saved() {
    for (content, encoding) in saved_forms(ATTRIBUTES) {
        let folder = flat(content);
        let source = open_checked(folder.path(), &with_encoding(quiet(), encoding));
        assert_eq!((source.format(), types(&source)), (Format::CelebA, "image:bytes attr:uint32[2]".into()));
        assert_eq!(source.schema().field("attr").unwrap().metadata()["names"], "Bald Fröhlich");
        assert_eq!((column(&source, "attr"), tags(&source).join(" ")), (VALUES.into(), "1.jpg 2.jpg 3.png".into()));
    }
    assert_eq!(tags(&quiet().extensions(["PNG"]).open(flat(ATTRIBUTES).path()).unwrap()), ["3.png"]);
}

#[test]
fn the_official_layout_and_the_csv_of_mirrors_are_found() {
    let csv = "image_id,Bald,Young\n1.jpg,-1,1\n2.jpg,1,-1\n3.png,1,1\n";
    let layouts = [
        ("Anno/list_attr_celeba.txt", ATTRIBUTES, "Img/img_align_celeba"),
        ("list_attr_celeba.csv", csv, "img_align_celeba/img_align_celeba"),
    ];
    for (list, content, pictures) in layouts {
        let folder = Folder::new();
        folder.write(list, content);
        ["1.jpg", "2.jpg", "3.png"].iter().for_each(|name| write_pictures(&folder, &[&format!("{pictures}/{name}")]));
        assert_eq!(column(&open_checked(folder.path(), &quiet()), "attr"), VALUES);
    }
}

#[test]
fn partitions_are_matched_by_name() {
    let folder = flat(ATTRIBUTES);
    let open = |usage| quiet().usage(usage).open(folder.path());
    fails(open("train"), ErrorKind::NotFound, &["list_eval_partition.txt"]);
    folder.write("Eval/list_eval_partition.txt", "3.jpg 0\n1.jpg 2 \n\n2.jpg\t1\n");
    assert_eq!(
        ["train", "valid", "test"].map(|usage| tags(&open(usage).unwrap()).join(" ")),
        ["3.png", "2.jpg", "1.jpg"]
    );
    // As long as the other list, but its order cannot be trusted.
    folder.write("Eval/list_eval_partition.txt", "3.jpg 0\n1.jpg 2\n9.jpg 1\n");
    fails(open("train"), ErrorKind::Damaged, &["\"2.jpg\" is not listed", "--usage all"]);
    folder.write("Eval/list_eval_partition.txt", "1.jpg 0\n2.jpg train\n");
    fails(open("train"), ErrorKind::Damaged, &["list_eval_partition.txt", "line 2"]);
}

#[test]
fn a_wrong_line_is_a_bad_row_and_a_wrong_count_a_warning() {
    let (folder, (options, warnings)) = (flat("9\nA B\n1.jpg 1\n2.jpg 1 1\n3.png 1 yes\n4.jpg 1 1\n"), listening());
    assert_bad_rows(&options.open(folder.path()).unwrap(), &[(0, "line 3"), (2, "line 5"), (3, "4.jpg")]);
    assert_heard(&warnings, "says 9 rows, and there are 4");
}
