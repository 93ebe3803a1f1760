import numpy as np
import pytest

import mindrecord

SCHEMA = {
    "n": {"type": "int64"},
    "label": {"type": "int32"},
    "name": {"type": "string"},
    "data": {"type": "bytes"},
    "point": {"type": "float32", "shape": [2, 3]},
    "tokens": {"type": "int64", "shape": [-1]},
}


def model_row(n):
    return {
        "n": n,
        "label": n % 7,
        "name": f"row é{n}",
        "data": bytes([n % 256]) * (n % 5),
        "point": np.full((2, 3), n / 4, np.float32),
        "tokens": np.arange(n % 9) * n,
    }


@pytest.fixture
def model():
    return [model_row(n) for n in range(200)]


@pytest.fixture
def stored(tmp_path, model):
    """The path of the rows of `model`, in three shards."""
    with mindrecord.Writer(tmp_path / "set", SCHEMA, shards=3, index=["label"]) as writer:
        writer.write_rows(model)
    return tmp_path / "set0"


@pytest.fixture
def data(stored):
    return mindrecord.open(stored)
