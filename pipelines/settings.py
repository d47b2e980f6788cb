"""Reading the TOML files that users write, with errors that a surveyor can act on."""

import json
import re
import tomllib
from collections.abc import Mapping
from datetime import date
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from pipelines.errors import FestpunktError, closest, place
from pipelines.filenames import encoding_of
from schemas.base import Strict
from schemas.message import Message, Text

Model = TypeVar("Model", bound=BaseModel)


def read_toml(path: Path, name: str | None = None) -> tuple[dict[str, Any], str]:
    """Return a file's values and its text."""
    name = name or str(path)
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise FestpunktError(
            Message("toml_unreadable", file=name, cause=error.strerror or str(error))
        ) from None
    text = _decoded(raw, name)
    try:
        return tomllib.loads(text), text
    except tomllib.TOMLDecodeError as error:
        raise FestpunktError(Message("toml_invalid", file=name, cause=str(error))) from None


def _decoded(raw: bytes, name: str) -> str:
    """Read what editors write: UTF-8, UTF-16 or a code page, but never a mixture."""
    wide = json.detect_encoding(raw)  # by the byte-order mark, or by where the zero bytes are
    encoding = encoding_of(raw) if wide.startswith("utf-8") else wide
    try:
        return raw.decode(encoding or "utf-8").replace("\ufeff", "").rstrip("\x1a")
    except UnicodeDecodeError as error:
        line = raw[: error.start].count(b"\n") + 1
        reason = Message("toml_encoding_mixed")
        raise FestpunktError(Message("at_place", place=place(name, line), reason=reason)) from None


def validate(model: type[Model], values: Any, where: Text, text: str = "") -> Model:
    """Check `values` against a model. `text`, the file's content, lets the error name a line."""
    try:
        return model.model_validate(values)
    except ValidationError as errors:
        # A mistyped key also makes the right one go missing; the typo is the better message.
        error = min(errors.errors(), key=lambda e: (e["type"] != "extra_forbidden", -len(e["loc"])))
    keys = [key for key in error["loc"] if isinstance(key, str) and key in _known_keys()]
    key = keys[-1] if keys else ""
    # Our own validators raise a ValueError that holds a message.
    raised = error.get("ctx", {}).get("error")
    own = next((arg for arg in getattr(raised, "args", ()) if isinstance(arg, Message)), None)
    problem: Text
    if error["type"] == "extra_forbidden":
        key = str(error["loc"][-1])
        problem = Message("setting_unknown", key=key, hint=closest(key, _known_keys() - {key}))
    elif error["type"] == "missing":
        key, problem = "", Message("setting_missing", key=error["loc"][-1])
    elif isinstance(error["input"], Mapping):
        key, problem = "", own or error["msg"].removeprefix("Value error, ")
    else:
        advice = own or error["msg"].replace("Input should", "it should")
        problem = Message("setting_not_allowed", key=key, value=repr(error["input"]), advice=advice)
    line = _line(text, error["loc"], key)
    raise FestpunktError(Message("at_place", place=place(where, line), reason=problem))


def _known_keys() -> set[str]:
    models, keys = [Strict], set[str]()
    while models:
        model = models.pop()
        keys |= model.model_fields.keys()
        models += model.__subclasses__()
    return keys


def _line(text: str, location: tuple[int | str, ...], key: str) -> int | None:
    """Return the line of a key, within the right entry of a list of tables."""
    start = 0
    if len(location) > 1 and isinstance(location[1], int):
        entries = [m.start() for m in re.finditer(rf"^[ \t]*\[\[\s*{location[0]}\s*]]", text, re.M)]
        start = entries[location[1]] if location[1] < len(entries) else 0
    match = (
        re.compile(rf"^[ \t\[]*(\w+\.)?{re.escape(key)}\s*[=\]]", re.M).search(text, start)
        if key
        else None
    )
    position = match.start() if match else start
    return text.count("\n", 0, position) + 1 if match or start else None


def load(model: type[Model], path: Path, name: str | None = None) -> Model:
    values, text = read_toml(path, name)
    return validate(model, values, name or str(path), text)


def toml_literal(value: object) -> str:
    """Write a value as TOML, which differs from JSON in dates, infinity and the sign DEL."""
    if isinstance(value, date | float):
        return str(value)
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
