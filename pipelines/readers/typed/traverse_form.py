"""The classic traverse form: a row for each point, with its angle, its side and any coordinates.

The row before the first station is its backsight, and the row after the last one its foresight. An
angle (Brechungswinkel) counts clockwise from the point before to the point after.
"""

import cmath
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import pyarrow as pa

from geodcore.plane import Position, position
from pipelines.readers.reading import Reading
from pipelines.readers.records import Sight
from pipelines.readers.typed.coordinates import find_axes, points_of
from pipelines.readers.typed.entries import BookRow, OtherLine, book_rows, take_bearing
from pipelines.readers.typed.headings import SECOND, axis_pairs
from pipelines.readers.typed.layout import Layout
from pipelines.readers.typed.rows import Rows
from pipelines.readers.typed.sums import is_sum_label
from pipelines.readers.typed.titles import traverse_title
from schemas.identity import PointId
from schemas.message import Message
from schemas.parts import ColumnSum

_ADJUSTED_M, _ADJUSTED_SHARE = 0.3, 0.003
"""Our own bound for what a form's adjustment and reductions may have done to one side."""
_OF_A_LEG = {"distance", "distance" + SECOND, "bearing", "compass"}


@dataclass(eq=False)
class _Stop:
    """A point of a traverse. `leg` is the row with the side and bearing from it to the next."""

    name: str
    row: BookRow
    place: Position | None
    leg: BookRow | None = None

    @property
    def point(self) -> PointId:
        return PointId(*self.row.locality, self.name)

    def name_in(self, row: BookRow) -> str:
        return row.refer_to(self.name, self.row.locality)

    def sight(self, target: "_Stop", row: BookRow) -> Sight:
        return row.sight(self.name_in(row), target.name_in(row))

    @property
    def is_located(self) -> bool:
        return self.place is not None

    @property
    def has_angle(self) -> bool:
        return "angle" in self.row.values


@dataclass
class _Chain:
    name: str | None = None
    stops: list[_Stop] = field(default_factory=list)


def read_traverse_form(reading: Reading, blocks: Sequence[Rows]) -> Iterator[pa.Table]:
    if not blocks:
        return
    lines = list(book_rows(reading, blocks, carried=("traverse",)))
    axes = find_axes(blocks[0]) if axis_pairs(blocks[0].layout.columns) else None
    tables = {rows: points_of(rows, axes) for rows in blocks}
    places = {rows: _places(table) for rows, table in tables.items()}
    known: dict[Rows, list[int]] = {rows: [] for rows in blocks}
    chains = [chain for chain in _chains(blocks[0].layout, lines, places) if chain.stops]
    at_end = _sides_stand_at_their_end([stop for chain in chains for stop in chain.stops])
    if at_end:
        reading.note(Message("sides_lead_to_their_row"))
    for chain in chains:
        _place_legs(chain.stops, at_end=at_end)
        reading.sights += _sights(chain)
        reading.sums += _worst_result(chain.stops)
        for stop in _known(reading, chain):
            known[stop.row.rows].append(stop.row.index)
    reading.sights.sort(key=lambda sight: sight.line)
    for rows, table in tables.items():
        keep = rows.settle()
        yield _once_each(table.take(pa.array([k for k in known[rows] if keep[k]], pa.int64())))


def _places(table: pa.Table) -> list[Position | None]:
    pairs = zip(table["easting"].to_pylist(), table["northing"].to_pylist(), strict=True)
    return [None if None in pair else position(*pair) for pair in pairs]


def _chains(
    layout: Layout, lines: Sequence[BookRow | OtherLine], places: dict[Rows, list[Position | None]]
) -> Iterator[_Chain]:
    """Part the rows into traverses: at a title, a final sum, a new name or a lost point."""
    chain = _Chain()
    for row, following in zip(lines, [*lines[1:], None], strict=True):
        has_readings = isinstance(row, BookRow) and row.written
        if not has_readings and (title := traverse_title(layout, row.text)) is not None:
            if isinstance(row, BookRow):
                row.rows.skip(row.index)
            if title != chain.name:  # else it is repeated on the next page
                yield chain
                chain = _Chain(title or None)
        elif isinstance(row, OtherLine):
            if later := _after(row, chain):
                yield chain
                chain = later
        elif row.is_struck or _is_spoilt(row):
            if not (isinstance(following, BookRow) and following.names == row.names):
                yield chain
                chain = _Chain(chain.name)
        elif "point" not in row.names:
            _add_leg(chain, row)
        else:
            if row.names.get("traverse", chain.name) != chain.name:
                yield chain
                chain = _Chain(row.names["traverse"])
            _add_stop(chain, _Stop(row.names["point"], row, places[row.rows][row.index]))
    yield chain


