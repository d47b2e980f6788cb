"""The errors that users see, and the parts that their messages share."""

from collections.abc import Iterable
from difflib import get_close_matches

from schemas.message import Message, Text


class FestpunktError(Exception):
    """The work cannot be done. The message is one sentence that names the cause and the remedy."""

    def __init__(self, message: Text = "", *details: object) -> None:
        super().__init__(message, *details)
        self.message = message

    def __str__(self) -> str:
        return str(self.message)


class RefusedFileError(FestpunktError):
    """A file's content cannot be used, and reading it again would change nothing."""

    def __init__(self, file: str, line: int | None, reason: Text) -> None:
        super().__init__(Message("at_place", place=place(file, line), reason=reason))
        self.file, self.line, self.reason = file, line, reason

    def __reduce__(self) -> tuple[type, tuple[str, int | None, Text]]:
        return type(self), (self.file, self.line, self.reason)


class TransientError(FestpunktError):
    """The system failed to give a file's bytes. That may pass, so it is tried again."""


def place(file: str, line: int | None) -> Text:
    return Message("file_and_line", file=file, line=line) if line else file


def closest(word: str, known: Iterable[str]) -> Text:
    """Return a hint at the nearest known word, to be added to a message, or nothing."""
    matches = get_close_matches(word, list(known), n=1)
    return Message("did_you_mean", word=matches[0]) if matches else ""


def setting(name: str) -> str:
    """Name a setting together with its flag."""
    flags = ("system", "angle_unit", "axis_order", "rules", "control")
    return f"{name} (--{name.replace('_', '-')})" if name in flags else f"{name} (--set {name}=…)"
