"""Each loading class on every sample file, against MindSpore's class of that name."""

import gzip
import itertools
import shutil

import numpy as np
import pytest
from differential import assert_same, column, ours, theirs
from exchange import rows_of

import mindrecord

pytestmark = pytest.mark.filterwarnings("ignore::mindrecord.DataWarning")


@pytest.fixture(autouse=True)
def among_samples(samples, monkeypatch):
    monkeypatch.chdir(samples)


def call(name, *arguments, **keywords):
    described = " ".join([name, *map(str, arguments), *(f"{key}={value}" for key, value in keywords.items())])
    return pytest.param(lambda ds: getattr(ds, name + "Dataset")(*arguments, shuffle=False, **keywords), id=described)


VOC, CELEBA, FOLDERS = "voc/testVOC2012", "celeba/testCelebAData", "imagefolder/testImageNetDataWhole/images"
IMAGENET = "mindrecord/testMindDataSet/testImageNetData/imagenet.mindrecord"
ALL_TYPES, TEXT_RECORD = "tfrecord/testTFTestAllTypes/", "tfrecord/testTextTFRecord/"
FIVE_RECORDS = [f"tfrecord/tf_file_dataset/test{i}.data" for i in range(1, 6)]
THREE_IMAGES = "tfrecord/test_tf_file_3_images/"
CSV, MANIFESTS = "csv/testCSV/", "manifest/data/dataset/testManifestData/"


def coco(annotations, **keywords):
    return call("Coco", "coco/testCOCO/train", f"coco/testCOCO/annotations/{annotations}.json", **keywords)


SAME = [
    *(call("CelebA", CELEBA, usage=usage) for usage in ["all", "train", "valid", "test"]),
    call("CelebA", CELEBA, extensions=[".JPEG"]),
    *(call("VOC", VOC, task=task, usage=usage) for task in ["Segmentation", "Detection"] for usage in ["train", "val"]),
    *(call("VOC", VOC, task=task, usage="trainval", extra_metadata=True) for task in ["Segmentation", "Detection"]),
    call("VOC", VOC, task="Detection", class_indexing={"car": 0, "cat": 1, "train": 5}),
    coco("train"),
    coco("train", task="Stuff"),
    coco("train", extra_metadata=True),
    coco("key_point", task="Keypoint"),
    coco("panoptic", task="Panoptic"),
    coco("captions", task="Captioning"),
    call("ImageFolder", FOLDERS),
    call("ImageFolder", FOLDERS, class_indexing={"n00000007": 3, "n00000002": 9}),
    call("ImageFolder", FOLDERS, extensions=[".jpg"], num_shards=3, shard_id=2),
    call("ImageFolder", "imagefolder/testImageNetData/train"),
    call("Mind", IMAGENET + "0"),
    call("Mind", [IMAGENET + "2", IMAGENET + "0"], columns_list=["label", "data"]),
    call("Mind", "mindrecord/testOldVersion/aclImdb.mindrecord0"),
    call("Mind", "mindrecord/testGraphData/sns"),
    call("Mind", "mindrecord/testGraphData/testdata"),
    call("TextFile", "text/testTextFileDataset/1.txt"),
    call("TextFile", "text/testTextFileDataset/*"),
    call("TextFile", "text/testTextFileDataset/*", num_parallel_workers=2),
    *(
        call("CLUE", f"clue/testCLUE/{task.lower()}/{file}.json", task=task, usage=usage)
        for task in ["AFQMC", "TNEWS", "IFLYTEK", "CMNLI", "WSC", "CSL"]
        for usage, file in [("train", "train"), ("eval", "dev"), ("test", "test")]
    ),
    call("TFRecord", "tfrecord/testTFRecordData/dummy.tfrecord"),
    call("TFRecord", ALL_TYPES + "test.data"),
    call("TFRecord", ALL_TYPES + "test2.data"),
    call("TFRecord", ALL_TYPES + "test.data", columns_list=["col_sint64", "col_2d"]),
    *(
        call("TFRecord", ALL_TYPES + "test.data", f"{ALL_TYPES}datasetSchema{kind}.json")
        for kind in ["", "1Row", "5Rows", "7Rows", "NoRow", "Rank0"]
    ),
    call("TFRecord", TEXT_RECORD + "text.tfrecord"),
    call("TFRecord", TEXT_RECORD + "text.tfrecord", TEXT_RECORD + "datasetSchema.json"),
    call("TFRecord", THREE_IMAGES + "train-0000-of-0001.data"),
    call("TFRecord", THREE_IMAGES + "train-0000-of-0001.data", THREE_IMAGES + "datasetSchema.json"),
    call("TFRecord", THREE_IMAGES + "train-0000-of-0001.data", THREE_IMAGES + "datasetNoRowsSchema.json"),
    call("TFRecord", FIVE_RECORDS, "tfrecord/tf_file_dataset/datasetSchema.json"),
    call("TFRecord", FIVE_RECORDS[::-1], num_parallel_workers=2),
    call("TFRecord", FIVE_RECORDS, num_shards=2, shard_id=1),
    call("TFRecord", FIVE_RECORDS, num_shards=3, shard_id=2, shard_equal_rows=True),
    *(call("CSV", f"{CSV}{name}.csv") for name in ["1", "append", "header", "size"]),
    *(
        call("CSV", f"{CSV}{name}.csv", column_names=list("abcd"))
        for name in ["2", "default", "embedded", "number", "quoted"]
    ),
    call("CSV", CSV + "chinese.csv", column_names=list("abcde")),
    call("CSV", CSV + "separated.csv", "|", column_names=list("abcd")),
    call("CSV", CSV + "number.csv", column_defaults=[0.0, 0.0, 0, 0.0], column_names=list("abcd")),
    call("CSV", [CSV + "1.csv", CSV + "append.csv"], column_defaults=[1, "", 1.5, 1], column_names=list("abcd")),
    call("CSV", [CSV + "1.csv", CSV + "2.csv"], column_names=list("abcd"), num_shards=2, shard_id=1),
    call("CSV", "csv/testCsv_converter/data.csv"),
    call("CSV", "csv/testNumpySlicesDataset/heart.csv"),
]