def _after(line: OtherLine, chain: _Chain) -> _Chain | None:
    """Return the traverse that starts after a lost line or a final sum, if one does."""
    if line.is_lost:
        return _Chain(chain.name)
    label = re.split(r"[;,\t|]|\s\s", line.text.strip(" ;,\t|"))[0]
    stops = chain.stops
    has_ended = len(stops) > 1 and (not stops[-1].has_angle or stops[-1].point == stops[0].point)
    return _Chain() if has_ended and is_sum_label(label) else None


def _is_spoilt(row: BookRow) -> bool:
    reason = row.rows.reasons.get(row.index)
    return reason is not None and reason.code == "name_spoilt_by_spreadsheet"


def _add_stop(chain: _Chain, stop: _Stop) -> None:
    """A new page may start by repeating the last point, with or without its readings."""
    above = chain.stops[-1] if chain.stops else None
    if not (above and above.point == stop.point and stop.row.values in ({}, above.row.values)):
        chain.stops.append(stop)


def _add_leg(chain: _Chain, row: BookRow) -> None:
    if chain.stops and not chain.stops[-1].leg and row.values and row.values.keys() <= _OF_A_LEG:
        chain.stops[-1].leg = row
    elif row.values.keys() >= {"angle", "distance"} or not row.values.keys() - {"angle"}:
        row.fail(Message("point_name_empty"))
    else:
        row.fail(Message("side_without_point"))


def _sides_stand_at_their_end(stops: Sequence[_Stop]) -> bool:
    """A side usually stands in the row where it starts, but some forms have it where it ends.

    Then the last point has a side and no angle, or the first station has an angle and no side.
    """
    sided = [stop for stop in stops if "distance" in stop.row.values.keys() | stop.row.unreadable]
    if not sided or sided[0] is stops[0]:
        return False
    if "fore" in stops[0].row.rows.layout.columns["distance"].meanings:
        return False
    first = next((stop for stop in stops if stop.has_angle), None)
    is_last_late = sided[-1] is stops[-1] and not stops[-1].has_angle
    return is_last_late or (first is not None and first not in sided and sided[-1].has_angle)


def _place_legs(stops: Sequence[_Stop], *, at_end: bool) -> None:
    for stop, source in zip(stops, stops[at_end:], strict=False):
        if source.row.values.keys() & _OF_A_LEG and stop.leg:
            source.row.fail(Message("side_without_point"))
        elif source.row.values.keys() & _OF_A_LEG:
            stop.leg = source.row


def _neighbours(stops: list[_Stop]) -> Iterator[tuple[_Stop | None, _Stop, _Stop | None]]:
    """Yield each point between those before and after it. A ring goes round."""
    first, last = stops[0], stops[-1]
    before, after = None, None
    if len(stops) > 3 and first.point == last.point:
        before, after = stops[-2], stops[1]
    elif len(stops) > 2 and first.has_angle and last.leg and "distance" in last.leg.values:
        before, after = last, first
    yield from zip([before, *stops[:-1]], stops, [*stops[1:], after], strict=True)


def _sights(chain: _Chain) -> list[Sight]:
    sights: list[tuple[BookRow, Sight]] = []
    for back, stop, ahead in _neighbours(chain.stops):
        row = stop.row
        if (stop.has_angle and not (back and ahead)) or ("back_length" in row.values and not back):
            row.fail(Message("neighbour_missing", name=stop.name))
        if stop.leg and not ahead and stop.leg.values.keys() & {"distance", "compass"}:
            stop.leg.fail(Message("neighbour_missing", name=stop.name))
        if any(other and other.point == stop.point for other in (back, ahead)):
            row.fail(Message("station_is_target", name=stop.name))
            continue
        sights += _from_stop(back, stop, ahead)
    for _, sight in sights:
        sight.traverse, sight.setup = chain.name, f"point {sight.station}"
    return [sight for row, sight in sights if row.is_sound]


