"""Leica GSI-8 and GSI-16, from total stations and levels."""

import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from statistics import fmean

import pyarrow as pa

from pipelines.errors import BadValueError, setting
from pipelines.notation import FACTORS, parse_angle
from pipelines.readers.instruments.log import LOST, Coordinates, Log, foot, number
from pipelines.readers.reading import Reading
from pipelines.readers.records import Sight
from pipelines.readers.text import Block
from schemas.message import Message

_WORD = re.compile(r"\*?\d\d[\d.]{4}[+-]", re.ASCII)
_LENGTH_DIGITS = {"0": 1e3, ".": 1e3, "1": 1e3, "6": 1e4, "7": 1e4, "8": 1e5}
_ANGLE_DIGITS = {"2": ("gon", 1e5), "3": ("deg", 1e5), "5": ("mil", 1e4)}
_BACK, _FORE, _SIDE = (331, 335), (332, 336), (330, 333, 334)
_WORD_GAP = re.compile(r"[\s*]+|(?<=\S{13})(?=\d\d[\d.]{4}[+-])", re.ASCII)
"""Where two words meet, even if the blank between them is missing."""
_STAFF = {*_BACK, *_FORE, *_SIDE}
_POLAR, _STATION, _LEVEL_RESULT = {21, 22, 31, 32}, {84, 85, 88}, {571, 573, 574}


def recognise(lines: list[str]) -> bool:
    words = sum(bool(re.match(r"\*?(11|41)[\d.]{4}[+-]\S{8}", line)) for line in lines)
    return words * 2 > sum(not line.startswith("!") for line in lines)


def read(reading: Reading, blocks: Iterator[Block]) -> Iterator[pa.Table]:
    reader = _Reader(Log(reading, "Leica GSI"))
    reader.log.run(blocks, reader.line, reader.lose)
    reader.level.finish()
    return reader.log.finish()


@dataclass(frozen=True)
class _Word:
    unit: str
    sign: str
    data: str

    @property
    def text(self) -> str:
        return self.data.strip().lstrip("0") or "0"


def _index(word: str) -> int | None:
    """Return what kind of word this is. In words 11 and 41 a line number follows the index."""
    if not _WORD.match(word):
        return None
    return int(word[:3] if word[2].isdigit() and word[:2] not in ("11", "41") else word[:2])


def _words(line: str) -> dict[int, _Word]:
    """Slice by width, since text may hold blanks. A word of dashes has no value."""
    line = line.rstrip()
    wide = line.startswith("*") or (len(line) >= 23 and line[15] != " ")
    line, width = line.removeprefix("*"), 24 if wide else 16
    words = {}
    for start in range(0, len(line), width):
        word = line[start : start + width]
        index = _index(word)
        # The two numbers of word 51 are not always padded to the full width.
        if index is None or word[width - 1 :].strip() or (len(word) < width - 1 and index != 51):
            raise BadValueError(Message("gsi_word_broken", word=word.strip()))
        if not word.rstrip().endswith("-----"):
            words[index] = _Word(word[5], word[6], word[7 : width - 1])
    return words


class _Remains:
    """What can still be made out in an unusable line.

    `indices` has None for each word of unknown kind. `whole` holds the words of full length.
    """

    def __init__(self, line: str) -> None:
        pieces = [piece for piece in _WORD_GAP.split(line) if piece] or [""]
        width = 23 if line.startswith("*") or len(pieces[0]) > 19 else 15
        self.indices = [_index(piece) for piece in pieces]
        self.whole = {
            index: _Word(piece[5], piece[6], piece[7:])
            for index, piece in zip(self.indices, pieces, strict=True)
            if index is not None and len(piece) == width
        }
        self.kinds = {index for index in self.indices if index is not None}
        # Words 11 and 41 start a line, so a later one shows that a line end was lost.
        self.is_joined = any(index in (11, 41) for index in self.indices[1:])
        self.may_hide_words = self.is_joined or None in self.indices or len(pieces[-1]) < width


