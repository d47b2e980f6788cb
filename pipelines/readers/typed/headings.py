"""What kind of table a row of headings makes, and what each of its columns means."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from enum import Enum
from functools import cache, lru_cache
from typing import Any, NamedTuple

from pipelines.readers.reading import Content
from pipelines.readers.typed.words import ANGLE_UNITS, UNKNOWN, HeadingWords, readings, unit_of
from schemas.shipped import shipped

SECOND = " II"
"""What follows the role of a reading that stands a second time in its row."""
AXIS_PAIRS = (
    ("easting", "northing"),
    ("ordinate", "abscissa"),
    ("y", "x"),
    ("longitude", "latitude"),
)
_NEGATIVE = " minus"
_FILLERS = frozenset({"filler", "coordinate", "sign", "angular", "linear"})
_UNIT_KINDS = {"angular": ANGLE_UNITS, "linear": {"m", "cm", "mm"}}
_QUALIFIERS = {"frame", "nhn", "mean", "reduced"}
TURNS = ("angle", "bearing", "compass")
AREAS = ("area", "hectares", "ares", "square_metres", "morgen", "square_ruten")
ANGLES = ("direction", "angle", "bearing", "compass", "zenith", "vertical", "elevation")
STAFF = ("back", "fore", "intermediate")
IN_DEGREES = ("latitude", "longitude")
_SMALLER = {
    "deg": ("min",),
    "grad": ("min", "c"),
    "min": ("sec",),
    "gon": ("c",),
    "c": ("cc",),
    "m": ("dm", "cm", "mm"),
    "dm": ("cm",),
    "cm": ("mm",),
}


class TableKind(Enum):
    """The values name the sections of config/headings. A table is the first kind that fits."""

    FIELD_BOOK = "field_book"
    CHAIN_SURVEY = "chain_survey"
    LEVEL_BOOK = "level_book"
    COORDINATES = "coordinates"
    TRAVERSE_FORM = "traverse_form"
    PARCELS = "parcels"
    POLAR_BOOK = "polar_book"
    CONDITIONS = "conditions"

    @property
    def content(self) -> Content:
        named: dict[TableKind, Content] = {
            TableKind.CHAIN_SURVEY: "chain survey",
            TableKind.LEVEL_BOOK: "levelling book",
            TableKind.COORDINATES: "coordinate list",
            TableKind.PARCELS: "parcel register",
            TableKind.CONDITIONS: "conditions",
        }
        return named.get(self, "field book")


class SubColumn(NamedTuple):
    """A column that continues a value in a smaller unit. One without a heading has no `unit`."""

    place: int
    unit: str | None


@dataclass(frozen=True)
class Column:
    """One value of a row, which may be spread over several cells.

    `sign` is the place of a column with its sign, and `negative` that of a column which takes the
    value instead when it is below zero.
    """

    index: int
    heading: str
    unit: str | None
    meanings: frozenset[str] = frozenset()
    parts: tuple[SubColumn, ...] = ()
    sign: int | None = None
    negative: int | None = None

    @property
    def places(self) -> list[int]:
        further = (self.sign, self.negative, *(part.place for part in self.parts))
        return [self.index, *(place for place in further if place is not None)]


class Roles(NamedTuple):
    """`rivals` are the other columns that might have had a role, the best first."""

    kind: TableKind
    columns: dict[str, Column]
    twins: list[str]
    rivals: dict[str, list[Column]]

    @property
    def places(self) -> set[int]:
        return {place for column in self.columns.values() for place in column.places}


class _Phrase(NamedTuple):
    role: str
    rank: int
    needed: frozenset[str]
    allowed: frozenset[str]


class _Claim(NamedTuple):
    """A heading that is the role's own name ranks first, and one such as "Höhe neu" last."""

    role: str
    rank: tuple[bool, bool, int]
    heading: HeadingWords


def _section(kind: TableKind) -> dict[str, Any]:
    own: dict[str, Any] = shipped("headings")[kind.value]
    base = shipped("headings")[own["like"]] if "like" in own else {"columns": {}}
    return {**base, **own, "columns": base["columns"] | own["columns"]}


def _phrases_in(text: str) -> list[frozenset[str]]:
    return [frozenset(phrase.split()) for phrase in text.split(",") if phrase]


