"""What a preview shows, as an HTML parser sees it."""

import base64
import io
import json
from html.parser import HTMLParser

import numpy as np
from PIL import Image

HOSTILE = "</text></td><script>alert('\"&amp;')</script><img src=x onerror=y>"


class Page(HTMLParser):
    def __init__(self, cli, folder, *arguments):
        super().__init__()
        self.elements, self.text = [], ""
        cli("preview", *arguments, "-o", folder / "page.html")
        self.feed((folder / "page.html").read_text())

    def handle_starttag(self, tag, attributes):
        self.elements.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data + "\n"

    def all(self, wanted):
        return [attributes for tag, attributes in self.elements if tag == wanted]

    def pictures(self):
        return [Image.open(io.BytesIO(base64.b64decode(image["href"].split(",")[1]))) for image in self.all("image")]

    def assert_inert(self):
        assert not {"script", "img", "link", "a", "iframe"} & {tag for tag, _ in self.elements}
        assert not [name for _, attributes in self.elements for name in attributes if name.startswith("on")]
        assert all(image["href"].startswith("data:image/") for image in self.all("image"))


def coco(folder, annotation):
    Image.new("RGB", (1000, 500), (200, 30, 30)).save(folder / "a.jpg")
    document = {
        "images": [{"id": 1, "file_name": "a.jpg"}, {"id": 2, "file_name": "gone.jpg"}],
        "categories": [{"id": 3, "name": HOSTILE}],
        "annotations": [{"id": 1, "image_id": 1, "category_id": 3, "iscrowd": 0} | annotation],
    }
    (folder / "coco.json").write_text(json.dumps(document))
    return folder / "coco.json"


def test_names_and_values_stay_text(cli, tmp_path):
    (tmp_path / "<b>.jsonl").write_text(4 * (json.dumps({HOSTILE: HOSTILE, "list": [HOSTILE]}) + "\n"))
    page = Page(cli, tmp_path, tmp_path / "<b>.jsonl")
    page.assert_inert()
    assert "<b>.jsonl" in page.text
    # The field in two tables and over its chart, its one class, and two values in each row.
    assert page.text.count(HOSTILE) == 3 + 1 + 2 * 4


def test_boxes_are_drawn_in_the_pixels_of_the_original_also_after_converting(cli, tmp_path):
    source = coco(tmp_path, {"bbox": [10, 20, 300, 400]})
    cli("convert", source, "--limit", 1, "-o", tmp_path / "set", "--compact")
    for page in (Page(cli, tmp_path, tmp_path / "set"), Page(cli, tmp_path, source)):
        page.assert_inert()
        [box], [picture] = page.all("rect"), page.pictures()
        assert [float(box[key]) for key in ("x", "y", "width", "height")] == [10, 20, 300, 400]
        assert (page.all("svg")[0]["viewbox"], picture.size) == ("0 0 1000 500", (480, 240))
        assert np.abs(np.subtract(picture.getpixel((9, 9)), (200, 30, 30))).max() < 5
        assert page.text.count(HOSTILE) == 3
    assert "gone.jpg" in page.text


def test_outlines_run_lengths_and_keypoints_are_drawn(cli, tmp_path):
    page = Page(cli, tmp_path, coco(tmp_path, {"segmentation": [[0, 0, 9, 0, 9, 9, 0, 9], [1, 2, 3, 4, 5, 6]]}))
    assert [len(polygon["points"].split()) for polygon in page.all("polygon")] == [8, 6]
    page = Page(cli, tmp_path, coco(tmp_path, {"segmentation": {"counts": [498, 5, 499497], "size": [500, 1000]}}))
    assert [path["d"] for path in page.all("path")] == ["M0.5 498v2M1.5 0v3"]
    page = Page(cli, tmp_path, coco(tmp_path, {"keypoints": [4, 5, 2, 0, 0, 0], "num_keypoints": 1}))
    assert [(dot["cx"], dot["cy"]) for dot in page.all("circle")] == [("4.0", "5.0")]


def test_the_samples(cli, tmp_path, samples):
    digits = Page(cli, tmp_path, samples / "mnist/t10k")
    first = cli.cat(samples / "mnist/t10k", "--limit", 1)[0]["image"]
    assert np.array_equal(digits.pictures()[0], np.squeeze(first))


def test_a_mask_lies_over_its_picture_and_a_second_picture_beside_it(cli, tmp_path):
    for folder in ("JPEGImages", "SegmentationClass"):
        (tmp_path / folder).mkdir()
    Image.new("RGB", (4, 1)).save(tmp_path / "JPEGImages/a.jpg")
    Image.frombytes("L", (4, 1), bytes([0, 7, 7, 255])).save(tmp_path / "SegmentationClass/a.png")
    page = Page(cli, tmp_path, tmp_path)
    assert [alpha > 0 for alpha in np.array(page.pictures()[1])[0, :, 3]] == [False, True, True, True]
    assert (len(page.all("svg")), page.text.count("class 7"), "class 255" in page.text) == (2, 1, False)
    Image.new("RGB", (4, 1), "orange").save(tmp_path / "SegmentationClass/a.png")
    assert len(Page(cli, tmp_path, tmp_path).all("svg")) == 4
