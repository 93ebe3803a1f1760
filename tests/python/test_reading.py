"""`open`, rows, batches and views, against a list of dicts."""

import gc
import json
import pickle
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_equal

import mindrecord


def numbers(batches):
    return [n for batch in batches for n in batch["n"].tolist()]


def test_rows(data, model):
    assert len(data) == len(model)
    assert_equal(list(data), model)
    assert_equal([data[-1], data[np.int32(3)]], [model[-1], model[3]])
    assert_equal(data.__getitems__([5, 0, 5]), [model[5], model[0], model[5]])
    assert [type(value) for value in data[1].values()] == [int, int, str, bytes, np.ndarray, np.ndarray]
    assert data[1]["point"].dtype == np.float32
    assert data[1]["point"].flags.writeable


@pytest.mark.parametrize("indices", [[199, 3, 3, -200], np.array([7, 9], np.uint8), range(200), []], ids=str)
def test_take(indices, data, model):
    taken = data.take(indices)
    assert list(taken) == data.columns
    assert (taken["label"].dtype, taken["point"].shape) == (np.int32, (len(indices), 2, 3))
    for name, column in taken.items():
        assert_equal(list(column), [model[i][name] for i in indices])


def test_views(data, model):
    def ns(view):
        assert_equal(list(pickle.loads(pickle.dumps(view))), list(view))
        return [row["n"] for row in view]

    everything = list(range(200))
    for part in [slice(5, 9), slice(None, None, -7), slice(9, 5), slice(-3, 999), slice(-999, None, -1)]:
        assert ns(data[part]) == everything[part]
    assert ns(data.filter("label = 3 and n < 20")) == [3, 10, 17]
    assert ns(data.subset([8, 2])[1:].select(["n"])) == [2]
    assert ns(mindrecord.concat([data[:1], data[-1:]])) == [0, 199]
    assert ns(mindrecord.from_arrays({"n": np.arange(3)})) == [0, 1, 2]
    train, validation = data.split(0.25, seed=1)
    assert (len(validation), sorted(ns(train) + ns(validation))) == (50, everything)
    assert data.value_counts("label") == {label: len(everything[label::7]) for label in range(7)}


def test_a_dataset_describes_itself(data, stored):
    assert data.schema["point"] == {"type": "float32", "shape": [2, 3]}
    assert (data.format, data.index_fields, data.files[0], sum(data.part_lengths)) == (
        "mindrecord",
        ["label"],
        stored,
        200,
    )
    assert all(word in repr(data) for word in ["200 rows", "set0", "tokens", "int64"])
    assert len(mindrecord.open([stored])) == data.part_lengths[0]


def test_other_formats_and_missing_values(tmp_path):
    (tmp_path / "t.csv").write_text("id;price\n007;1,5\n008;\n")
    data = mindrecord.open(tmp_path / "t.csv", types={"price": "float32"})
    assert list(data) == [{"id": "007", "price": 1.5}, {"id": "008", "price": None}]
    assert data.take([0, 1])["price"].tolist() == [1.5, None]
    assert len(mindrecord.open(tmp_path / "t.csv", format="text")) == 3


def test_arrays_outlive_their_dataset_and_its_files(stored, model):
    with mindrecord.open(stored) as data:
        row, taken, batch = data[8], data.take([8]), next(data.batches(9))
    with pytest.raises(ValueError, match="closed"):
        data[0]
    del data
    gc.collect()
    for file in stored.parent.glob("set*"):
        file.write_bytes(b"")
    assert_equal([row["tokens"], taken["tokens"][0], batch["tokens"][8]], [model[8]["tokens"]] * 3)


def test_a_batch_costs_python_no_memory_by_the_value(tmp_path):
    count, schema = (
        20_000,
        {"n": "int64", "x": {"type": "float32", "shape": [8]}, "r": {"type": "int32", "shape": [-1]}},
    )
    with mindrecord.Writer(tmp_path / "set", schema) as writer:
        writer.write_batch({"n": np.arange(count), "x": np.ones((count, 8)), "r": np.ones((count, 3), np.int32)})
    data = mindrecord.open(tmp_path / "set")
    data.take([0])
    # Both Python's objects and NumPy's own buffers are traced, and the engine's buffers are not.
    tracemalloc.start()
    batches = [data.take(range(count)), next(data.batches(count))]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < count
    assert all(batch["x"].sum() == 8 * count and batch["r"].values.sum() == 3 * count for batch in batches)


def test_ranks_share_an_epoch_and_the_next_differs(data):
    ranks = [data.batches(16, shuffle=True, seed=4, num_shards=2, shard_id=rank) for rank in range(2)]
    assert len(ranks[0]) == 7
    first, second = ([numbers(rank) for rank in ranks] for _ in range(2))
    assert sorted(first[0] + first[1]) == sorted(second[0] + second[1]) == list(range(200))
    assert first != second
    assert numbers(data.batches(50, shuffle=True, seed=4, epoch=1, num_shards=2)) == second[0]