@cache
def _phrases(kind: TableKind) -> list[_Phrase]:
    found = []
    for role, entry in _section(kind)["columns"].items():
        phrases = _phrases_in(entry["is"])
        also = _FILLERS.union(entry.get("also", "").split(), *(p for p in phrases if len(p) == 1))
        found += [_Phrase(role, rank, phrase, also | phrase) for rank, phrase in enumerate(phrases)]
    return sorted(found, key=lambda phrase: -len(phrase.needed))


@lru_cache(maxsize=8192)
def _claim(kind: TableKind, text: str) -> _Claim | None:
    for heading in readings(text):
        words = heading.meanings | {k for k, units in _UNIT_KINDS.items() if heading.unit in units}
        for phrase in _phrases(kind):
            may_repeat = "repeat" in phrase.allowed
            said = words | {"repeat" if may_repeat else "frame"} if heading.repeat else words
            if phrase.needed <= said <= phrase.allowed:
                if {"left", "plus"} <= said or {"right", "minus"} <= said - phrase.needed:
                    return None  # it counts the other way round
                is_qualified = bool(said & _QUALIFIERS) and len(said - _FILLERS) > 1
                rank = (text.strip().casefold() != phrase.role, is_qualified, phrase.rank)
                role = phrase.role + SECOND * (may_repeat and heading.repeat == 2)
                is_negative = bool(said & {"left", "minus"}) and not said & {"right", "plus"}
                is_negative &= {"plus", "minus"} <= phrase.allowed
                return _Claim(role + _NEGATIVE * is_negative, rank, heading)
    return None


def is_result(kind: TableKind, text: str) -> bool:
    """Tell whether a heading is that of a column computed from the others."""
    words = readings(text)[-1].meanings  # what stands in brackets does not change that
    phrases = _phrases_in(_section(kind).get("results", ""))
    return not words & {UNKNOWN, "change"} and any(phrase <= words for phrase in phrases)


def role_in(kind: TableKind, text: str) -> str | None:
    claim = _claim(kind, text)
    return claim.role if claim else None


def has_role(text: str) -> bool:
    return any(role_in(kind, text) for kind in TableKind)


def _sub_columns(headings: Sequence[str], index: int, role: str) -> tuple[SubColumn, ...]:
    """Return the columns to the right that go on in ever smaller units, as m and cm do."""
    first = readings(headings[index])[0]
    unit = first.unit or ("grad" if role.removesuffix(SECOND) in ANGLES + IN_DEGREES else "m")
    parts: list[SubColumn] = []
    for place in range(index + 1, len(headings)):
        heading = readings(headings[place])[0]
        smaller = _SMALLER.get((parts[-1].unit if parts else unit) or "", ())
        if heading.unit not in smaller or not heading.meanings <= first.meanings:
            break
        parts.append(SubColumn(place, heading.unit))
    return tuple(parts)


def _claims(
    kind: TableKind, headings: Sequence[str], left_out: Collection[int]
) -> Iterator[tuple[_Claim, Column]]:
    headings = ["" if index in left_out else text for index, text in enumerate(headings)]
    claims = [_claim(kind, text) if text else None for text in headings]
    roles = [claim.role for claim in claims if claim]
    is_r_and_h = "northing" not in roles and any(c and "r" in c.heading.meanings for c in claims)
    is_area_split = sum(role in AREAS for role in roles) > 1
    taken: set[int] = set()
    for index, claim in enumerate(claims):
        if claim is None or index in taken:
            continue
        meanings, unit, _ = claim.heading
        if claim.role == "height" and is_r_and_h and meanings - _FILLERS - {"frame"} == {"h"}:
            claim, is_r_and_h = claim._replace(role="northing"), False  # Rechts and Hoch
        if claim.role == "area" and is_area_split:
            claim = claim._replace(role=role_in(kind, unit or "") or claim.role)
        parts = _sub_columns(headings, index, claim.role)
        taken.update(part.place for part in parts)
        yield claim, Column(index, headings[index], unit, meanings, parts)


def _assign(kind: TableKind, headings: Sequence[str], left_out: Collection[int]) -> Roles:
    roles = Roles(kind, {}, [], {})
    ranks: dict[str, tuple[bool, bool, int]] = {}
    for claim, column in sorted(_claims(kind, headings, left_out), key=lambda pair: pair[0].rank):
        if claim.role not in ranks:
            ranks[claim.role], roles.columns[claim.role] = claim.rank, column
        elif claim.rank == ranks[claim.role] and claim.role not in ("district", "section", "use"):
            roles.twins.append(column.heading)
        else:
            roles.rivals.setdefault(claim.role, []).append(column)
    columns = dict(sorted(roles.columns.items(), key=lambda pair: pair[1].index))
    return roles._replace(columns=_by_company(_paired(columns)))


