"""The words of a Leica GSI line, whole, of odd width, or damaged."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace

from pipelines.errors import BadValueError
from pipelines.notation import FACTORS, parse_angle
from pipelines.readers.instruments.values import (
    foot,
    number,
)
from pipelines.readers.reading import Reading
from schemas.message import Message

WORD_HEAD = re.compile(r"\*?\d\d[\d.]{4}[+-]", re.ASCII)
_ANY_WIDTH = re.compile(r"(\d\d[\d.]{1,5})([+-])(.*)", re.ASCII)
_BLANKS_BEFORE_A_WORD = re.compile(r"\s+(?=\d\d[\d.]{1,5}[+-])", re.ASCII)
_WORD_GAP = re.compile(r"[\s*]+|(?<=\S{13})(?=\d\d[\d.]{4}[+-])", re.ASCII)
"""Where two words meet, even if the blank between them is missing."""
_LENGTH_DIGITS = {"0": 1e3, ".": 1e3, "1": 1e3, "6": 1e4, "7": 1e4, "8": 1e5}
_ANGLE_UNITS = {"2": "gon", "3": "deg", "4": "packed", "5": "mil"}
_LENGTHS = {31, 32, 33, *range(81, 89)}
_UNKNOWN_UNIT = "?"


@dataclass(frozen=True)
class GsiWord:
    unit: str
    sign: str
    data: str
    is_keyed_in: bool = False

    @property
    def text(self) -> str:
        return self.data.strip().lstrip("0") or "0"

    def digit(self, reading: Reading) -> float:
        """Return the metres in the last digit of a length."""
        return self._metres(reading) / _LENGTH_DIGITS[self.unit]

    def length(self, reading: Reading) -> float:
        return self._metres(reading) * self._size(_LENGTH_DIGITS[self.unit])

    @property
    def angle_unit(self) -> str:
        if self.unit not in _ANGLE_UNITS:
            raise BadValueError(Message("no_unit_of_angle", unit=self.unit))
        return _ANGLE_UNITS[self.unit]

    def angle(self) -> float:
        unit = self.angle_unit
        if unit == "packed":
            return parse_angle(f"{self.sign}{self.data[:-5]}.{self.data[-5:]}", unit)
        return self._size(1e4 if unit == "mil" else 1e5) * FACTORS[unit]

    def _metres(self, reading: Reading) -> float:
        if self.unit not in _LENGTH_DIGITS:
            raise BadValueError(Message("no_unit_of_length", unit=self.unit))
        return foot(reading) if self.unit in "17" else 1.0

    def _size(self, steps_in_a_unit: float) -> float:
        """The format leaves the decimal point out. A word that has one counts as written."""
        return number(self.sign + self.text) / (1 if "." in self.data else steps_in_a_unit)


GsiWords = dict[int, GsiWord]


def _index(head: str) -> int:
    """Return what kind of word this is. In words 11 and 41 a line number follows the index."""
    return int(head[:3] if head[2].isdigit() and head[:2] not in ("11", "41") else head[:2])


def _pieces(line: str) -> list[str]:
    return _BLANKS_BEFORE_A_WORD.split(line.strip().removeprefix("*"))


def _data_width(line: str) -> int:
    return 16 if line.startswith("*") or len(_pieces(line)[0]) > 19 else 8


class GsiSplitter:
    """Splits the lines of one file into words.

    An office's own export format may write a word too short or too long, and then does so as a
    rule. A word that is odd only here and there has lost or gained a digit, and is not read.
    """

    def __init__(self, lines: Iterable[str]) -> None:
        widths, kinds = Counter[tuple[int, int]](), Counter[int]()
        for line in lines:
            for found in filter(None, map(_ANY_WIDTH.fullmatch, _pieces(line))):
                widths[_index(found[1]), len(found[3])] += 1
                kinds[_index(found[1])] += 1
        self.usual = {key for key, count in widths.items() if count * 2 > max(kinds[key[0]], 2)}

    def words(self, line: str) -> GsiWords:
        """A word of dashes has no value, and is left out."""
        width, words = _data_width(line), GsiWords()
        for piece in _sliced(line, width) or _pieces(line):
            found = _ANY_WIDTH.fullmatch(piece)
            if not found or not self._is_whole(_index(found[1]), found[3], width):
                raise BadValueError(Message("gsi_word_broken", word=piece.strip()[:30]))
            head, sign, data = found.groups()
            if words and head[:2] in ("11", "41") and head != "41....":
                raise BadValueError(Message("gsi_lines_joined", word=piece.strip()))
            if not data.rstrip().endswith("-----"):
                unit = head[5] if len(head) == 6 else _UNKNOWN_UNIT
                words[_index(head)] = GsiWord(unit, sign, data, head[4:5] == "1")
        return _with_units(words)

    def _is_whole(self, index: int, data: str, width: int) -> bool:
        # The two numbers of word 51 are not always padded to the full width.
        is_constants = index == 51 and len(data) <= width + 1
        return len(data) == width or is_constants or (index, len(data)) in self.usual


def _sliced(line: str, width: int) -> list[str] | None:
    """Return the words if each is in its place. Text may hold blanks, so they are cut by width."""
    line, step = line.rstrip().removeprefix("*"), width + 8
    words = [line[start : start + step] for start in range(0, len(line), step)]
    in_place = all(WORD_HEAD.match(word) and not word[step - 1 :].strip() for word in words)
    return [word[: step - 1] for word in words] if in_place else None


def _with_units(words: GsiWords) -> GsiWords:
    """A length whose head is too short for a unit has that of all other lengths in its line."""
    units = {words[index].unit for index in words.keys() & _LENGTHS} - {_UNKNOWN_UNIT}
    for index in words.keys() & _LENGTHS if len(units) == 1 else ():
        if words[index].unit == _UNKNOWN_UNIT:
            words[index] = replace(words[index], unit=min(units))
    return words


class GsiRemains:
    """What can still be made out in an unusable line.

    `indices` has None for each word of unknown kind. `whole` holds the words of full length.
    """

    def __init__(self, line: str) -> None:
        pieces = [piece for piece in _WORD_GAP.split(line) if piece] or [""]
        width = 23 if line.startswith("*") or len(pieces[0]) > 19 else 15
        self.indices = [_index(piece) if WORD_HEAD.match(piece) else None for piece in pieces]
        self.whole = {
            index: GsiWord(piece[5], piece[6], piece[7:])
            for index, piece in zip(self.indices, pieces, strict=True)
            if index is not None and len(piece) == width
        }
        self.kinds = {index for index in self.indices if index is not None}
        # Words 11 and 41 start a line, so a later one shows that a line end was lost.
        self.is_joined = any(index in (11, 41) for index in self.indices[1:])
        self.may_hide_words = self.is_joined or None in self.indices or len(pieces[-1]) < width
