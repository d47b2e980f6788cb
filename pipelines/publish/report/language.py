"""The report in German. The store's texts stay English, and are translated by their templates."""

import re
from functools import cache

from schemas.shipped import shipped

_SLOT = re.compile(r"\{([#!]?)\d?\}")
_DEEPEST = 4


@cache
def _templates() -> list[tuple[re.Pattern[str], list[str], str]]:
    """In a template, {} is kept as it is, {#} is a number, and {!} is translated in turn."""
    found = []
    for english, german in sorted(
        shipped("german").items(), key=lambda item: -len(_SLOT.sub("", item[0]))
    ):
        if kinds := _SLOT.findall(english):
            words = map(re.escape, _SLOT.split(english)[::2])
            slots = [r"([-+]?[\d.e-]+)" if kind == "#" else "(.+?)" for kind in kinds]
            found.append(
                (
                    re.compile("".join(w + s for w, s in zip(words, [*slots, ""], strict=True))),
                    kinds,
                    german,
                )
            )
    return found


def translate(text: str, language: str, depth: int = 0) -> str:
    """Return the text in the language. What no template matches stays as it is."""
    if language == "en" or depth > _DEEPEST or len(text) > 1000:
        return text
    if text in shipped("german"):
        return str(shipped("german")[text])
    for pattern, kinds, german in _templates():
        if found := pattern.fullmatch(text):
            values = [
                translate(value, language, depth + 1)
                if kind == "!"
                else value.replace(".", ",")
                if kind
                else value
                for kind, value in zip(kinds, found.groups(), strict=True)
            ]
            return german.format(*values)
    return text
