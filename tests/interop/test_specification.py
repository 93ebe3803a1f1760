"""The checksums and digests of format-spec/extensions.md, computed from its text alone."""

import json
import struct
from pathlib import Path
from zlib import crc32

from exchange import dataset, we_write


def mix(x):
    x = (x ^ x >> 30) * 0xBF58476D1CE4E5B9 % 2**64
    x = (x ^ x >> 27) * 0x94D049BB133111EB % 2**64
    return x ^ x >> 31


def digest(items):
    return sum(mix(mix((i + 0x9E3779B97F4A7C15) % 2**64) ^ item) for i, item in enumerate(items)) % 2**64


def payloads(data, header, page_type):
    for page in (page for page in header["page"] if page["page_type"] == page_type):
        at = header["header_size"] + page["page_id"] * header["page_size"]
        end = at + page["page_size"]
        while at < end:
            (length,) = struct.unpack_from("<Q", data, at)
            yield data[at + 8 : at + 8 + length]
            at += 8 + length


def test_every_checksum_and_fingerprint_is_as_specified(cli, tmp_path):
    _, schema, rows = dataset(3)
    fingerprints = []
    for path in we_write(cli, tmp_path / "set", schema, rows, "--compact", "--page-size", "32KiB", "--shards", 2):
        data, index = Path(path).read_bytes(), Path(f"{path}.db").read_bytes()
        text = data[8 : 8 + struct.unpack_from("<Q", data)[0]]
        header = json.loads(text)
        assert int(header["checksum"], 16) == crc32(text[: text.rindex(b',"checksum"')])

        checksums = []
        records = zip(payloads(data, header, "RAW_DATA"), payloads(data, header, "BLOB_DATA"), strict=True)
        for row, (raw, blob) in enumerate(records):
            high = crc32(raw[12:], row)
            assert raw[1:12] == b"\xa1#\xcf" + struct.pack(">II", high, crc32(blob, high))
            checksums.append(int.from_bytes(raw[4:12], "big"))
        fingerprints.append(digest(checksums))
        assert int(header["fingerprint"], 16) == fingerprints[-1]

        layout = b"".join(struct.pack("<QQ", page["page_id"], page["page_size"]) for page in header["page"])
        layout += b"".join(field["index_field"].encode() + b"\0" for field in header["index_fields"])
        assert index[68:72] == struct.pack(">I", fingerprints[-1] % 2**32 ^ crc32(layout))
        assert index[60:64] == struct.pack(">I", crc32(index[:60] + bytes(4) + index[64:]))
    assert int(header["set_fingerprint"], 16) == digest(fingerprints)
