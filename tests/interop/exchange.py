"""Seeded schemas and rows, and the ways MindSpore writes and reads them.

Rows are compared in the JSON form that `mindrecord cat` prints.
"""

import base64
import json
import math
import random

import mindspore.dataset as ds
import numpy as np
from mindspore.mindrecord import FileReader, FileWriter

NUMBERS = ["int32", "int64", "float32", "float64"]
NAMES = ["Z", "_", "a10", "a2", "b", "id", "data", "label_2", "x_0", "Text"]
SHAPES = [[-1], [3], [2, -1], [-1, 2, 2], [1, 1]]


def random_schema(rng):
    """Always with the keys `n`, which numbers the rows, and `label`."""
    schema = {"n": {"type": "int64"}, "label": {"type": "int32"}}
    for name in rng.sample(NAMES, rng.randint(0, 6)):
        schema[name] = {"type": rng.choice([*NUMBERS, "string", "bytes"])}
        if schema[name]["type"] in NUMBERS and rng.random() < 0.6:
            schema[name]["shape"] = rng.choice(SHAPES)
    return schema


def random_number(rng, dtype):
    if dtype.startswith("int"):
        bits = rng.randint(1, int(dtype[3:]) - 1)
        return rng.choice([-(2**bits), 2**bits - 1, rng.randrange(-(2**bits), 2**bits)])
    # No float is near a whole number without being one, since FileReader would round it.
    return float(np.dtype(dtype).type(rng.randint(-999, 999) + rng.choice([0, 0.1, 0.5, 1 / 3])))


def random_value(rng, field):
    dtype = field["type"]
    if dtype == "string":
        return "".join(rng.choices("ab '\"%é世🎉", k=rng.choice([0, 3, 40, 300])))
    # MindSpore mishandles empty bytes and arrays; they have tests of their own.
    if dtype == "bytes":
        return rng.randbytes(rng.choice([1, 50, 3000]))
    if "shape" not in field:
        return random_number(rng, dtype)
    shape = [rng.randint(1, 30) if dim < 0 else dim for dim in field["shape"]]
    return np.array([random_number(rng, dtype) for _ in range(math.prod(shape))], dtype).reshape(shape)


def random_rows(rng, schema, numbers):
    return [
        {name: random_value(rng, field) for name, field in schema.items()} | {"n": n, "label": n % 4} for n in numbers
    ]


def dataset(seed, count=150):
    rng = random.Random(seed)
    schema = random_schema(rng)
    return rng, schema, random_rows(rng, schema, range(count))


def plain(value):
    if isinstance(value, dict):
        return {name: plain(item) for name, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tobytes() if value.dtype.kind == "S" else value.tolist())
    if isinstance(value, list):
        return [plain(item) for item in value]
    if isinstance(value, bytes):
        return base64.b64encode(value).decode()
    if isinstance(value, float) and not math.isfinite(value):
        return json.dumps(value)
    return value


def by_number(rows):
    return sorted(rows, key=lambda row: row["n"])


def we_write(cli, path, schema, rows, *options):
    source, schema_file = path.with_name("rows.jsonl"), path.with_name("schema.json")
    source.write_text("".join(json.dumps(plain(row)) + "\n" for row in rows))
    schema_file.write_text(json.dumps({"fields": [{"name": name, **field} for name, field in schema.items()]}))
    cli("convert", source, "--schema", schema_file, "-o", path, *options)
    return cli.json("info", path)["files"]


def they_write(path, schema, rows, shards=1, parallel=False):
    writer = FileWriter(str(path), shards)
    if not parallel:
        writer.set_header_size(1 << 14)
        writer.set_page_size(1 << 15)
    writer.add_schema(schema, "from MindSpore")
    for start in range(0, len(rows), 40):
        writer.write_raw_data(rows[start : start + 40], parallel_writer=parallel)
    writer.commit()


def they_append(path, rows):
    writer = FileWriter.open_for_append(str(path))
    writer.write_raw_data(rows)
    writer.commit()


def file_reader(files, columns=None):
    reader = FileReader(files, num_consumer=1, columns=columns)
    rows = [plain(row) for row in reader.get_next()]
    reader.close()
    return rows


def rows_of(dataset):
    return list(dataset.create_dict_iterator(num_epochs=1, output_numpy=True))


def mind_dataset(files, **options):
    return plain(rows_of(ds.MindDataset(files, num_parallel_workers=1, **options)))
