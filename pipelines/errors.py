"""The errors that users see, and the parts that their messages share."""

from collections.abc import Iterable
from contextlib import suppress
from difflib import get_close_matches
from pathlib import Path

from schemas.message import Message, Text


class FestpunktError(Exception):
    """The work cannot be done. The message is one sentence that names the cause and the remedy."""

    def __init__(self, message: Text = "", *details: object) -> None:
        super().__init__(message, *details)
        self.message = message

    def __str__(self) -> str:
        return str(self.message)


class RefusedFileError(FestpunktError):
    """A file's content cannot be used, and reading it again would change nothing.

    `needs` names the setting that would decide the matter, where there is one.
    """

    def __init__(self, file: str, line: int | None, reason: Text, needs: str | None = None) -> None:
        super().__init__(Message("at_place", place=place(file, line), reason=reason))
        self.file, self.line, self.reason, self.needs = file, line, reason, needs

    def __reduce__(self) -> tuple[type, tuple[str, int | None, Text, str | None]]:
        return type(self), (self.file, self.line, self.reason, self.needs)


class TransientError(FestpunktError):
    """The system failed to give a file's bytes. That may pass, so it is tried again."""


class BadValueError(ValueError):
    """One value or line cannot be used. Its reader makes a rejected row or a refusal of it."""

    def __init__(self, message: Message) -> None:
        super().__init__(message)
        self.message = message


def sentence_for(error: Exception) -> str:
    """Return what the user is told of an error that has ended the work."""
    if isinstance(error, FestpunktError):
        return str(error)
    if isinstance(error, OSError):
        return f"{error.filename or 'A file'} could not be used: {error.strerror or error}."
    return (
        f"Festpunkt failed ({type(error).__name__}: {error}); run again with --debug and report it."
    )


def text_for(error: Exception) -> Text:
    """As `sentence_for`, but our own errors can still be worded in another language."""
    return error.message if isinstance(error, FestpunktError) else sentence_for(error)


def problem_of(error: Exception) -> Text:
    """Return our own message, or else the words of the library that raised the error."""
    return error.message if isinstance(error, BadValueError) else str(error)


def unreadable(file: str, path: Path, error: OSError, reason: Message) -> FestpunktError:
    """Return the error for a file that the system did not give. Only a wrong path is final."""
    wrong_path = isinstance(error, FileNotFoundError | NotADirectoryError)
    with suppress(OSError):  # Windows reports a folder as a denied permission
        wrong_path = wrong_path or path.is_dir()
    kind = FestpunktError if wrong_path else TransientError
    return kind(Message("at_place", place=file, reason=reason))


def place(file: Text, line: int | None) -> Text:
    return Message("file_and_line", file=file, line=line) if line else file


def closest(word: str, known: Iterable[str]) -> Text:
    """Return a hint at the nearest known word, to be added to a message, or nothing."""
    matches = get_close_matches(word, list(known), n=1)
    return Message("did_you_mean", word=matches[0]) if matches else ""


def setting(name: str) -> str:
    """Name a setting together with its flag."""
    flags = ("system", "angle_unit", "axis_order", "rules", "control")
    return f"{name} (--{name.replace('_', '-')})" if name in flags else f"{name} (--set {name}=…)"
