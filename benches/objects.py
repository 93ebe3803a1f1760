"""Requests and bytes of one rank's epoch from object storage. Run it through `tests/python/isolated.py`."""

import os
import sys
import tempfile
from pathlib import Path

import mindrecord

sys.path += [str(Path(__file__).parent / "compare"), str(Path(__file__).parents[1] / "tests/cluster")]
import workloads
from s3_server import Server

PATH, ROWS, SHARDS, RANKS = "s3://bench/small", 100_000, 32, 8
SHARE = ROWS // RANKS * 3072


def main() -> None:
    server = Server()
    os.environ.update(server.environment)
    server.client.create_bucket(Bucket="bench")
    with mindrecord.Writer(PATH, workloads.SCHEMAS["small"], shards=SHARDS, expected_rows=ROWS) as writer:
        writer.write_rows(workloads.rows("small", ROWS))

    def epoch(name: str, **options: object) -> None:
        server.reset()
        rows = sum(len(batch["label"]) for batch in mindrecord.open(PATH).batches(256, num_shards=RANKS, **options))
        assert rows == ROWS // RANKS
        print(f"| {name} | {server.requests:,} | {server.bytes / 1e6:.1f} | {server.bytes / SHARE:.2f} |", flush=True)

    print("| Order | Requests | MB | Times the share |\n|---|--:|--:|--:|")
    for name, options in [
        ("In order", {"deal": "blocks"}),
        ("Global shuffle", {"shuffle": True}),
        ("Block shuffle", {"shuffle": "blocks"}),
    ]:
        with tempfile.TemporaryDirectory() as os.environ["MINDRECORD_CACHE_DIR"]:
            epoch(name, **options)
            if name == "Block shuffle":
                epoch("The same again, cached", **options)


if __name__ == "__main__":
    main()
