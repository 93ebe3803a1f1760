"""Times the opening of a generated COCO annotation file, against pycocotools.

cargo build --release && python benches/coco.py
"""

import argparse
import json
import os
import random
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

ANNOTATIONS_AN_IMAGE = 7
CATEGORIES = 80
PYCOCOTOOLS = "import sys; from pycocotools.coco import COCO; print(len(COCO(sys.argv[1]).imgs))"


def shape(rng: random.Random) -> str:
    """The members of an annotation but its ids, about as long as those of COCO 2017."""
    polygon = [round(rng.uniform(0, 640), 2) for _ in range(2 * rng.randint(6, 44))]
    members = {
        "segmentation": [polygon],
        "area": rng.uniform(1, 1e5),
        "iscrowd": 0,
        "bbox": polygon[:4],
        "category_id": rng.randint(1, CATEGORIES),
    }
    return json.dumps(members, separators=(",", ":"))[1:-1]


def generate(path: Path, size: int) -> int:
    """Writes at least `size` bytes, with the annotations in no order, and returns the number of images."""
    rng = random.Random(0)
    shapes = [shape(rng) for _ in range(2000)]
    images = int(size / (ANNOTATIONS_AN_IMAGE * (statistics.mean(map(len, shapes)) + 32) + 72))
    with path.open("w") as file:
        written = file.write('{"images":[')
        for number in range(images):
            image = f'{{"id":{number},"file_name":"{number:012}.jpg","height":480,"width":640}}'
            written += file.write("," * (number > 0) + image)
        written += file.write('],"annotations":[')
        number = 0
        while written < size:
            annotation = f'{{{rng.choice(shapes)},"image_id":{rng.randrange(images)},"id":{number}}}'
            written += file.write("," * (number > 0) + annotation)
            number += 1
        categories = [{"id": number, "name": f"class {number}"} for number in range(1, CATEGORIES + 1)]
        file.write(f'],"categories":{json.dumps(categories)}}}')
    return images


def run(command: list[str]) -> tuple[float, int, str]:
    """The seconds, peak resident bytes and output of a process."""
    start = time.perf_counter()
    with tempfile.TemporaryFile("w+") as output:
        _, status, usage = os.wait4(subprocess.Popen(command, stdout=output).pid, 0)
        seconds = time.perf_counter() - start
        if status != 0:
            sys.exit(f"{command[0]} failed")
        output.seek(0)
        return seconds, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024), output.read()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--binary", type=Path, default=Path(__file__).parents[1] / "target/release/mindrecord")
    parser.add_argument("--megabytes", type=int, default=500)
    parser.add_argument("--runs", type=int, default=3)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "instances.json"
        images = generate(path, arguments.megabytes * 10**6)
        print(f"{path.stat().st_size / 1e6:.0f} MB, {images} images")
        commands = {
            "mindrecord": [str(arguments.binary), "info", str(path), "--images", folder, "--json"],
            "pycocotools": [sys.executable, "-c", PYCOCOTOOLS, str(path)],
        }
        # In turns, so that other load on the machine falls on both.
        rounds = [{name: run(command) for name, command in commands.items()} for _ in range(arguments.runs)]
    if not json.loads(rounds[0]["mindrecord"][2])["rows"] == int(rounds[0]["pycocotools"][2].split()[-1]) == images:
        sys.exit("the readers disagree on the number of images")
    for name in commands:
        seconds, peaks, _ = zip(*(results[name] for results in rounds), strict=True)
        spread = f"{min(seconds):.2f} to {max(seconds):.2f}"
        print(f"{name}: median {statistics.median(seconds):.2f} s ({spread}), peak {max(peaks) / 1e6:.0f} MB")


if __name__ == "__main__":
    main()
