"""Transcribed field books: sights, and chain surveys (Messungslinien)."""

import math
import re
from collections.abc import Iterator, Sequence

from geodcore.angles import GON, signed
from pipelines.errors import setting
from pipelines.readers.reading import Reading
from pipelines.readers.records import Sight
from pipelines.readers.typed.cells import BLANKS, NUMBER, is_ditto
from pipelines.readers.typed.entries import BookRow, OtherLine, book_rows, take_bearing
from pipelines.readers.typed.headings import ANGLES, SECOND, TableKind
from pipelines.readers.typed.layout import Layout
from pipelines.readers.typed.rows import Rows
from pipelines.readers.typed.titles import ECCENTRIC, StationTitle, station_title
from schemas.identity import Locality
from schemas.message import Message, term

_READINGS = ("direction", "angle", "zenith", "distance", "slope_distance")
"""What a row may hold twice, side by side."""
_MEASURED = {*_READINGS, "bearing", "compass", "along", "offset", "height_difference", "fore"}
_COPIED = (*_READINGS, "along", "offset", "height_difference", "target_height", "temperature")
_CARRIED = ("station", "line_start", "line_end", "setup", "set", "traverse", "backsight")
_HEIGHT = "instrument_height"
_COMPANIONS = {"angle": "backsight", "along": "line_end", "offset": "along", "fore": "back"}
_SIDES = dict.fromkeys(("l", "li", "left", "links"), "left") | dict.fromkeys(
    ("r", "re", "right", "rechts"), "right"
)
_FACES = {"1": 1, "i": 1, "2": 2, "ii": 2}
_ANOTHER_FACE = 1 * GON


def read_field_book(reading: Reading, blocks: Sequence[Rows]) -> None:
    if not blocks:
        return
    _ask_about_distances(blocks[0])
    book = _Book(reading, blocks[0].layout)
    for row in book_rows(reading, blocks, carried=(*_CARRIED, _HEIGHT)):
        if isinstance(row, OtherLine):
            book.pass_over(row)
        else:
            book.read(row)
    if book.layout.kind is TableKind.POLAR_BOOK and not book.has_station:
        reason = Message("station_column_missing", setting=setting("station"))
        raise reading.refusal(reason, needs="station")
    for rows in blocks:
        rows.settle()


def _ask_about_distances(rows: Rows) -> None:
    """Beside a vertical angle, a plain "Distanz" may as well be the slope distance."""
    columns = rows.layout.columns
    steep = next((columns[r] for r in ("vertical", "elevation", "zenith") if r in columns), None)
    length = columns.get("distance")
    if not steep or not length or "slope_distance" in columns or not any(rows.texts("distance")):
        return
    if length.meanings & {"horizontal", "hd"} or length.heading.startswith("distance"):
        return
    if "zenith" in columns:
        rows.reading.note(Message("assumed_horizontal", heading=length.heading))
        return
    reason = Message(
        "distance_ambiguous",
        heading=length.heading,
        angle=steep.heading,
        setting=setting("columns"),
    )
    raise rows.reading.refusal(reason, needs="columns")


def _problem(row: BookRow) -> Message | None:
    """Return why a row cannot be a sight."""
    names, filled = row.names, row.names.keys() | row.values.keys()
    if "target" not in names:
        return Message("target_empty")
    if names["station"] in (names["target"], names.get("backsight")) and "along" not in filled:
        return Message("station_is_target", name=names["station"])
    if not _is_measured(row):
        return Message("measurement_missing")
    if _is_only_on_line(row):
        filled |= {"along"}
    for role, needed in _COMPANIONS.items():
        if filled & {role, role + SECOND} and needed not in filled:
            column, needed_column = term("input_column", role), term("input_column", needed)
            return Message("companion_cell_missing", column=column, needed=needed_column)
    for role, known in (("side", _SIDES), ("face", _FACES)):
        if role in names and names[role].lower().rstrip(".") not in known:
            column = term("input_column", role)
            return Message("cell_keyword_unknown", column=column, text=names[role], known=[*known])
    if "side" in names and row.values.get("offset", 0.0) < 0:
        return Message("offset_has_side_and_sign", text=row.written["offset"].text)
    return None


def _is_only_on_line(row: BookRow) -> bool:
    """Tell a point with the offset 0 and no measure along the line, as where two lines cross."""
    return row.values.get("offset") == 0 and "along" not in (*row.values, *row.unreadable)


def _is_measured(row: BookRow) -> bool:
    return any(role.removesuffix(SECOND) in _MEASURED for role in (*row.values, *row.unreadable))


