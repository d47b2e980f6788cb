"""Running `init`, and reading the job file that it writes."""

import tomllib
from typing import NamedTuple

from pipelines.graph.init import write_job_file


class Written(NamedTuple):
    """Each file's settings, the job file with its comments unwrapped, and the closing words."""

    settings: dict
    comments: str
    words: str


def text_of(folder):
    return (folder / "festpunkt.toml").read_text("utf-8")


def init(folder, ask=None):
    words = " ".join(map(str, write_job_file(folder, ask)))
    text, settings = text_of(folder), {}
    for source in tomllib.loads(text)["source"]:
        names = source["files"]
        settings |= dict.fromkeys([names] if isinstance(names, str) else names, source)
    return Written(settings, text.replace("\n# ", " "), words)
