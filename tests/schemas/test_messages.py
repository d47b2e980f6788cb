"""The message texts against every call in the source, so that no language and no code is missed."""

import ast
import pickle
import re
import string
import tomllib
from collections import Counter, defaultdict
from functools import cache
from pathlib import Path

import numpy as np
import pytest

from pipelines.errors import RefusedFileError
from schemas.message import Message, from_json, render, texts, to_json
from schemas.shipped import CONFIG

ROOT = Path(__file__).parents[2]


@cache
def calls_by_name():
    found = defaultdict(list)
    for package in ("pipelines", "schemas"):
        for path in (ROOT / package).rglob("*.py"):
            for node in ast.walk(ast.parse(path.read_text("utf-8"))):
                if isinstance(node, ast.Call) and path.name != "message.py":
                    where = f"{path.relative_to(ROOT)}:{node.lineno}"
                    found[getattr(node.func, "id", "")].append((where, node))
    return {name: found[name] for name in ("Message", "term")}


def slots(template):
    return {name for _, name, _, _ in string.Formatter().parse(template) if name}


def test_each_code_has_both_languages_with_the_same_parameters():
    for code, entry in texts().items():
        assert entry.keys() - {"assumption"} == {"en", "de"}, code
        assert entry["en"].strip(), code
        assert entry["de"].strip(), code
        assert slots(entry["en"]) == slots(entry["de"]), code


def test_no_code_is_defined_twice():
    files = (tomllib.loads(path.read_text("utf-8")) for path in (CONFIG / "messages").iterdir())
    assert [code for code, n in Counter(c for file in files for c in file).items() if n > 1] == []


def test_each_message_in_the_source_has_a_text_that_takes_its_parameters():
    for where, call in calls_by_name()["Message"]:
        assert isinstance(call.args[0], ast.Constant), f"{where}: spell the code out"
        assert call.args[0].value in texts(), where
        given = {keyword.arg for keyword in call.keywords}
        assert given == slots(texts()[call.args[0].value]["en"]), where


def test_each_text_is_used():
    catalogues = "".join(path.read_text("utf-8") for path in CONFIG.glob("*.toml"))
    used = {call.args[0].value for _, call in calls_by_name()["Message"]}
    used |= set(re.findall(r'\bcode = "(\w+)"', catalogues))
    groups = {call.args[0].value for _, call in calls_by_name()["term"]}
    assert [c for c in texts() if c not in used and c.partition(".")[0] not in groups] == []


@pytest.mark.parametrize(
    ("language", "expected"),
    [("en", "{a}.csv, line 7: 1.5, 2.5."), ("de", "{a}.csv, Zeile 7: 1,5, 2.5.")],
)
def test_numbers_follow_the_language_and_text_stays_as_it_is(language, expected):
    where = Message("file_and_line", file="{a}.csv", line=np.int64(7))
    message = Message("at_place", place=where, reason=[1.5, "2.5"])
    assert render(message, language) == expected
    assert render(from_json(to_json({"reason": message}))["reason"], language) == expected


def test_an_error_keeps_its_fields_on_the_way_from_a_worker():
    error = pickle.loads(
        pickle.dumps(RefusedFileError("a.csv", 3, Message("did_you_mean", word="x")))
    )
    assert (error.file, error.line, error.reason.code) == ("a.csv", 3, "did_you_mean")
    assert str(error).startswith("a.csv, line 3: ")