def test_resuming_on_another_number_of_ranks(data):
    ranks = [data.batches(10, shuffle=True, seed=9, num_shards=2, shard_id=rank) for rank in range(2)]
    seen = numbers(next(rank) for rank in ranks for _ in range(3))
    state = json.loads(json.dumps(ranks[0].state_dict()))
    resumed = data.batches(32, shuffle=True)
    resumed.load_state_dict(state)
    assert sorted(seen + numbers(resumed)) == list(range(200))
    with pytest.raises(mindrecord.Error):
        data[:150].batches(32, shuffle=True).load_state_dict(state)


def test_padding_and_masks(data):
    batch = next(data[3:5].batches(2, pad=-1))
    assert batch["tokens"].tolist() == [[0, 3, 6, -1], [0, 4, 8, 12]]
    assert batch["tokens__shape"].tolist() == [[3], [4]]
    last = next(data[:5].batches(3, num_shards=2, shard_id=1, mask=True))
    assert (last["n"].tolist(), last["_mask"].tolist()) == ([1, 3, 0], [True, True, False])


def test_samplers(data):
    balanced = mindrecord.Sampler.per_class("label", 2)
    assert next(data.batches(99, sampler=balanced))["label"].tolist() == sorted(list(range(7)) * 2)
    backwards = mindrecord.Sampler.custom("backwards", lambda count, seed, epoch: range(count - 1, -1, -1))
    assert numbers(data.batches(64, sampler=backwards)) == list(range(200))[::-1]


@pytest.mark.parametrize(
    ("call", "kind", "words"),
    [
        (lambda data: data[200], IndexError, "200"),
        (lambda data: data[-201], IndexError, "-201"),
        (lambda data: data[2**70], IndexError, str(2**70)),
        (lambda data: data.take([0, 999]), IndexError, "999"),
        (lambda data: data.select(["lable"]), ValueError, "lable"),
        (lambda data: data.filter("label ="), ValueError, "query"),
        (lambda data: data.batches(0), ValueError, "batch"),
        (lambda data: data.batches(1, num_shards=2, shard_id=2), ValueError, "2"),
        (lambda data: mindrecord.open(data.files[0].with_name("absent")), FileNotFoundError, "absent"),
        (lambda data: mindrecord.open(data.files[0], format="xls"), ValueError, "xls"),
        (lambda data: mindrecord.convert(data, data.files[0].with_name("set"), shards=3), FileExistsError, "set0"),
    ],
)
def test_errors_are_ours_and_pythons(call, kind, words, data):
    with pytest.raises(kind, match=words) as raised:
        call(data)
    assert isinstance(raised.value, mindrecord.Error)
    assert str(pickle.loads(pickle.dumps(raised.value))) == str(raised.value)


def test_damage_is_named_by_file_and_row(stored, model):
    assert mindrecord.verify(stored)["ok"]
    stored.write_bytes(stored.read_bytes().replace("row é12".encode(), "row é21".encode(), 1))
    data, report = mindrecord.open(stored), mindrecord.verify(stored)
    assert (report["ok"], report["damaged_rows"], report["problems"][0].row) == (False, 1, 12)
    with pytest.raises(mindrecord.DataError) as raised:
        numbers(data.batches(8))
    assert (raised.value.path, raised.value.row) == (stored, 12)
    with pytest.warns(mindrecord.DataWarning, match="row 12"):
        assert numbers(data.batches(8, skip_bad_rows=True)) == [n for n in range(200) if n != 12]


def test_a_pickle_is_a_reference_to_unchanged_files(data, stored, model, monkeypatch):
    monkeypatch.chdir(stored.parent)
    pickled = pickle.dumps(mindrecord.open("set0"))
    monkeypatch.chdir("/")
    assert len(pickled) < 600
    assert_equal(pickle.loads(pickled)[77], model[77])
    with mindrecord.Writer(stored, append=True) as writer:
        writer.write(model[0])
    with pytest.raises(mindrecord.SchemaError, match="changed"):
        pickle.loads(pickled)


@pytest.mark.parametrize("count", [2**50, 2**62])
def test_an_order_too_long_for_the_memory_is_an_exception(count):
    with pytest.raises(MemoryError):
        mindrecord.Sampler.with_replacement(count).order(3)


def test_limits_are_listed_and_changed(stored):
    before = mindrecord.limits()
    try:
        assert mindrecord.limits(fields=2) == before | {"fields": 2}
        with pytest.raises(mindrecord.DataError, match=r"limit of 2 \(fields\)"):
            mindrecord.open(stored)
        with pytest.raises(mindrecord.ArgumentError, match="from 1 to 256"):
            mindrecord.limits(nesting=10_000)
    finally:
        mindrecord.limits(**before)


def test_one_column_is_selected_by_its_name(data):
    assert data.select("name")[3] == {"name": "row é3"}