@pytest.mark.parametrize("make", SAME)
def test_same_result(make):
    assert_same(make)


def test_every_file_of_csv_spectrum(samples):
    files = sorted(samples.glob("csv/csv-spectrum/**/*.csv"))
    assert len(files) >= 10
    for file in files:
        # MindSpore refuses a quote inside an unquoted value.
        if file.stem != "location_coordinates":
            assert_same(lambda ds, file=file: ds.CSVDataset(str(file), shuffle=False))


@pytest.mark.parametrize("text", [",a\n0,x\n", "a, b \n1, 2\n", "a,a_2\r\n007,\r\n\r\nNA,1e3\r\n", 'a\n \n""\n'])
def test_csv_is_not_tidied(text, tmp_path):
    (tmp_path / "t.csv").write_bytes(text.encode())
    assert_same(lambda ds: ds.CSVDataset(str(tmp_path / "t.csv"), shuffle=False))


@pytest.mark.parametrize(
    ("name", "options"),
    [
        *itertools.product(
            ["cpp.json", "cpp2.json", "test.manifest"],
            [{}, {"usage": "eval"}, {"class_indexing": {"dog": 11, "cat": 22}}],
        ),
        ("test5trainimgs.json", {}),
    ],
    ids=str,
)
def test_manifests(name, options, samples, monkeypatch):
    # Their paths count from the working directory.
    monkeypatch.chdir("manifest" if name.startswith("cpp") else "manifest/data")
    manifest = str(samples / "manifest/data/dataset/testManifestData" / name)
    assert_same(lambda ds: ds.ManifestDataset(manifest, shuffle=False, **options))


@pytest.mark.parametrize(
    ("name", "sample", "file", "repeats"),
    [
        ("Cifar10Dataset", "cifar10/first10/first10_data_batch_1.bin", "data_batch_1.bin", 1000),
        ("Cifar100Dataset", "cifar100/first10/first10_train.bin", "train.bin", 5000),
    ],
)
def test_cifar_at_the_size_that_mindspore_demands(name, sample, file, repeats, samples, tmp_path):
    (tmp_path / file).write_bytes((samples / sample).read_bytes() * repeats)
    assert_same(lambda ds: getattr(ds, name)(str(tmp_path), "train", 25, shuffle=False))


