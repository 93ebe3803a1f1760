"""The examples of MindSpore's loading guide, which lies beside the samples, with only their imports changed."""

import contextlib
import io
import re
import shutil
import textwrap

import numpy as np
import pytest

import mindrecord

EXAMPLES = 16


def examples(guide):
    """Each block of Python, with the output that follows it."""
    blocks = re.findall(r"^ *```(\w+)\n(.*?)^ *```", guide, re.DOTALL | re.MULTILINE)
    for number, (language, code) in enumerate(blocks):
        if language == "python":
            # One loop lacks the indentation of its body.
            code = re.sub(r":\n(?=print)", ":\n    ", textwrap.dedent(code))
            code = re.sub(r"^(import|from) mindspore", r"\1 mindrecord", code, flags=re.MULTILINE)
            yield code, textwrap.dedent(blocks[number + 1][1])


def lay_out(samples, root):
    """Puts samples where the guide expects its downloads."""

    def link(place, sample):
        (root / place).parent.mkdir(parents=True, exist_ok=True)
        (root / place).symlink_to(samples / sample)

    loading = "datasets/mindspore_dataset_loading/"
    link("datasets/cifar-10-batches-bin/train/data_batch_1.bin", "cifar10/first10/first10_data_batch_1.bin")
    link("VOCtrainval_11-May-2012/VOCdevkit/VOC2012", "voc/testVOC2012")
    link("COCO/val2017", "coco/testCOCO/train")
    for name, sample in {"instances": "train", "person_keypoints": "key_point", "panoptic": "panoptic"}.items():
        link(f"COCO/annotations/{name}_val2017.json", f"coco/testCOCO/annotations/{sample}.json")
    link(loading + "test_tfrecord/test_tftext.tfrecord", "tfrecord/testTextTFRecord/text.tfrecord")

    with mindrecord.Writer(root / loading / "test.mindrecord", {"chinese": "string", "english": "string"}) as writer:
        writer.write_rows([{"chinese": "你好", "english": "hello"}] * 3)
    (root / loading / "test_csv").mkdir()
    for name in ("test1", "test2"):
        (root / loading / f"test_csv/{name}.csv").write_text("a,b,c,d\n1,2,3,4\n5,6,7,8\n")
    (root / loading / "test_manifest/train").mkdir(parents=True)
    with open(root / loading / "test_manifest/test_manifest.json", "w") as manifest:
        for number, name in enumerate(["cat", "dog"], 1):
            picture = f"{loading}test_manifest/train/{number}.JPEG"
            shutil.copy(next(samples.glob("coco/testCOCO/train/*.jpg")), root / picture)
            label = f'{{"type": "modelarts/image_classification", "name": "{name}"}}'
            print(f'{{"source": "{picture}", "usage": "TRAIN", "annotation": [{label}]}}', file=manifest)


def values(output):
    """The numbers of each printed row, without the words of `Tensor(...)` and `array(...)`."""
    output = re.sub(r"shape=[\[(][\d, ]*[\])]|dtype=\w+", "", output)
    return sorted(re.findall(r"\b\d+\b", row) for row in re.split(r"\n(?=\{|dict_)", output))


def test_every_example(samples, tmp_path, monkeypatch):
    guide = samples.parent / "mindspore-guide.md"
    if not guide.exists():
        pytest.skip("mindspore-guide.md does not lie beside MINDRECORD_SAMPLES")
    lay_out(samples, tmp_path)
    monkeypatch.chdir(tmp_path)
    found, variables = list(examples(guide.read_text())), {}
    assert len(found) == EXAMPLES
    for code, expected in found:
        assert not re.search(r"import.*mindspore|from mindspore", code)
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(code, variables)
        output = printed.getvalue()
        if "VOCDataset" in code:
            # Other pictures than the guide's.
            assert re.sub(r"\d+", "", output) == re.sub(r"\d+", "", expected)
        elif "ManifestDataset" in code:
            assert sorted(output.split()) == expected.split()
        elif "SCHEMA_DIR" in code:
            # MindSpore 2.10 no longer pads `words` with spaces.
            unpadded = [[[n for n in row if n != "32"] for row in values(text)] for text in (output, expected)]
            assert unpadded[0] == unpadded[1]
            assert sorted(len(row["words"]) for row in variables["tfrecord_dataset"].create_dict_iterator()) == [
                11,
                12,
                13,
            ]
            assert variables["tf_data"]["line"].dtype == np.int8
        elif "Tensor(" in expected:
            assert values(output) == values(expected)
        else:
            assert output == expected