def _paired(columns: dict[str, Column]) -> dict[str, Column]:
    """Join each column of negative values to its positive one. Drop a second that has no first."""
    paired = {}
    for role, column in columns.items():
        if negative := columns.get(role + _NEGATIVE):
            paired[role] = replace(column, negative=negative.index)
        elif role.removesuffix(SECOND) in columns and not role.endswith(_NEGATIVE):
            paired[role] = column
    return paired


def _by_company(columns: dict[str, Column]) -> dict[str, Column]:
    """Give the role that the other columns decide to the headings that have two."""
    renamed = {}
    if "fore" in columns and "angle" in columns and "target" not in columns:
        renamed["fore"] = "target"
    elif "fore" in columns and "angle" not in columns:
        renamed["backsight"] = "back"  # a staff reading, and not a point
    if "distance" in columns and readings(columns["distance"].heading)[0].repeat:
        renamed["back_length"] = "distance" + SECOND  # there and back, along the same side
    is_reading = "angle" in columns and "horizontal" in columns["angle"].meanings
    if is_reading and "target" in columns and not columns.keys() & {"backsight", "direction"}:
        renamed |= {"angle": "direction", "angle" + SECOND: "direction" + SECOND}
    return {renamed.get(role, role): column for role, column in columns.items()}


def axis_pairs(columns: dict[str, Column]) -> list[tuple[str, str]]:
    """Return the pairs of coordinates in a table. Plainly headed ones come first."""
    pairs: list[tuple[str, str]] = [pair for pair in AXIS_PAIRS if set(pair) <= columns.keys()]
    return sorted(pairs, key=lambda pair: "frame" in columns[pair[0]].meanings)


def _is_complete(kind: TableKind, columns: dict[str, Column]) -> bool:
    roles = set(columns)
    match kind:
        case TableKind.FIELD_BOOK:
            measured = roles & {*ANGLES, "distance", "slope_distance", "height_difference", "fore"}
            return {"station", "target"} <= roles and bool(measured)
        case TableKind.POLAR_BOOK:
            turns = roles & {*TURNS, "direction"}
            return "target" in roles and "station" not in roles and bool(turns)
        case TableKind.TRAVERSE_FORM:
            lengths = roles & {"distance", "back_length"}
            return "point" in roles and bool(roles & set(TURNS)) and bool(lengths)
        case TableKind.COORDINATES:
            only_heights = roles - {"code", "zone", "district", "section"} == {"point", "height"}
            return "point" in roles and (bool(axis_pairs(columns)) or only_heights)
        case TableKind.PARCELS:
            return "boundary" in roles and bool(roles & {"parcel", "soil"})
        case TableKind.CHAIN_SURVEY:
            return {"station", "line_end", "target", "along"} <= roles
        case TableKind.CONDITIONS:
            return {"condition", "points"} <= roles
        case TableKind.LEVEL_BOOK:
            return {"target", "back", "fore"} <= roles


def candidates(headings: Sequence[str], left_out: Collection[int] = ()) -> Iterator[Roles]:
    """Yield each kind of table that these headings can make, without the columns `left_out`."""
    for kind in TableKind:
        roles = _assign(kind, headings, left_out)
        if not _is_complete(kind, roles.columns):
            continue
        if kind is TableKind.FIELD_BOOK:  # one book may hold sights and measured lines
            lines = _assign(TableKind.CHAIN_SURVEY, headings, left_out).columns
            if {"station", "line_end", "along"} <= lines.keys():
                roles = roles._replace(
                    columns=lines | roles.columns | {"line_start": lines["station"]}
                )
        yield roles


def classify(headings: Sequence[str], left_out: Collection[int] = ()) -> Roles | None:
    """Return what a table with these headings holds, as far as the headings alone tell."""
    return next(candidates(headings, left_out), None)


def is_vocabulary(text: str) -> bool:
    """Tell whether a cell holds nothing but words and units that headings are made of."""
    return unit_of(text) is not None or UNKNOWN not in readings(text)[0].meanings
