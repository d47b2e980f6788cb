"""The computation form of one traverse, to be laid beside the field book."""

from collections.abc import Iterator, Sequence

from pipelines.publish import labels
from pipelines.publish.report.angles import AngleNotation
from pipelines.publish.report.elements import Cell, Element
from pipelines.publish.report.page import Page
from pipelines.store.sql import Row
from schemas.identity import Locality, PointId
from schemas.message import Message, Text

_MOST_STATIONS = 200
_HEADINGS: dict[str, Text] = {
    "backsight": Message("report_backsight"),
    "point": Message("report_station"),
    "foresight": Message("report_foresight"),
    "read_angle_gon": Message("report_angle"),
    "angle_reduction_gon": "r",
    "angle_correction_gon": "v",
    "bearing_gon": Message("report_bearing"),
    "distance_m": Message("report_side"),
    "delta_easting_m": Message("report_delta_easting"),
    "easting_correction_m": Message("report_v_easting"),
    "delta_northing_m": Message("report_delta_northing"),
    "northing_correction_m": Message("report_v_northing"),
    "source_easting": Message("report_easting"),
    "source_northing": Message("report_northing"),
}
_ANGLES = ("read_angle_gon", "angle_reduction_gon", "angle_correction_gon")
_COORDINATES = ("source_easting", "source_northing")


def computation(page: Page, stations: Sequence[Row], home: Locality) -> Iterator[Element]:
    """`stations` are all its rows of `traverses`. Points are named as a book of `home` does."""
    notation = page.notation(stations[0]["traverse_id"])
    is_compass = stations[0]["kind"] == "compass" or all(
        # An open traverse is of the kind `open`, whatever it was measured with.
        row["angle_gon"] is None and row["read_angle_gon"] is not None
        for row in stations[:-1]
    )
    rows = _named(stations, home)
    sums_from = 1 if _is_closed_on_itself(rows) else 0
    opening = [] if is_compass else _connect_ends(page, rows)
    sums = _sums(rows, [] if is_compass else rows[sums_from:])
    headings = dict(_HEADINGS)
    if is_compass:
        headings["read_angle_gon"] = Message("report_read_bearing")
        del headings["backsight"], headings["angle_correction_gon"]
    reductions = {notation.correction(row["angle_reduction_gon"] or 0.0) for row in rows}
    if reductions == {notation.correction(0.0)}:
        del headings["angle_reduction_gon"]
    notes = [notation.legend]
    if "angle_reduction_gon" in headings:
        notes.append(
            Message("report_north_reduction") if is_compass else Message("report_angle_reduction")
        )
    if sums_from:
        notes.append(Message("report_ring_sum"))
    if stations[0]["against_the_book"]:
        notes.append(Message("report_against_the_book"))
    yield page.paragraph(" ".join(map(page.say, notes)))
    shown = [*opening, *rows[:_MOST_STATIONS], sums]
    cells = ([_cell(page, notation, key, row.get(key)) for key in headings] for row in shown)
    yield page.table(list(headings.values()), cells, dense=True)
    if len(rows) > _MOST_STATIONS:
        own = f"from traverses where traverse_id = '{stations[0]['traverse_id']}'"
        yield from page.rest(_MOST_STATIONS, own)


def _named(stations: Sequence[Row], home: Locality) -> list[Row]:
    """Format 1 stored no sights and no angles as read, so these follow from the other columns."""
    names = [PointId.of(station).label(home) for station in stations]
    backs = [_sighted(stations[0], "backsight", home), *names[:-1]]
    aheads = [*names[1:], _sighted(stations[-1], "foresight", home)]
    rows = [
        station | {"backsight": back, "point": name, "foresight": ahead}
        for station, back, name, ahead in zip(stations, backs, names, aheads, strict=True)
    ]
    for row in rows:
        if row["read_angle_gon"] is None:
            row["read_angle_gon"] = row["angle_gon"]
    last = rows[-1]
    if last["angle_gon"] is not None and not last["foresight"]:
        is_to_north = abs((_onward_bearing(rows) + 200) % 400 - 200) < 1e-6
        last["foresight"] = None if is_to_north else names[1]
    return rows


def _sighted(station: Row, column: str, home: Locality) -> str | None:
    """A name with a colon says its locality already."""
    name: str | None = station[column]
    if name is None or ":" in name:
        return name
    return labels.named(station, column).label(home)


def _is_closed_on_itself(rows: Sequence[Row]) -> bool:
    """A ring that has an angle between its last and first side needs no other to close."""
    return all(rows[0][key] == rows[-1][key] for key in ("point", "foresight"))


def _corrected_angle(row: Row) -> float:
    return float(sum(row[key] or 0.0 for key in _ANGLES))


def _onward_bearing(rows: Sequence[Row]) -> float:
    return float(rows[-2]["bearing_gon"]) + _corrected_angle(rows[-1]) - 200


def _connect_ends(page: Page, rows: Sequence[Row]) -> list[Row]:
    """Add the connecting bearings. That from the backsight gets a row, which is returned."""
    first, last, north = rows[0], rows[-1], page.say(Message("report_grid_north"))
    if last["read_angle_gon"] is not None:
        last["bearing_gon"] = _onward_bearing(rows)
        last["foresight"] = last["foresight"] or north
    if first["read_angle_gon"] is None:
        return []
    first["backsight"] = first["backsight"] or north
    bearing = first["bearing_gon"] - _corrected_angle(first) + 200
    return [{"point": first["backsight"], "foresight": first["point"], "bearing_gon": bearing}]


def _sums(rows: Sequence[Row], with_angles: Sequence[Row]) -> Row:
    """Return the form's last row: each column's sum, and for the coordinates end minus start."""

    def total(key: str, summed: Sequence[Row]) -> float | None:
        values = [row[key] for row in summed if row[key] is not None]
        return sum(values) if values else None

    return {
        "point": "Σ",
        **{key: total(key, with_angles) for key in _ANGLES},
        **{key: total(key, rows) for key in _HEADINGS if key.endswith("_m")},
        **{key: rows[-1][key] - rows[0][key] for key in _COORDINATES},
    }


def _cell(page: Page, notation: AngleNotation, key: str, value: str | float | None) -> Cell:
    if value is None or isinstance(value, str):
        return Cell(value or "")
    if key == "read_angle_gon":
        return page.digits(notation.angle(value))
    if key == "bearing_gon":
        return page.digits(notation.bearing(value))
    if key in _ANGLES:
        return page.digits(notation.correction(value))
    return page.number(value, 3, "" if key in ("distance_m", *_COORDINATES) else "+")
