"""The district (Gemarkung) and section (Flur) of a table's rows, from columns and headings."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from geodcore.arrays import Bools, Ints
from pipelines.readers.reading import Reading
from pipelines.readers.typed.cells import is_ditto
from pipelines.readers.typed.numbers import NO_VALUE
from schemas.identity import Locality, plain_section
from schemas.message import Message, term

_IN_DOUBT = "\0"
"""Stands for a district or section that an unreadable line may have named."""

_BEFORE_NUMBER = r"(?:[\s:.;,|]|n[ro]\b|nummer\b)*"
_SECTION = (
    rf"(?:flur|fl\.|section)(?![^\W\d]){_BEFORE_NUMBER}(?P<section>\d+ ?[a-z]?|[IVXL]+|[A-Z])\b"
)
_DISTRICT = r"(?:gemarkung|district)\b[\s:;,|]*(?P<district>[^\W_][^;,|\t:()]*?)"
ASIDE = re.compile(
    r"^\W*noch\b|\([^()]*\)|\b(?:fortsetzung|forts|continued)\b|[,;]\s*(?:land)?kreis\b[^\d,;]*"
    r"|\b(?:blatt|seite|sheet|page)\W*\d+(?:\s*(?:von|of|/)\s*\d+)?",
    re.I,
)
"""What a heading may say besides."""
_FIELD_NAME = r"(?:[ ,:–-]* (?!gemarkung|district)(?-i:[A-ZÄÖÜ][a-zäöüß])[^\d;,|\t]*)?"
_HEADINGS = (
    re.compile(rf"\W*(?:{_DISTRICT})?\W*?(?:\b{_SECTION}{_FIELD_NAME})?\W*", re.I),
    re.compile(rf"\W*{_SECTION}\W+(?:der |of )?{_DISTRICT}\W*", re.I),
)
_IN_A_TITLE = re.compile(rf"\b{_SECTION}(?!\s*(?:[-–/+]|und|and|bis|to)\s*\d|, ?\d\d?\b)", re.I)
_MENTIONS = (
    re.compile(r"\b(?:gemarkung|district|gmkg|gemkg)\b|^\W*gem\. *(?-i:[A-ZÄÖÜ])", re.I),
    re.compile(rf"\b{_SECTION}|\d\. *flur\b|^\W*kartenblatt\W*\d", re.I),
)
_ONLY_WORDS = re.compile(r"[\s;,|]*(?!.*\d[.,]\d)(?:\d+\. *)?[^\W\d][^;|\t]*[\s;,|]*")
_SUM = re.compile(r"\W*(?:summ?|sa\b|total|zusammen|ende?\b)", re.I)


class BlockHeading(NamedTuple):
    district: str | None
    section: str | None


def block_heading(line: str, *, is_title: bool = False) -> BlockHeading | None:
    """Read a line such as "Gemarkung Altdorf, Flur 3". A title may name its section among words."""
    line = line[:200].replace('"', "")
    bare = ASIDE.sub(" ", line)
    for found in filter(None, (form.fullmatch(bare) for form in _HEADINGS)):
        district, section = (found["district"] or "").strip(), found["section"]
        is_name = len(district.split()) < 4 and not re.search(r"(?i)\d[.,]\d|\bflur\b", district)
        if is_name and (district or section):
            return BlockHeading(district or None, section and plain_section(section))
    named = _IN_A_TITLE.search(line) if is_title else None
    is_number = named and (named["section"][0].isdigit() or named["section"].isupper())
    return BlockHeading(None, plain_section(named["section"])) if named and is_number else None


def unclear_heading(line: str) -> BlockHeading | None:
    """Tell what a line of words, such as "Flur 2 und 3", may have changed for the rows below."""
    line = line[:200].replace('"', "")
    mentioned = [_IN_DOUBT if word.search(line) else None for word in _MENTIONS]
    is_unclear = any(mentioned) and _ONLY_WORDS.fullmatch(line) and not _SUM.match(line)
    return BlockHeading(*mentioned) if is_unclear else None


class Locator:
    """Follows a table from block to block.

    A column goes before a heading, and that before a setting. Only a title above the whole table
    gives way to a setting, on each page that repeats it.
    """

    def __init__(self, reading: Reading, titles: Sequence[str]) -> None:
        self._reading, self._stated = reading, reading.stretches.all[0].locality
        self.headings: dict[int, BlockHeading] = {}
        """Those that have been met and not yet followed, by their lines."""
        for number, title in enumerate(titles, 1):
            if found := block_heading(title, is_title=True):
                self.headings[number] = found
        self._overruled = [
            {title[k]: stated for title in self.headings.values() if title[k] and stated}
            for k, stated in enumerate(self._stated)
        ]
        self._headed, self._is_named = self._stated, False
        self._above: dict[str, str | None] = {}
        self._repeats_above: dict[str, bool] = {}

    def follow(
        self, lines: Ints, cells: Mapping[str, pa.Array], lost: Mapping[str, Sequence[int]]
    ) -> Bools:
        """Take in the localities of some rows, and return which of them have none that is known.

        `cells` are the columns `district` and `section`, as far as the table has them, and `lost`
        the unreadable lines that may have had a name in each.
        """
        if not (cells or self.headings or self._is_named):
            return np.zeros(len(lines), dtype=bool)
        headings, self.headings, self._is_named = dict(sorted(self.headings.items())), {}, True
        headed = [self._headed, *map(self._enter, headings.values())]
        block, columns = np.searchsorted(list(headings), lines), []
        for k, role in enumerate(Locality._fields):
            values = pa.array([own[k] for own in headed], pa.string()).take(block)
            if role in cells:
                breaks: dict[int, str | None] = dict.fromkeys(lost[role], _IN_DOUBT)
                breaks |= {line: None for line, heading in headings.items() if heading[k]}
                values = pc.coalesce(self._filled(role, lines, cells[role], breaks), values)
            columns.append(values)
        is_unknown = np.any([np.asarray(pc.equal(own, _IN_DOUBT)) for own in columns], axis=0)
        self._reading.stretches.follow(
            lines[~is_unknown], *(own.filter(~is_unknown) for own in columns)
        )
        return np.asarray(is_unknown)

    def _enter(self, heading: BlockHeading) -> Locality:
        """Return the locality below a heading. A new district ends the section."""
        district, section = (
            overruled.get(name, name)
            for name, overruled in zip(heading, self._overruled, strict=True)
        )
        is_new = district not in (None, self._headed.district)
        kept = self._stated.section if is_new else self._headed.section
        self._headed = Locality(district or self._headed.district, section or kept)
        self._reading.note(Message("locality_from_headings"))
        return self._headed

    def _filled(
        self, role: str, lines: Ints, cells: pa.Array, breaks: Mapping[int, str | None]
    ) -> pa.Array:
        """A ditto repeats the cell above. So does an empty cell, unless names are written again.

        `breaks` are the lines over which nothing repeats, each with what repeats in its place.
        """
        encoded = pc.dictionary_encode(cells)
        texts, index = encoded.dictionary.to_pylist(), np.asarray(encoded.indices)
        is_ditto_mark = np.array(list(map(is_ditto, texts)), dtype=bool)[index]
        is_blank = np.isin(texts, NO_VALUE)[index] & ~is_ditto_mark
        is_name = ~is_blank & ~is_ditto_mark
        if role not in self._repeats_above and is_blank.any():
            is_spelt_out = is_ditto_mark.any() or (is_name[1:] & (np.diff(index) == 0)).any()
            self._repeats_above[role] = not is_spelt_out
            if not is_spelt_out and is_name.any():
                self._reading.note(
                    Message("locality_repeats_above", column=term("input_column", role))
                )
        names = [
            None if text in NO_VALUE else plain_section(text) if role == "section" else text
            for text in texts
        ]
        repeats = is_ditto_mark | (is_blank & self._repeats_above.get(role, False))
        # Each row takes the value of the last line, up to its own, that does not repeat.
        starts = np.array([0, *breaks], dtype=np.int64)
        values = pa.array([self._above.get(role), *breaks.values()], pa.string())
        starts = np.concatenate([starts, lines[~repeats]])
        values = pa.concat_arrays([values, pa.array(names, pa.string()).take(index[~repeats])])
        order = np.argsort(starts, kind="stable")
        self._above[role] = values[order[-1]].as_py()
        return values.take(order[np.searchsorted(starts[order], lines, side="right") - 1])
