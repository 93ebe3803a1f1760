import json
import os
import subprocess
from pathlib import Path

import pytest

pytest.register_assert_rewrite("differential")

ROOT = Path(__file__).resolve().parents[1]


class Command:
    """The `mindrecord` command of this checkout."""

    def __init__(self, binary):
        self.binary = binary

    def __call__(self, *arguments):
        done = subprocess.run([self.binary, *map(str, arguments)], capture_output=True, text=True, check=False)
        assert done.returncode == 0, done.stderr
        assert "reindex" not in done.stderr or arguments[0] == "reindex", done.stderr
        return done.stdout

    def cat(self, *arguments):
        return [json.loads(line) for line in self("cat", *arguments).split("\n")[:-1]]

    def json(self, *arguments):
        return json.loads(self(*arguments, "--json"))


@pytest.fixture(scope="session")
def cli():
    build = ["cargo", "build", "--quiet", "--bin", "mindrecord", "--message-format=json"]
    messages = subprocess.run(build, cwd=ROOT, stdout=subprocess.PIPE, text=True, check=True).stdout.splitlines()
    return Command(next(path for line in messages if (path := json.loads(line).get("executable"))))


@pytest.fixture(scope="session")
def samples():
    root = os.environ.get("MINDRECORD_SAMPLES")
    if not root:
        pytest.skip("MINDRECORD_SAMPLES is not set")
    return Path(root)


@pytest.fixture(autouse=True)
def private_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("MINDRECORD_CACHE_DIR", str(tmp_path / ".cache"))