def test_text_is_free_of_the_quotes_in_an_old_index():
    found, theirs_ = (
        column(ds.MindDataset(IMAGENET + "0", ["file_name"], shuffle=False), "file_name") for ds in (ours, theirs)
    )
    assert [f'"{name}"' for name in found] == theirs_


def test_all_of_mnist(samples, tmp_path):
    for packed in samples.glob("mnist/t10k/*.gz"):
        with gzip.open(packed) as source, open(tmp_path / packed.stem, "wb") as plain:
            shutil.copyfileobj(source, plain)
    # MindSpore reads only the unpacked files.
    assert_same(lambda ds: ds.MnistDataset(str(tmp_path) if ds is theirs else "mnist/t10k", shuffle=False).batch(1000))


@pytest.mark.parametrize(
    "make",
    [
        call("CelebA", CELEBA, decode=True),
        call("VOC", VOC, decode=True, num_samples=3),
        call("ImageFolder", FOLDERS, decode=True, num_samples=3),
        coco("train", decode=True, num_samples=3),
    ],
)
def test_decoded_pictures_differ_only_as_jpeg_decoders_do(make):
    for our_row, their_row in zip(rows_of(make(ours)), rows_of(make(theirs)), strict=True):
        assert list(our_row) == list(their_row)
        for name, found in our_row.items():
            assert (found.dtype, found.shape) == (their_row[name].dtype, their_row[name].shape)
            distance = np.abs(found.astype(float) - their_row[name]).mean()
            assert distance < 0.5 if name == "image" else distance == 0


@pytest.mark.parametrize(
    ("make", "count"),
    [
        pytest.param(*call("Mnist", "mnist/t10k").values, 10000, id="gzip"),
        pytest.param(*call("Cifar10", "cifar10/first10").values, 10, id="short cifar10"),
        pytest.param(*call("Cifar100", "cifar100/first10").values, 10, id="short cifar100"),
        pytest.param(*call("CSV", "csv/csv-spectrum/csvs/location_coordinates.csv").values, 1, id="a quote in a value"),
        pytest.param(*call("CSV", CSV + "number.csv").values, 0, id="only a header"),
        pytest.param(*call("VOC", VOC, task="Detection", usage="xmlnoobject").values, 0, id="no boxes"),
        pytest.param(*call("Manifest", MANIFESTS + "invalidNoUsage.manifest").values, 3, id="no usage"),
        pytest.param(*call("Cifar10", "cifar10/testCifar10Data").values, 20, id="cifar10 pickles"),
        pytest.param(*call("Cifar100", "cifar100/testCifar100Data").values, 20, id="cifar100 pickles"),
    ],
)
def test_files_that_only_mindspore_refuses(make, count):
    with pytest.raises(RuntimeError):
        rows_of(make(theirs))
    assert len(rows_of(make(ours))) == count


@pytest.mark.parametrize(
    "make",
    [
        call("Mnist", "mnist/testMnistData"),
        *(
            call("VOC", VOC, task="Detection", usage=usage)
            for usage in ["invalidxml", "xmlinvalidbbox", "xmlnotexist", "absent"]
        ),
        coco("invalid"),
        coco("invalid_category_id"),
        coco("lack_of_images"),
        call("Manifest", MANIFESTS + "invalidNoSource.manifest"),
        call("Mnist", "mnist/first10"),
        call("Mind", "mindrecord/testNlpReaderData/aclImdb.mindrecord00"),
        call("TFRecord", ALL_TYPES + "test.data", ALL_TYPES + "datasetSchemaPadBytes10.json"),
        call("TFRecord", ALL_TYPES + "invalidFile.txt"),
        call("CSV", CSV + "exception.csv"),
        call("CLUE", "clue/testCLUE/afqmc/test.json", usage="train"),
        call("Mind", IMAGENET + "0", columns_list=["absent"]),
        call("TextFile", "text/absent.txt"),
    ],
)
def test_both_refuse(make):
    with pytest.raises((RuntimeError, ValueError)):
        rows_of(make(theirs))
    with pytest.raises(mindrecord.Error):
        rows_of(make(ours))
