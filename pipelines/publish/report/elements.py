"""What a report is made of. All text in it is already in the report's language."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

from schemas.message import Language

Tone: TypeAlias = Literal["pass", "fail", "unchecked", "accepted"]


@dataclass(frozen=True)
class Cell:
    """A cell of the style `bar` draws `share`, a value's size as a multiple of its limit."""

    text: str
    style: Literal["", "number", "code", "bar"] | Tone = ""
    share: float = 0.0


@dataclass(frozen=True)
class Paragraph:
    text: str


@dataclass(frozen=True)
class Heading:
    text: str


@dataclass(frozen=True)
class Command:
    text: str


@dataclass(frozen=True)
class Bullets:
    entries: tuple[str, ...]


@dataclass(frozen=True)
class Figure:
    svg: str
    caption: str


@dataclass(frozen=True)
class Signature:
    """Lines to sign on, one above each label."""

    labels: tuple[str, ...]


@dataclass(frozen=True)
class Finding:
    """`facts` are pairs of a label and its text. `quoted` are lines of the source file."""

    title: str
    cause: str
    facts: tuple[tuple[str, str], ...]
    quoted: tuple[str, ...]


@dataclass(frozen=True)
class Grid:
    """A printed table. `numeric` says of each column whether it is aligned to the right."""

    headings: tuple[str, ...]
    numeric: tuple[bool, ...]
    rows: tuple[tuple[Cell, ...], ...]
    dense: bool


Element: TypeAlias = Paragraph | Heading | Command | Bullets | Figure | Signature | Finding | Grid


@dataclass(frozen=True)
class Chapter:
    title: str
    elements: tuple[Element, ...]


@dataclass(frozen=True)
class VerdictBox:
    tone: Tone
    text: str
    advice: str
    missing: tuple[str, ...] = ()


@dataclass(frozen=True)
class KeyCount:
    value: int
    label: str


@dataclass(frozen=True)
class Document:
    """`kicker` stands above the title. `notice`, if not empty, stands under the subtitle."""

    language: Language
    kicker: str
    title: str
    subtitle: str
    notice: str
    verdict: VerdictBox
    key_counts: tuple[KeyCount, ...]
    chapters: tuple[Chapter, ...]
    page_word: str
