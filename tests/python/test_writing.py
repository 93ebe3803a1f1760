"""`Writer` and `convert`."""

import numpy as np
import pytest
from numpy.testing import assert_equal

import mindrecord

GRID = np.arange(12, dtype=np.int32).reshape(3, 4)


def vector(dtype, *shape):
    return {"type": dtype, "shape": list(shape or [-1])}


@pytest.mark.parametrize(
    ("field", "given", "expected"),
    [
        ("float32", 3, 3.0),
        ("float64", 2**53, 2.0**53),
        ("float32", np.float32(0.1), float(np.float32(0.1))),
        ("int32", np.int64(7), 7),
        ("int32", np.array(7, np.uint8), 7),
        ("int64", 4.0, 4),
        ("uint64", 2**64 - 1, 2**64 - 1),
        ("bool", np.True_, True),
        ("string", np.str_("é"), "é"),
        ("bytes", bytearray(b"a\0"), b"a\0"),
        ("bytes", memoryview(b"abcd")[::2], b"ac"),
        ("bytes", np.bytes_(b"a\0"), b"a\0"),
        (vector("int64"), [1, np.int8(2), 3.0], [1, 2, 3]),
        (vector("int64"), range(3), [0, 1, 2]),
        (vector("int64"), [], []),
        (vector("float32", 2, -1), [np.ones(2), (2, 3)], [[1, 1], [2, 3]]),
        (vector("int32", 4, 3), GRID.T, GRID.T),
        (vector("int64", -1, 2), GRID[::-1, ::2], GRID[::-1, ::2]),
        (vector("int32"), GRID[1].astype(">i4"), GRID[1]),
        (vector("string"), np.array(["a", "bc"]), ["a", "bc"]),
        ({"type": "int32", "nullable": True}, None, None),
        (np.float16, 0.5, 0.5),
    ],
    ids=lambda value: type(value).__name__,
)
def test_what_fits_is_taken(field, given, expected, tmp_path):
    with mindrecord.Writer(tmp_path / "set", {"x": field}) as writer:
        writer.write({"x": given})
        writer.write_rows([{"x": given}])
        writer.write_batch({"x": [given]})
    assert_equal([row["x"] for row in mindrecord.open(tmp_path / "set")], [expected] * 3)


@pytest.mark.parametrize(
    ("field", "good", "bad"),
    [
        *(("int32", 1, bad) for bad in [2**31, 1.5, "1", None, [1, 2], float("nan"), 2**70, 1j, {}]),
        ("uint8", 1, -1),
        ("float64", 1, 2**53 + 1),
        ("float32", 1, 2**24 + 1),
        ("float32", 1, 1e300),
        ("string", "a", b"\xff"),
        ("string", "a", "\ud800"),
        ("string", "a", 1),
        ("bytes", b"a", "a"),
        *((vector("int32"), [1], bad) for bad in [[1, None], [0.5], np.array([2**40]), [[1], [2, 3]], "12", b"1234"]),
        (vector("int32"), [1], np.array(["2020-01-01"], "M8[D]")),
        (vector("int32"), [1], np.ma.masked_equal([1, 2], 2)),
        (vector("int32", 3, 4), GRID, GRID.T),
    ],
    ids=lambda value: " ".join(repr(value).split())[:30],
)
def test_the_rest_is_refused_by_row_and_field(field, good, bad, tmp_path):
    with mindrecord.Writer(tmp_path / "set", {"x": field}) as writer:
        for row, write in [(1, writer.write_rows), (3, lambda rows: list(map(writer.write, rows)))]:
            with pytest.raises(mindrecord.SchemaError) as raised:
                write([{"x": good}, {"x": bad}])
            assert (raised.value.row, raised.value.field) == (row, "x")
    assert len(mindrecord.open(tmp_path / "set")) == 2


@pytest.mark.parametrize(("row", "field"), [({"a": 1}, "b"), ({"a": 1, "b": 2, "c": 3}, "c"), ((1, 2), None)])
def test_a_row_has_exactly_the_fields(row, field, tmp_path):
    with pytest.raises(mindrecord.SchemaError) as raised:
        mindrecord.Writer(tmp_path / "set", {"a": "int32", "b": "int32"}).write(row)
    assert raised.value.field == field


def test_columns_must_have_one_length(tmp_path):
    with pytest.raises(mindrecord.SchemaError, match="has 1 rows"):
        mindrecord.Writer(tmp_path / "set", {"a": "int32", "b": "int32"}).write_batch({"a": [1, 2], "b": np.ones(1)})


def test_a_buffer_may_be_filled_again(tmp_path):
    def rows(buffer):
        for n in range(5):
            buffer[:] = n
            yield {"x": buffer}

    with mindrecord.Writer(tmp_path / "set", {"x": vector("int64", 2)}) as writer:
        writer.write_rows(rows(np.zeros(2, np.int64)))
    assert mindrecord.open(tmp_path / "set").take(range(5))["x"][:, 0].tolist() == [0, 1, 2, 3, 4]


def test_batches_are_written_as_they_are_read(data, model, tmp_path):
    with mindrecord.Writer(tmp_path / "copy", data.schema, compact=True) as writer:
        for batch in data.batches(64):
            writer.write_batch(batch)
    assert_equal(list(mindrecord.open(tmp_path / "copy")), model)


def test_an_exception_leaves_nothing(tmp_path):
    def fail():
        with mindrecord.Writer(tmp_path / "set", {"x": "int32"}) as writer:
            writer.write_rows({"x": 1 // n} for n in (1, 0))

    with pytest.raises(ZeroDivisionError):
        fail()
    assert list(tmp_path.iterdir()) == []


def test_unknown_options_are_errors(stored, tmp_path):
    for call in [
        lambda: mindrecord.Writer(tmp_path / "new", {"x": "int32"}, shard=2),
        lambda: mindrecord.open(stored, shard=2),
        lambda: mindrecord.convert(stored, tmp_path / "new", shard=2),
    ]:
        with pytest.raises(TypeError, match="'shard'"):
            call()


def test_convert(data, model, tmp_path):
    assert mindrecord.convert(data.filter("label = 1"), tmp_path / "ones.parquet")["rows"] == 29
    done = mindrecord.convert(tmp_path / "ones.parquet", tmp_path / "ones", shards=2, index=["n"])
    assert done["files"] == [tmp_path / "ones0", tmp_path / "ones1"]
    assert_equal(list(mindrecord.open(done["files"])), model[1::7])


@pytest.mark.parametrize("column", [{0: 10, 1: 20}, {10, 20}, b"ab", bytearray(2)], ids=repr)
def test_a_column_is_a_sequence_of_values(column, tmp_path):
    with pytest.raises(mindrecord.SchemaError, match="sequence"):
        mindrecord.Writer(tmp_path / "set", {"a": "int32"}).write_batch({"a": column})


def test_the_writer_counts_what_it_took_of_a_refused_batch(tmp_path):
    with mindrecord.Writer(tmp_path / "set", {"a": "int32"}) as writer, pytest.raises(mindrecord.SchemaError):
        writer.write_batch({"a": [4, 5, "x", 6]})
    assert writer.rows == len(mindrecord.open(tmp_path / "set")) == 2


@pytest.mark.parametrize("column", [np.ma.masked_equal([1, 2], 2), [1, 2**63 + 1], [0.5, 2**53 + 1]], ids=str)
def test_arrays_that_numpy_would_change_are_refused(column):
    with pytest.raises(mindrecord.ArgumentError, match="'a'"):
        mindrecord.from_arrays({"a": column})
