"""`FileWriter`, `FileReader`, `MindPage` and the converters, against MindSpore's."""

import io
import json
import random
from types import SimpleNamespace

import cv2
import exchange
import mindspore.mindrecord as theirs
import numpy as np
import pytest
from exchange import by_number, file_reader, plain
from PIL import Image

import mindrecord as ours


def read(module, files, **options):
    reader = module.FileReader(files, num_consumer=1, **options)
    seen = {"schema": reader.schema(), "len": reader.len(), "rows": list(reader.get_next())}
    reader.close()
    return seen


def typed(rows):
    def kind(value):
        # MindSpore gives a whole float as an int.
        return "number" if isinstance(value, int | float) else getattr(value, "dtype", type(value))

    return [{name: (str(kind(value)), plain(value)) for name, value in row.items()} for row in rows]


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("writing", [ours, theirs], ids=["ours", "theirs"])
def test_each_reader_sees_the_same_of_each_writer(seed, writing, tmp_path):
    rng, schema, rows = exchange.dataset(seed, 40)
    writer = writing.FileWriter(str(tmp_path / "set"), 2)
    writer.add_schema(schema, "described")
    writer.add_index(["label"])
    writer.write_raw_data(rows)
    writer.commit()
    rows += exchange.random_rows(rng, schema, range(40, 50))
    writer = writing.FileWriter.open_for_append(str(tmp_path / "set0"))
    writer.write_raw_data(rows[40:])
    writer.commit()

    for files, columns in [(str(tmp_path / "set1"), None), ([str(tmp_path / "set1")], ["n"])]:
        found, expected = (read(module, files, columns=columns) for module in (ours, theirs))
        assert typed(found.pop("rows")) == typed(expected.pop("rows"))
        assert found == expected
    assert by_number(file_reader(str(tmp_path / "set0"))) == plain(rows)


def test_a_row_that_does_not_fit_raises_where_mindspore_drops_it(tmp_path):
    writer = ours.FileWriter(tmp_path / "set")
    writer.add_schema({"n": {"type": "int32"}})
    with pytest.raises(ours.SchemaError, match=r'row 1, field "n"'):
        writer.write_raw_data([{"n": 1}, {"n": "two"}])


@pytest.mark.parametrize("field", ["label", "word"])
def test_pages(field, tmp_path):
    rng = random.Random(3)
    writer = ours.FileWriter(tmp_path / "set")
    writer.add_schema({"n": {"type": "int32"}, "label": {"type": "int32"}, "word": {"type": "string"}})
    writer.add_index(["label", "word"])
    writer.write_raw_data([{"n": n, "label": rng.choice([2, 10, -1]), "word": rng.choice("aBé")} for n in range(40)])
    writer.commit()

    def seen(module):
        pages = module.MindPage(str(tmp_path / "set"))
        pages.category_field = field
        info = json.loads(pages.read_category_info())
        by_id = [pages.read_at_page_by_id(each["id"], page, 4) for each in info["categories"] for page in (0, 1)]
        by_name = [pages.read_at_page_by_name(each["name"], 1, 3) for each in info["categories"]]
        return sorted(pages.candidate_fields), info, by_id, by_name

    assert seen(ours) == seen(theirs)


def converted(tmp_path, convert):
    """For each module, what its converter wrote, by file name."""
    for module in (ours, theirs):
        folder = tmp_path / module.__name__
        folder.mkdir()
        convert(module, str(folder / "out"))
        names = sorted(path.name for path in folder.iterdir())
        yield {
            name: read(theirs, [str(folder / name)]) | {"index": sorted(ours.open([folder / name]).index_fields)}
            for name in names
            if name + ".db" in names
        }


def pixels(picture):
    return np.atleast_3d(np.asarray(Image.open(io.BytesIO(picture))))


@pytest.mark.filterwarnings("ignore::mindrecord.DataWarning")
@pytest.mark.parametrize(
    ("converter", "source"),
    [
        ("Cifar10ToMR", "cifar10/testCifar10Data"),
        ("Cifar100ToMR", "cifar100/testCifar100Data"),
        ("MnistToMR", "mnist/testMnistData"),
    ],
)
def test_converters_of_pixels(converter, source, samples, tmp_path):
    found, expected = converted(tmp_path, lambda m, out: getattr(m, converter)(str(samples / source), out).transform())
    assert len(found) == 2
    for name, file in found.items():
        for our_row, their_row in zip(file["rows"], expected[name]["rows"], strict=True):
            exact, lossy = pixels(our_row.pop("data")), pixels(their_row.pop("data"))
            assert exact.shape == lossy.shape
            # Ours is lossless, and gives MindSpore's very pixels when it is put through the same encoder.
            assert np.array_equal(pixels(cv2.imencode(".jpeg", exact[..., ::-1])[1]), lossy)
    assert found == expected


def test_the_imagenet_converter(samples, tmp_path):
    root = samples / "imagefolder/testImageNetDataWhole"
    arguments = str(root / "labels_map.txt"), str(root / "images")
    found, expected = converted(tmp_path, lambda module, out: module.ImageNetToMR(*arguments, out).transform())
    # MindSpore takes the files of a folder in no set order.
    assert [row["label"] for row in found["out"]["rows"]] == [row["label"] for row in expected["out"]["rows"]]
    for files in (found, expected):
        files["out"]["rows"].sort(key=lambda row: row["file_name"])
    assert found == expected


@pytest.mark.parametrize("options", [{}, {"columns_list": ["Age", "Name"], "partition_number": 2}], ids=str)
def test_the_csv_converter(options, samples, tmp_path):
    source = str(samples / "csv/testCsv_converter/data.csv")
    found, expected = converted(tmp_path, lambda module, out: module.CsvToMR(source, out, **options).transform())
    assert found
    # MindSpore deals the rows to the shards in turn, and we keep them in order.
    rows = [sorted(str(row) for file in files.values() for row in file.pop("rows")) for files in (found, expected)]
    assert [sum(file.pop("len") for file in files.values()) for files in (found, expected)] == [len(rows[0])] * 2
    assert (found, rows[0]) == (expected, rows[1])


def test_the_tfrecord_converter(tmp_path):
    """MindSpore's needs TensorFlow, so the file comes from the `tfrecord` package."""
    from tfrecord.writer import TFRecordWriter

    writer = TFRecordWriter(str(tmp_path / "in.tfrecord"))
    for n in range(3):
        features = {"a/n": (n, "int"), "xy": ([n, 0.5], "float"), "raw": (b"\xff", "byte"), "name": (b"cat", "byte")}
        writer.write(features)
    writer.close()
    kinds = {"a/n": ([], "int64"), "xy": ([2], "float32"), "raw": ([], "string"), "name": ([], "string")}
    features = {name: SimpleNamespace(shape=shape, dtype=dtype) for name, (shape, dtype) in kinds.items()}
    ours.TFRecordToMR(tmp_path / "in.tfrecord", tmp_path / "out", features, ["raw"]).transform()
    expected = [{"a_n": n, "xy": [n, 0.5], "raw": b"\xff", "name": "cat"} for n in range(3)]
    assert file_reader(str(tmp_path / "out")) == plain(expected)
