"""Files of other formats, and MindSpore's own way to convert each."""

import csv
from pathlib import Path

import numpy as np
from workloads import rows

ROWS = {"CSV": 100_000, "TFRecord": 50_000, "CIFAR": 50_000, "folder": 2_000}


def write(kind: str, folder: Path) -> None:
    rng = np.random.default_rng(0)
    if kind == "CSV":
        with open(folder / "table.csv", "w", newline="") as file:
            writer = csv.DictWriter(file, ["label", "name", "score", "id"])
            writer.writeheader()
            writer.writerows(rows("table", ROWS[kind]))
    elif kind == "TFRecord":
        import mindrecord

        with mindrecord.Writer(folder.with_name("for-tfrecord"), {"label": "int64", "data": "bytes"}) as stored:
            stored.write_rows(rows("small", ROWS[kind]))
        mindrecord.convert(folder.with_name("for-tfrecord"), folder / "small.tfrecord")
    elif kind == "CIFAR":
        for number in range(1, 6):
            records = rng.integers(0, 256, (ROWS[kind] // 5, 3073), np.uint8)
            records[:, 0] %= 10
            records.tofile(folder / f"data_batch_{number}.bin")
    else:
        write_pictures(folder, rng)


def write_pictures(folder: Path, rng: np.random.Generator) -> None:
    """Of ImageNet's usual size, with shapes and grain enough to be about as long as its files."""
    from PIL import Image

    for label in range(20):
        shapes = Image.fromarray(rng.integers(0, 256, (30, 40, 3), np.uint8)).resize(
            (500, 375), Image.Resampling.BICUBIC
        )
        first = folder / f"class{label}" / "0.jpg"
        first.parent.mkdir()
        grain = rng.normal(0, 10, (375, 500, 1))
        Image.fromarray((np.asarray(shapes) + grain).clip(0, 255).astype(np.uint8)).save(first, quality=92)
        for number in range(1, ROWS["folder"] // 20):
            first.with_stem(str(number)).write_bytes(first.read_bytes())


def convert_with_mindspore(kind: str, folder: Path, output: Path) -> None:
    import mindspore.dataset as ds
    from mindspore.mindrecord import CsvToMR

    if kind == "CSV":
        CsvToMR(str(folder / "table.csv"), str(output)).transform()
    else:
        source = {"TFRecord": ds.TFRecordDataset, "CIFAR": ds.Cifar10Dataset, "folder": ds.ImageFolderDataset}[kind]
        path = folder / "small.tfrecord" if kind == "TFRecord" else folder
        source(str(path), shuffle=False, num_parallel_workers=2).save(str(output))