class _Reader:
    def __init__(self, log: Log) -> None:
        self.log, self.level = log, _Level(log)
        self.sights_give_instrument_height = False

    def length(self, word: _Word | None) -> float | None:
        if word is None:
            return None
        if word.unit not in _LENGTH_DIGITS:
            raise BadValueError(Message("no_unit_of_length", unit=word.unit))
        size = number(word.sign + (word.data.lstrip("0") or "0"))
        size /= 1 if "." in word.data else _LENGTH_DIGITS[word.unit]
        return size * foot(self.log.reading) if word.unit in "17" else size

    def angle(self, word: _Word | None) -> float | None:
        if word is None:
            return None
        if word.unit == "4":
            return parse_angle(f"{word.sign}{word.data[:-5]}.{word.data[-5:]}", "packed")
        if word.unit not in _ANGLE_DIGITS:
            raise BadValueError(Message("no_unit_of_angle", unit=word.unit))
        unit, digits = _ANGLE_DIGITS[word.unit]
        return number(word.sign + word.text) / digits * FACTORS[unit]

    def coordinates(self, words: dict[int, _Word], first: int) -> Coordinates:
        easting, northing, height = (self.length(words.get(first + k)) for k in range(3))
        return easting, northing, height

    def line(self, text: str) -> bool:
        if text.startswith(("!", "\x03")):
            return False
        words = _words(text)
        if 41 in words:
            return self._code(words)
        if 11 not in words:
            if words.keys() & {*_POLAR, *_STAFF, *_STATION, 42, 81, 82, 87}:
                raise BadValueError(Message("gsi_point_number_missing"))
            return False
        return self._measurement(words[11].text, words)

    def _measurement(self, name: str, words: dict[int, _Word]) -> bool:
        log, stored = self.log, self.coordinates(words, 81)
        code = words[71].text if 71 in words else None
        if 87 in words:
            log.target_height = self.length(words[87])
        if staff := [index for index in (*_BACK, *_FORE, *_SIDE) if index in words]:
            self.level.staff(
                name,
                staff[0],
                self.length(words[staff[0]]) or 0.0,
                self.length(words.get(32)) or 0.0,
            )
            return True
        measured = bool(words.keys() & _POLAR)
        if not measured and words.keys() & _STATION and 81 not in words:
            log.open_setup(name, self.coordinates(words, 84))
            log.instrument_height = self.length(words.get(88))
        elif measured:
            if 84 in words:
                self._stand_at(words)
            if 88 in words:
                self.sights_give_instrument_height = True
                log.instrument_height = self.length(words[88])
            polar = {"direction": self.angle(words.get(21)), "zenith": self.angle(words.get(22))}
            lengths = {
                "slope_distance": self.length(words.get(31)),
                "distance": self.length(words.get(32)),
            }
            log.add_sight(name, stored, code=code, **polar, **lengths)
        elif stored[:2] == (None, None) and (self.level.running or stored[2] is None):
            return self.level.height(
                name, stored[2], running_total=bool(words.keys() & _LEVEL_RESULT)
            )
        elif not any(stored):
            raise BadValueError(Message("coordinates_placeholder"))
        else:
            log.add_point(name, stored, code)
        return True

    def _stand_at(self, words: dict[int, _Word]) -> None:
        """Open a set-up where a sight brings its station's coordinates, and they are new."""
        log, coordinates = self.log, self.coordinates(words, 84)
        moved = not log.setups or coordinates != log.setup.coordinates
        if moved or log.station_lost:
            name = f"station at line {log.line}" if moved else log.setup.station
            log.open_setup(words[16].text if 16 in words else name, coordinates)

    def lose(self, text: str) -> None:
        if text.startswith(("!", "\x03")):
            return
        log, left = self.log, _Remains(text)
        code = left.whole[41].text if 41 in left.whole and not left.is_joined else None
        if code is not None and code.startswith("?"):
            self.level.open_line()
        elif code is not None and not self._opens_setup(code) and not left.kinds & {42, 43}:
            return
        elif left.kinds & (_STAFF | _LEVEL_RESULT) and not left.is_joined:
            if left.kinds & {*_BACK, *_FORE}:
                self.level.interrupt()
        else:
            self.level.interrupt()
            if self._may_be_station(left):
                log.station_lost, log.instrument_height = True, LOST
            self._lose_heights(left)

    def _may_be_station(self, left: _Remains) -> bool:
        if left.is_joined or 41 in left.kinds or not left.kinds & {*_POLAR, 81}:
            return True
        # A sight or point opens a set-up only by bringing other station coordinates.
        here = self.log.setup.coordinates if self.log.setups else (None, None, None)
        return any(self._may_differ(left, 84 + k, value) for k, value in enumerate(here))

    def _lose_heights(self, left: _Remains) -> None:
        """A word that is cut off or illegible may be a height, if the file gives such heights."""
        log = self.log
        hidden_target = (
            left.may_hide_words and 87 not in left.kinds and log.target_height is not None
        )
        if hidden_target or any(self._may_differ(left, k, log.target_height) for k in (87, 44)):
            log.target_height = LOST
        hidden = left.may_hide_words and 88 not in left.kinds and self.sights_give_instrument_height
        if hidden or self._may_differ(left, 88, log.instrument_height):
            log.instrument_height = LOST

    def _may_differ(self, left: _Remains, index: int, current: float | None) -> bool:
        """Tell whether the line has this word, and it does not plainly repeat the current value."""
        if index in left.whole:
            with suppress(ValueError):
                return self.length(left.whole[index]) != current
        return index in left.kinds

    def _opens_setup(self, code: str) -> bool:
        codes = self.log.reading.settings.station_codes
        return code.isascii() and code.isdigit() and int(code) in codes

    def _code(self, words: dict[int, _Word]) -> bool:
        code, log = words[41].text, self.log
        if code.startswith("?"):
            self.level.open_line()
        elif self._opens_setup(code):
            if 42 not in words:
                raise BadValueError(Message("gsi_station_number_missing"))
            heights = self.length(words.get(43)), self.length(words.get(44))
            log.open_setup(words[42].text)
            log.instrument_height = heights[0]
            log.target_height = log.target_height if heights[1] is None else heights[1]
        else:
            log.reading.note(
                Message("gsi_code_ignored", code=code, setting=setting("station_codes"))
            )
            return False
        return True