def _is_plain_sight(layout: Layout, line: str, station: str | None) -> bool:
    """Tell whether a line of the wrong width still shows that the station stays the same.

    Only its first cell is sure to be in its column. So that must be the station's, and the book
    must have no other column that could start a set-up.
    """
    carried, separator = layout.columns.keys() & set(_CARRIED), layout.grid.separator
    if not carried:
        return sum(NUMBER.fullmatch(cell) is not None for cell in layout.grid.split(line)) > 1
    if separator == BLANKS or carried != {"station"} or layout.columns["station"].index:
        return False
    first, *rest = (cell.strip() for cell in line.split(separator))
    # In a row with too many cells, a stray separator may have pushed a station out of the first.
    is_blank = (not first or is_ditto(first)) and len(rest) < len(layout.headings)
    return bool(rest) and (is_blank or first == station)


class _Book:
    """Reads rows in order, since an empty cell repeats the one above."""

    def __init__(self, reading: Reading, layout: Layout) -> None:
        self.reading, self.layout = reading, layout
        given = reading.settings.station
        self.above = {"station": given} if given else {}
        """The names that carry down."""
        self.locality: Locality | None = None
        """That of the row which they come from."""
        self.last_station, self.has_station = given, bool(given)
        self.setup_line = 0
        self.height: float | None = None
        """The instrument height that carries down; NaN if an unusable row may have given it."""
        self.is_height_in_doubt = False
        self.previous: BookRow | None = None
        self.open_title: tuple[str, int] | None = None
        """The text and number of a line such as "Stand 1900", until a station is named."""
        self.dates: set[str] = set()
        """What follows "Stand" above the table. It may recur on each page."""

    def pass_over(self, other: OtherLine) -> None:
        """Carry nothing over a line of the wrong width that this line may have changed."""
        if self._takes_title(other.text, other.line) or not other.is_lost:
            return
        self.previous, self.is_height_in_doubt = None, _HEIGHT in self.layout.columns
        if not _is_plain_sight(self.layout, other.text, self.above.get("station")):
            self.above, self.height = {}, None

    def _takes_title(self, text: str, line: int) -> bool:
        """A book without a column of stations names each in a line such as "Standpunkt 12"."""
        found = station_title(self.layout, text)
        if not found:
            return False
        if found.may_be_date:
            self._note_date(found, text.strip(' ";,\t')[:60], line)
            return True
        self.open_title = None
        # A figure may be the instrument's height or the rest of the name.
        if re.search(r"\d", found.rest) or ECCENTRIC.search(text):
            raise self.reading.refusal(
                Message("station_title_unclear", text=text.strip()[:60]), line
            )
        self.above, self.height, self.setup_line = {"station": found.name}, None, 0
        self.last_station, self.has_station, self.locality = found.name, True, None
        return True

    def _note_date(self, title: StationTitle, text: str, line: int) -> None:
        """Above the table, it is a date if the setting or another title names the station."""
        is_above = line <= len(self.layout.titles)
        if is_above:
            self.dates.add(title.name)
        if not (self.has_station and title.name in self.dates):
            self.open_title = text, line
        elif is_above:
            self.reading.note(Message("assumed_title_is_date", text=text))

    def read(self, row: BookRow) -> None:
        if not row.written and self._takes_title(row.text, row.line):
            row.rows.skip(row.index)
            return
        if self.open_title:
            text, line = self.open_title
            reason = Message("station_or_date", text=text, setting=setting("station"))
            raise self.reading.refusal(reason, line, None if self.has_station else "station")
        self._repeat_target(row)
        is_empty = "target" not in row.names and not _is_measured(row)
        opens_setup = is_empty and bool(row.names.keys() & {"station", "line_start"})
        if problem := self._complete(row):
            is_remark = is_empty and row.is_sound and not row.written.keys() - {_HEIGHT}
            if not (is_remark and (opens_setup or row.values) and problem.code == "target_empty"):
                row.fail(problem)
        elif row.is_sound:
            self.reading.sights += self._sights(row)
        if self.layout.kind is TableKind.POLAR_BOOK and not (row.is_sound or row.written):
            self.above = {}  # it may have named another station
        self.previous = row

    def _repeat_target(self, row: BookRow) -> None:
        """The row of the second face need not name its target again."""
        above = self.previous
        if "target" in row.names or not above or "target" not in above.names:
            return
        turn = row.values.get("direction", math.nan) - above.values.get("direction", math.nan)
        faces = {r.names.get("face") for r in (row, above)}
        is_other_face = len(faces - {None}) == 2 or abs(signed(turn - math.pi)) < _ANOTHER_FACE
        if is_other_face and "station" not in row.names and "target" not in above.unreadable:
            row.names["target"] = above.names["target"]
            row.unreadable.add("target")  # a third row does not repeat it
            if "target_height" in above.values:
                row.values.setdefault("target_height", above.values["target_height"])

    def _above_for(self, row: BookRow) -> dict[str, str]:
        """A point that carries down into another section is still the same point."""
        before, self.locality = self.locality, row.locality
        if before is None or before == self.locality:
            return self.above
        points = self.above.keys() & {"station", "backsight", "line_start", "line_end"}
        return self.above | {role: row.refer_to(self.above[role], before) for role in points}

    def _carry_down(self, row: BookRow) -> None:
        names, above = row.names, self._above_for(row)
        names_station = "station" in names
        is_on_line = "along" in row.values or _is_only_on_line(row)
        if is_on_line and (start := names.get("line_start", above.get("line_start"))):
            names["station"] = start
        is_elsewhere = names.get("station", self.last_station) != self.last_station
        if is_elsewhere or names.get("setup", above.get("setup")) != above.get("setup"):
            self.setup_line = 0
        if not self.setup_line:
            self.setup_line, self.height = row.line, None
            above = {role: above[role] for role in ("traverse", "station") if role in above}
        # A traverse's name carries down only where the station does; else it would take in every
        # sight that follows.
        row.names = {r: n for r, n in above.items() if r != "traverse" or not names_station} | names
        self.above = {role: row.names[role] for role in _CARRIED if role in row.names}
        self.last_station = row.names.get("station", self.last_station)

    def _complete(self, row: BookRow) -> Message | None:
        """Fill a row in from those above. Return any further reason why it cannot be a sight."""
        self._carry_down(row)
        if "station" not in row.names:
            return Message("station_not_named")
        # A row that fails for a reading, or is excluded, still names the station of the rows below.
        spoilt = Message("name_spoilt_by_spreadsheet", name=row.names["station"])
        if row.rows.reasons.get(row.index) == spoilt:
            self.above, self.is_height_in_doubt = {}, _HEIGHT in self.layout.columns
            return spoilt
        if _HEIGHT in row.values:
            self.height = row.values[_HEIGHT]
        elif self.is_height_in_doubt or _HEIGHT in row.unreadable:
            self.height = math.nan  # and so it carries down with this set-up
        self.is_height_in_doubt = False
        if self.height is not None and not math.isnan(self.height):
            row.values[_HEIGHT] = self.height
        elif self.height is not None and row.values.keys() & {"zenith", "height_difference"}:
            return Message("instrument_height_row_lost")
        return _problem(row)

    def _sights(self, row: BookRow) -> Iterator[Sight]:
        """Readings that stand a second time in the row make a second sight."""
        seconds = {r.removesuffix(SECOND): r for r in row.values if r.endswith(SECOND)}
        firsts = {role: role for role in _COPIED if role in row.values}
        if row.values.keys() & _MEASURED:
            sight = self._sight(row, firsts)
            if row.values.keys() & {"bearing", "compass"}:
                take_bearing(row, sight)
            yield sight
        if seconds:
            shared: dict[str, str] = {
                role: role for role in ("target_height", "temperature") if role in firsts
            }
            if "slope_distance" in seconds and "zenith" in firsts:
                shared["zenith"] = "zenith"
            yield self._sight(row, shared | seconds, is_second=True)

    def _sight(self, row: BookRow, roles: dict[str, str], *, is_second: bool = False) -> Sight:
        """`roles` gives the column of each value."""
        names = row.names
        sight = row.sight(names["station"], names["target"])
        for name, role in roles.items():
            setattr(sight, name, row.values[role])
        sight.written = {name: row.written[r] for name, r in roles.items() if r in row.written}
        sight.instrument_height = row.values.get(_HEIGHT)
        sight.set, sight.traverse, sight.code = map(names.get, ("set", "traverse", "code"))
        sight.setup = names.get("setup") or f"line {self.setup_line}"
        sight.setup_is_named = "setup" in names
        sight.backsight = names["backsight"] if "angle" in roles else None
        sight.line_end = names["line_end"] if roles.keys() & {"along", "offset"} else None
        side = _SIDES.get(names.get("side", "").lower().rstrip("."))
        if sight.offset is None:
            sight.side = side  # type: ignore[assignment]
        elif side == "left":
            sight.offset = -sight.offset
        sight.face = None if is_second else _FACES.get(names.get("face", "").lower().rstrip("."))
        sight.distance, sight.slope_distance = sight.distance or None, sight.slope_distance or None
        if "fore" in row.values and not is_second:
            sight.height_difference = row.values["back"] - row.values["fore"]
        if sight.height_difference is not None and not self.layout.columns.keys() & set(ANGLES):
            sight.level_length, sight.distance = sight.distance or 0.0, None
        return sight
