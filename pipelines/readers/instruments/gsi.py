"""Leica GSI-8 and GSI-16, from total stations and levels."""

import re
from collections.abc import Iterator
from contextlib import suppress

import pyarrow as pa

from pipelines.errors import BadValueError, setting
from pipelines.readers.instruments.gsi_codes import choose_scheme, code_of, filled
from pipelines.readers.instruments.gsi_words import GsiRemains, GsiSplitter, GsiWord, GsiWords
from pipelines.readers.instruments.level_book import book_levelling
from pipelines.readers.instruments.levelling import KeyedHeight, Levelling, StaffReading, StaffRole
from pipelines.readers.instruments.log import LOST, Log
from pipelines.readers.instruments.values import (
    NOWHERE,
    Coordinates,
)
from pipelines.readers.reading import Reading
from pipelines.readers.text import Block
from schemas.message import Message

_STAFF: dict[int, StaffRole] = {
    **dict.fromkeys((331, 335), "back"),
    **dict.fromkeys((332, 336), "fore"),
    **dict.fromkeys((333, 334), "side"),
}
_SINGLE_READING, _STAKE_OUT_DIFFERENCE = 330, 374
_LEVEL_ORDERS = {"1": "BF", "2": "BFFB", "3": "aBF", "4": "aBFFB"}
_POLAR, _STATION, _LEVEL_RESULT = {21, 22, 31, 32}, {84, 85, 88}, {571, 573, 574}
_OPENING = re.compile(r"\*?(11|41)[\d.]{4}[+-]\S{8}")
_CLOSED = re.compile(r"!|\*?11\S{13}( 57\S{13})+ 83\S{13} ?$|\*11\S{21}( 57\S{21})+ 83\S{21} ?$")
"""A comment, or a level's results up to the height that ends them."""


def recognise(lines: list[str]) -> bool:
    words = sum(bool(_OPENING.match(line)) for line in lines)
    return words * 2 > sum(not line.startswith("!") for line in lines)


def read(reading: Reading, blocks: Iterator[Block]) -> Iterator[pa.Table]:
    every = list(blocks)
    lines = {n: line for block in every for n, line in enumerate(block.lines, block.first)}
    splitter, sound = GsiSplitter(lines.values()), dict[int, GsiWords]()
    for number, line in lines.items():
        with suppress(ValueError):
            sound[number] = splitter.words(line.lstrip("\x02"))
    reader = _Reader(Log(reading, "Leica GSI"), splitter, sound)
    reader.log.run(every, reader.line, reader.lose, _CLOSED.match)
    book_levelling(reader.log, reader.level, each_pair=False)
    if reader.other_codes:
        codes = sorted(reader.other_codes)
        reading.note(Message("gsi_code_ignored", code=codes, setting=setting("station_codes")))
    return reader.log.finish()


