"""The one error that users see."""

from collections.abc import Iterable
from difflib import get_close_matches


class FestpunktError(Exception):
    """The work cannot be done. The message is one sentence that names the cause and the remedy."""


def closest(word: str, known: Iterable[str]) -> str:
    """Return a hint at the nearest known word, to be added to a message, or nothing."""
    matches = get_close_matches(word, list(known), n=1)
    return f" (did you mean {matches[0]!r}?)" if matches else ""


def setting(name: str) -> str:
    """Name a setting together with its flag."""
    flags = ("system", "angle_unit", "axis_order", "rules", "control")
    return f"{name} (--{name.replace('_', '-')})" if name in flags else f"{name} (--set {name}=…)"
