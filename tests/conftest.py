import csv
import io
import json
import os
import shutil
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import settings

from pipelines import api
from pipelines.cli import main
from pipelines.graph.demo import copy_demo
from tests.cadastre import write_cadastre

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def reference():
    folder = os.environ.get("FESTPUNKT_REFERENCE_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("FESTPUNKT_REFERENCE_DATA does not name the folder of reference data")
    return Path(folder)


@dataclass
class Finished:
    status: int
    out: str
    err: str

    def json(self):
        return json.loads(self.out)

    def rows(self):
        return list(csv.DictReader(io.StringIO(self.out)))


@pytest.fixture
def festpunkt(capfd):
    """Run a command in this process."""

    def run(*words):
        with pytest.raises(SystemExit) as stop:
            main([str(word) for word in words])
        out, err = capfd.readouterr()
        assert "Festpunkt failed" not in err, err
        return Finished(stop.value.code or 0, out, err)

    return run


@pytest.fixture
def write(tmp_path):
    def write(name, content):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.fixture(scope="session")
def finished_demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    copy_demo(folder)
    api.run(folder, direct=True)
    return folder


@pytest.fixture(scope="session")
def cadastre(tmp_path_factory):
    """The archive of tests/cadastre.py after one run. Copy it before you change it."""
    folder = tmp_path_factory.mktemp("cadastre")
    write_cadastre(folder)
    api.run(folder, direct=True)
    return folder


@pytest.fixture
def demo(finished_demo, tmp_path):
    """A copy of the demo archive after one run, so every user of it also tests a moved store."""
    return Path(shutil.copytree(finished_demo, tmp_path / "it's a [copy]"))


@pytest.fixture
def format_1(tmp_path):
    """A copy of the example archive with its one run of release 1.0.0."""
    return Path(shutil.copytree(Path(__file__).parent / "fixtures" / "format-1", tmp_path / "old"))


@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if not chromium:
        pytest.skip("Chromium is not installed")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as driver:
        arguments = ["--disable-background-networking"]
        with driver.chromium.launch(executable_path=chromium, args=arguments) as browser:
            yield browser


def pytest_make_parametrize_id(val, argname):
    """Packed files hold the time of day, and parallel workers must agree on the tests' names."""
    return argname if isinstance(val, bytes) else None