def _from_stop(
    back: _Stop | None, stop: _Stop, ahead: _Stop | None
) -> Iterator[tuple[BookRow, Sight]]:
    """Yield the sights from one point, each with the row that it comes from."""
    row, leg = stop.row, stop.leg
    if back and row.values.get("back_length"):
        yield row, _measured(stop.sight(back, row), row, "back_length")
    if ahead is None:
        return
    forward = {own: stop.sight(ahead, own) for own in (row, leg) if own}
    if back and stop.has_angle:
        forward[row].angle, forward[row].backsight = row.values["angle"], back.name_in(row)
        forward[row].written["angle"] = row.written["angle"]
    if leg and leg.values.get("distance"):
        _measured(forward[leg], leg, "distance")
    if leg and leg.values.get("distance" + SECOND):
        yield leg, _measured(stop.sight(ahead, leg), leg, "distance" + SECOND)
    if leg and _is_bearing_given(stop, ahead, leg):
        forward[row].reference = "distance" not in leg.values
        yield leg, _bearing(leg, stop, ahead, is_first=back is None)
    yield from ((own, sight) for own, sight in forward.items() if sight.written)


def _measured(sight: Sight, row: BookRow, role: str) -> Sight:
    sight.distance, sight.written["distance"] = row.values[role], row.written[role]
    return sight


def _bearing(leg: BookRow, start: _Stop, end: _Stop, *, is_first: bool) -> Sight:
    """A connecting bearing (Anschlussrichtung) is taken at the station, to a far mark."""
    sight = start.sight(end, leg)
    take_bearing(leg, sight)
    sight.reference = "distance" not in leg.values
    if sight.reference and is_first and sight.bearing is not None:
        sight.station, sight.target = sight.target, sight.station
        sight.bearing = (sight.bearing + math.pi) % math.tau
    return sight


def _is_bearing_given(stop: _Stop, ahead: _Stop, leg: BookRow) -> bool:
    """A bearing that follows from an angle or from coordinates is the form's own result."""
    if "compass" in leg.values:
        return True
    if "bearing" not in leg.values:
        return False
    is_connection = "distance" not in leg.values
    if is_connection and stop.is_located and ahead.is_located:
        return False
    if is_connection or "angle" not in stop.row.values.keys() | stop.row.unreadable:
        return True
    leg.rows.reading.unused_fields.add(leg.rows.layout.columns["bearing"].heading)
    return False


def _worst_result(stops: list[_Stop]) -> list[ColumnSum]:
    """Set each written point against where the two before it, the angle and the side lead."""
    found = []
    for back, stop, ahead in _neighbours(stops):
        side = stop.leg.values.get("distance") if stop.leg else None
        if not (back and ahead and side and stop.has_angle):
            continue
        if back.place is None or stop.place is None or ahead.place is None:
            continue
        bearing = cmath.phase(back.place - stop.place) + stop.row.values["angle"]
        reached = stop.place + cmath.rect(side, bearing)
        pairs = ((ahead.place.imag, reached.imag), (ahead.place.real, reached.real))
        written, computed = max(pairs, key=lambda pair: abs(pair[0] - pair[1]))
        first, last = sorted((stop.row.line, ahead.row.line))
        found.append(
            ColumnSum(
                heading=ahead.name,
                line=last,
                first_line=first,
                written=written,
                computed=round(computed, 3),
                rounding=_ADJUSTED_M + _ADJUSTED_SHARE * side,
            )
        )
    return sorted(found, key=lambda own: abs(own.written - own.computed) / own.rounding)[-1:]


def _known(reading: Reading, chain: _Chain) -> list[_Stop]:
    """Return the points whose coordinates are given, and are not the results of a finished form.

    In a finished form, the last station is given only if an angle there leads on to a foresight.
    Otherwise the traverse may be an open one, which would close on its own result.
    """
    stops = chain.stops
    sides = [k for k, stop in enumerate(stops) if stop.leg and "distance" in stop.leg.values]
    located = [stop for stop in stops if stop.is_located and stop.row.is_sound]
    inner = stops[sides[0] + 1 : sides[-1] + 1] if sides else []
    if not inner or not all(stop.is_located for stop in inner):
        return located
    end = stops[sides[-1] + 1 : sides[-1] + 2]
    results = inner + [stop for stop in end if not stop.has_angle or stop.point == stops[0].point]
    known = [stop for stop in located if stop not in results]
    reading.note(Message("assumed_given_points", names=list({s.name: 0 for s in known})))
    return known


def _once_each(table: pa.Table) -> pa.Table:
    """A known point may stand in several traverses. Only differing entries are kept apart."""
    entries = table.select(["point", "easting", "northing", "height"]).to_pylist()
    first = {tuple(entry.values()): k for k, entry in reversed(list(enumerate(entries)))}
    return table.take(pa.array(sorted(first.values()), pa.int64()))
