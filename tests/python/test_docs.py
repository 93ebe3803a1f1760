"""The examples of the README and the manual. `cargo test` runs those in Rust."""

import re

import manual
import pytest
from manual import ROOT, blocks_of

import mindrecord

ALL_PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
# `tests/cluster` runs the others, where there is no network.
PAGES = [page for page in ALL_PAGES if page.name not in ("object-storage.md", "ray.md")]


def pages_with(language):
    return pytest.mark.parametrize(
        "page", [page for page in PAGES if blocks_of(page, language)], ids=lambda page: page.name
    )


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pages_with("python")
def test_python(page):
    manual.run_python(page)


@pages_with("sh")
def test_commands(page, cli):
    manual.run_shell(page, cli)


def test_queries(tmp_path):
    (tmp_path / "a.csv").write_text("label,score,file name,discovered\n3,0.5,a.jpg,1\n4,0,a.jpg,\n")
    [queries] = blocks_of(ROOT / "docs/cli.md", "text")
    assert [len(mindrecord.open("a.csv").filter(query)) for query in queries.splitlines()] == [1, 1, 1]


def test_schema_files(tmp_path):
    (tmp_path / "a.jsonl").write_text('{"label": 1, "box": [[1, 2, 3, 4]]}')
    [schemas] = blocks_of(ROOT / "docs/formats.md", "json")
    for schema in schemas.splitlines():
        (tmp_path / "schema.json").write_text(schema)
        assert mindrecord.open("a.jsonl", schema="schema.json").take([0])["label"].dtype == "int32"


@pytest.mark.parametrize("page", [*ALL_PAGES, *sorted(ROOT.glob("format-spec/*.md"))], ids=lambda page: page.name)
def test_links_lead_somewhere_and_rust_examples_are_doctests(page):
    for link in re.findall(r"\]\(([^)#]+)[)#]", page.read_text()):
        assert (page.parent / link).exists(), link
    assert not blocks_of(page, "rust") or f'"../{page.relative_to(ROOT)}"' in (ROOT / "src/lib.rs").read_text()