class _Reader:
    def __init__(self, log: Log, splitter: GsiSplitter, sound: dict[int, GsiWords]) -> None:
        self.log, self.splitter, self.sound = log, splitter, sound
        self.scheme = choose_scheme(log.reading, sound)
        self.level = Levelling(repeats=1)
        self.sights_give_instrument_height = False
        self.coded_heights: set[str] = set()
        """Which heights came in a code block. The instrument does not compute with those."""
        self.other_codes: set[str] = set()

    def length(self, word: GsiWord | None) -> float | None:
        return word.length(self.log.reading) if word else None

    def angle(self, word: GsiWord | None) -> float | None:
        if word is None:
            return None
        self.log.note_angle_unit(word.angle_unit)
        return word.angle()

    def coordinates(self, words: GsiWords, first: int) -> Coordinates:
        easting, northing, height = (self.length(words.get(first + k)) for k in range(3))
        return easting, northing, height

    def line(self, text: str) -> bool:
        if text.startswith(("!", "\x03")):
            return False
        words = self.sound.get(self.log.line) or self.splitter.words(text)
        if 41 in words and (11 not in words or code_of(words) in self.scheme.stations):
            used = self._code(words)
        elif 11 in words:
            used = self._measurement(words[11].text, words)
        elif words.keys() & {*_POLAR, *_STAFF, *_STATION, 42, 81, 82, 87}:
            raise BadValueError(Message("gsi_point_number_missing"))
        else:
            used = set()
        self.log.reading.unused_fields |= {f"WI {index}" for index in words.keys() - used - {11}}
        return bool(used - {41})

    def _measurement(self, name: str, words: GsiWords) -> set[int]:
        """Take in a line that starts with a point number. Return the words that were used."""
        log, stored = self.log, self.coordinates(words, 81)
        code_word = 71 if 71 in words else 41
        code = words[code_word].text if code_word in words else None
        if 87 in words:
            log.target_height = self.length(words[87])
            self.coded_heights.discard("target")
        if words.keys() & {*_STAFF, _SINGLE_READING}:
            return self._staff(name, code, words)
        if words.keys() & _POLAR:
            return self._sight(name, code, words) | {code_word}
        if words.keys() & _STATION and 81 not in words:
            log.open_setup(name, self.coordinates(words, 84))
            log.instrument_height = self.length(words.get(88))
            self.coded_heights.discard("instrument")
            return {84, 85, 86, 87, 88}
        if stored[:2] == (None, None) and (self.level.lines or stored[2] is None):
            return self._level_height(name, stored[2], words) | (words.keys() & {87})
        if not any(stored):
            raise BadValueError(Message("coordinates_placeholder"))
        is_keyed_in = any(words[index].is_keyed_in for index in words.keys() & {81, 83})
        (log.add_point if is_keyed_in else log.add_result)(name, stored, code)
        return {81, 82, 83, 87, code_word}

    def _staff(self, name: str, code: str | None, words: GsiWords) -> set[int]:
        log, index = self.log, next((index for index in words if index in _STAFF), None)
        if index is None:
            return set()
        word, distance = words[index], self.length(words.get(32)) or 0.0
        value, digit = word.length(log.reading), word.digit(log.reading)
        self.level.add(
            StaffReading(
                _STAFF[index], str(index), name, value, digit, distance, code, log.line, log.text
            )
        )
        return {index, 32, 71}

    def _level_height(self, name: str, height: float | None, words: GsiWords) -> set[int]:
        if height is None or _STAKE_OUT_DIFFERENCE in words:
            return set()
        self.level.add_height(KeyedHeight(name, height, self.log.line, self.log.text))
        if words.keys() & _LEVEL_RESULT:  # a result starts no line
            self.level.keyed = None
        return {83}

    def _sight(self, name: str, code: str | None, words: GsiWords) -> set[int]:
        log, used = self.log, {*_POLAR, 81, 82, 83, 87, 88}
        if 84 in words:
            self._stand_at(words)
            used |= {16, 84, 85, 86}
        if 88 in words:
            self.sights_give_instrument_height = True
            log.instrument_height = self.length(words[88])
            self.coded_heights.discard("instrument")
        values = {
            "direction": self.angle(words.get(21)),
            "zenith": self.angle(words.get(22)),
            "slope_distance": self.length(words.get(31)),
            "distance": self.length(words.get(32)),
        }
        if 33 in words and 22 not in words and (values["distance"] or values["slope_distance"]):
            values["height_difference"] = words[33].length(log.reading) + self._coded_lift()
            used.add(33)
        log.add_sight(name, self.coordinates(words, 81), code=code, **values)
        return used

    def _coded_lift(self) -> float:
        """Word 33 leads from mark to mark only as far as the instrument knew the two heights."""
        log = self.log
        heights = {"instrument": log.instrument_height or 0.0, "target": -(log.target_height or 0)}
        if lift := sum(heights[kind] for kind in self.coded_heights):
            log.reading.note(Message("gsi_heights_added"))
        return lift

    def _stand_at(self, words: GsiWords) -> None:
        """Open a set-up where a sight brings its station's coordinates, and they are new."""
        log, coordinates = self.log, self.coordinates(words, 84)
        moved = not log.setups or coordinates != log.setup.coordinates
        if moved or log.station_lost:
            name = f"station at line {log.line}" if moved else log.setup.station
            log.open_setup(words[16].text if 16 in words else name, coordinates)

    def lose(self, text: str) -> None:
        if text.startswith(("!", "\x03")):
            return
        log, left = self.log, GsiRemains(text)
        is_block = 41 in left.whole and not left.is_joined
        code = code_of(left.whole) if is_block else None
        if is_block and left.whole[41].text.startswith("?"):
            self.level.open_line()
        elif code in self.scheme.target_heights and code not in self.scheme.stations:
            log.target_height = LOST
        elif is_block and code not in self.scheme.stations and not left.kinds & {42, 43}:
            return
        elif left.kinds & {*_STAFF, _SINGLE_READING, *_LEVEL_RESULT} and not left.is_joined:
            if {_STAFF.get(index) for index in left.kinds} & {"back", "fore"}:
                self.level.interrupt(self.log.line)
        else:
            self.level.interrupt(self.log.line)
            if self._may_be_station(left):
                log.station_lost, log.instrument_height = True, LOST
            if left.kinds & _POLAR or (log.setups and not left.kinds):
                log.lose_sight(left.whole[11].text if 11 in left.whole else None)
            self._lose_heights(left)

    def _may_be_station(self, left: GsiRemains) -> bool:
        if left.is_joined or 41 in left.kinds or not left.kinds & {*_POLAR, 81}:
            return True
        # A sight or point opens a set-up only by bringing other station coordinates.
        here = self.log.setup.coordinates if self.log.setups else NOWHERE
        return any(self._may_differ(left, 84 + k, value) for k, value in enumerate(here))

    def _lose_heights(self, left: GsiRemains) -> None:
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

    def _may_differ(self, left: GsiRemains, index: int, current: float | None) -> bool:
        """Tell whether the line has this word, and it does not plainly repeat the current value."""
        if index in left.whole:
            with suppress(ValueError):
                return self.length(left.whole[index]) != current
        return index in left.kinds

    def _code(self, words: GsiWords) -> set[int]:
        log, scheme, code = self.log, self.scheme, code_of(words)
        if words[41].text.startswith("?"):
            self.level.keyed = None
            self.level.open_line(_LEVEL_ORDERS.get(words[41].text.lstrip("?."), ""))
            return {41}
        used = {41}
        if code in scheme.stations:
            if 42 not in words:
                raise BadValueError(Message("gsi_station_number_missing"))
            height = self.length(words.get(43))
            log.open_setup(words[42].text)
            log.instrument_height = height
            self.coded_heights.add("instrument")
            used |= {42, 43}
        if code is not None and code in scheme.target_heights:
            used |= self._coded_target_height(words, scheme.target_heights[code])
        elif (
            code is not None and used == {41} and scheme.may_change_a_sight(code) and filled(words)
        ):
            reason = Message("gsi_code_unsupported", code=code, setting=setting("code_scheme"))
            raise log.reading.refusal(reason, log.line)
        elif used == {41}:
            self.other_codes.add(words[41].text)
        return used

    def _coded_target_height(self, words: GsiWords, index: int) -> set[int]:
        """WildSoft's codes for a foresight need not give a height, and then have zero."""
        if index not in (filled(words) if index == 43 else words):
            return set()
        self.log.target_height = self.length(words[index])
        self.coded_heights.add("target")
        return {index}