class _Level:
    """Gathers the staff readings of one set-up, in whatever order the method takes them."""

    def __init__(self, log: Log) -> None:
        self.log, self.running = log, False
        self.lines: list[list[Sight]] = []
        self.readings: dict[int, tuple[str, float, float]] = {}
        self.section: Sight | None = None
        self.start: tuple[str, float] | None = None
        self.starts: list[tuple[str, float, int, str]] = []
        self.interrupted = False

    def open_line(self) -> None:
        self.running, self.readings, self.section = True, {}, None
        self.interrupted = False
        self.lines.append([])

    def interrupt(self) -> None:
        """After a lost reading, only a first backsight shows where a set-up begins."""
        self.readings, self.section, self.interrupted = {}, None, True

    def height(self, name: str, height: float | None, *, running_total: bool) -> bool:
        """Keep the height that starts a level line. Later ones are the level's own results."""
        if height is None or running_total:
            return False
        if self.interrupted:  # the lost line was the one that opens a level line
            self.open_line()
        if self.lines[-1] or self.readings:
            return False
        self.starts.append((name, height, self.log.line, self.log.text))
        return True

    def staff(self, name: str, index: int, reading: float, distance: float) -> None:
        if self.interrupted and index != _BACK[0]:
            raise BadValueError(Message("staff_line_lost"))
        self.interrupted = False
        if not self.running:
            self.open_line()
        if index in self.readings and index not in _SIDE:
            self.readings, self.section = {}, None
        self.readings[index] = name, reading, distance
        back, fore = ([self.readings[k] for k in ks if k in self.readings] for ks in (_BACK, _FORE))
        if index in _SIDE:
            if not back:
                raise BadValueError(Message("staff_reading_without_backsight"))
            self.log.add_levelled(back[0][0], name, fmean(r[1] for r in back) - reading, distance)
        elif len({r[0] for r in back}) > 1 or len({r[0] for r in fore}) > 1:
            self.readings, self.section = {index: (name, reading, distance)}, None
        elif back and fore:
            rise = fmean(r[1] for r in back) - fmean(r[1] for r in fore)
            if self.section is None:
                self.section = self.log.add_levelled(
                    back[0][0], fore[0][0], rise, back[0][2] + fore[0][2]
                )
                self.lines[-1].append(self.section)
            self.section.height_difference = rise

    def finish(self) -> None:
        """A level numbers its turning points afresh in each line; they must not be merged."""
        ends = {name for line in self.lines if line for name in (line[0].station, line[-1].target)}
        inner = Counter(name for line in self.lines for name in {s.target for s in line[:-1]})
        for line in filter(None, self.lines):
            tag = f" (line {line[0].line})"
            for sight in line:
                sight.traverse = f"level line at line {line[0].line}"
                for end in ("station", "target"):
                    name = getattr(sight, end)
                    if name not in ends and inner[name] > 1:
                        setattr(sight, end, name + tag)
        # Later lines start from a height that the level carried over, or from a fresh zero.
        if self.starts:
            name, height, self.log.line, self.log.text = self.starts[0]
            self.log.add_point(name, (None, None, height))
            self.log.points[-1].method = "station"
            self.log.reading.note(Message("level_start_height", point=name, height=height))
