"""Messages: a code with parameters, which becomes a sentence only when it is shown.

The texts are in config/messages, with English and German side by side, as `str.format` templates.
"""

import json
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any, Literal, TypeAlias

from pydantic_core import core_schema

from schemas.shipped import CONFIG, shipped

Language: TypeAlias = Literal["en", "de"]
Parameter: TypeAlias = "str | float | Message | Sequence[Parameter]"


@cache
def texts() -> dict[str, dict[str, Any]]:
    """Return the entry of each code: `en`, `de`, and perhaps the mark `assumption`."""
    names = sorted(path.stem for path in (CONFIG / "messages").glob("*.toml"))
    return {code: entry for name in names for code, entry in shipped(f"messages/{name}").items()}


class Message:
    """A parameter is text, a number, another message, or a list, which is shown with commas."""

    __slots__ = ("code", "parameters")

    def __init__(self, code: str, /, **parameters: Parameter) -> None:
        self.code = code
        self.parameters = {name: _frozen(value) for name, value in parameters.items()}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Message) and self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash(self._identity())

    def __repr__(self) -> str:
        return f"Message({self.code!r}, **{self.parameters!r})"

    def __str__(self) -> str:
        return render(self, "en")

    def _identity(self) -> tuple[str, frozenset[tuple[str, Any]]]:
        return self.code, frozenset(self.parameters.items())

    @property
    def is_known(self) -> bool:
        """Whether this release can word it. A stored message may be that of another release."""
        try:
            render(self, "en")
        except (KeyError, ValueError, TypeError):
            return False
        return True

    @property
    def is_assumption(self) -> bool:
        """Whether it tells of something assumed or unconfirmed, which a reviewer must read."""
        return bool(texts()[self.code].get("assumption"))

    @classmethod
    def __get_pydantic_core_schema__(cls, *_: Any) -> core_schema.CoreSchema:
        """In TOML and JSON a message is `{code = "…", parameters = {…}}`."""

        def validate(value: Any) -> "Message":
            if isinstance(value, Mapping) and "code" in value:
                value = _decoded(value)
            if not isinstance(value, Message):
                raise ValueError("it should be text")
            return value

        serialiser = core_schema.plain_serializer_function_ser_schema(_encoded)
        return core_schema.no_info_plain_validator_function(validate, serialization=serialiser)


Text: TypeAlias = str | Message
"""A plain `str` reads the same in every language: a name, a formula, or a user's own words."""


def term(group: str, word: str) -> Text:
    """Return the name of a stored keyword, such as a check's kind. One that has none is itself."""
    return Message(f"{group}.{word}") if f"{group}.{word}" in texts() else word


def render(text: Text, language: Language) -> str:
    if isinstance(text, str):
        return text
    values = {
        name: value if isinstance(value, str) else _Shown(value, language)
        for name, value in text.parameters.items()
    }
    template: str = texts()[text.code][language]
    return template.format_map(values)


def to_json(messages: Mapping[str, Message]) -> str:
    return json.dumps({name: _encoded(m) for name, m in messages.items()}, ensure_ascii=False)


def from_json(text: str) -> dict[str, Message]:
    return {name: _decoded(value) for name, value in json.loads(text).items()}


class _Shown:
    """A parameter that formats itself in a language."""

    def __init__(self, value: Any, language: Language) -> None:
        self.value, self.language = value, language

    def __repr__(self) -> str:
        return repr(self.value)

    def __format__(self, format_spec: str) -> str:
        value, language = self.value, self.language
        if isinstance(value, Message):
            return render(value, language)
        if isinstance(value, tuple):
            return ", ".join(format(_Shown(member, language), format_spec) for member in value)
        text = format(value, format_spec)
        if language == "de" and not isinstance(value, str):
            return text.translate(str.maketrans(".,", ",."))
        return text


def _frozen(value: Any) -> Any:
    if type(value) in (str, int, float, Message):  # nearly all are, and this is the quickest test
        return value
    if isinstance(value, list | tuple):
        return tuple(map(_frozen, value))
    return value.item() if hasattr(value, "item") else value  # NumPy's numbers are no JSON


def _encoded(value: Any) -> Any:
    if isinstance(value, Message):
        parameters = {name: _encoded(inner) for name, inner in value.parameters.items()}
        return {"code": value.code} | ({"parameters": parameters} if parameters else {})
    return list(map(_encoded, value)) if isinstance(value, tuple) else value


def _decoded(value: Any) -> Any:
    if isinstance(value, Mapping):
        parameters = value.get("parameters", {})
        return Message(value["code"], **{name: _decoded(v) for name, v in parameters.items()})
    return list(map(_decoded, value)) if isinstance(value, list) else value
