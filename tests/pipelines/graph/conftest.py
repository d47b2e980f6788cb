import shutil
from pathlib import Path

import pytest

CASES = Path(__file__).parents[2] / "fixtures" / "flags"


@pytest.fixture
def case(tmp_path):
    """Copy a synthetic archive of fixtures/flags. An edit is a file, a text and its new text."""

    def copy(name, *edits):
        folder = Path(shutil.copytree(CASES / name, tmp_path / name))
        for file, old, new in edits:
            path = folder / file
            text = path.read_text("utf-8") if path.exists() else ""
            assert old in text
            path.write_text(text.replace(old, new, 1) if old else text + new, "utf-8")
        return folder

    return copy
