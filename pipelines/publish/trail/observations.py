"""The readings that lead to a point, each with its reductions."""

from collections.abc import Iterator

from pipelines.errors import place
from pipelines.publish.labels import locality_of, named
from pipelines.publish.trail.records import Records
from pipelines.store.sql import Row
from schemas.identity import PointId
from schemas.message import Message, Text, term

_DISTANCE_STEPS = (
    "tape_correction_m",
    "slope_correction_m",
    "eccentricity_correction_m",
    "horizontal_distance_m",
    "mean_distance_m",
    "height_correction_m",
    "projection_correction_m",
    "grid_distance_m",
)
_DIRECTION_STEPS = (
    "direction_gon",
    "angle_gon",
    "bearing_gon",
    "mean_direction_gon",
    "north_correction_gon",
    "arc_to_chord_gon",
)
_LENGTHS = ("distance_m", "slope_distance_m", "along_m", "offset_m", *_DISTANCE_STEPS)
_QUANTITIES = (
    (_DIRECTION_STEPS, "gon"),
    (_LENGTHS, "m"),
    (("zenith_gon",), "gon"),
    (("reduced_height_difference_m",), "m"),
)


def observation_lines(records: Records, entry: Row, other_files: set[str]) -> Iterator[Text]:
    """`other_files` gave the point's other entries, so their readings are not behind this one."""
    if entry["method"] == "listed":
        return
    for sight in (own for own in _sights(records, entry) if own["file"] not in other_files):
        station = named(sight, "station").label(locality_of(entry))
        is_aimed_at = locality_of(sight) != locality_of(entry)
        target = entry["point"] if is_aimed_at else sight["target"]
        yield Message(
            "explain_sight",
            station=station,
            target=target,
            place=place(sight["file"], sight["line"]),
        )
        yield from _reductions(sight)


def _sights(records: Records, entry: Row) -> Iterator[Row]:
    """Yield those to the point, and those from it to a parent or to a station of a traverse."""
    point, home = PointId.of(entry), locality_of(entry)
    stations = records.rows(
        """select district, section, point from traverses where traverse_id in
        (select traverse_id from traverses where (district, section) = ($1, $2))""",
        *home,
    )
    aims = {*(entry["depends_on"] or ()), *(PointId.of(own).label(home) for own in stations)}
    query = """from observations where $1 in (station, target) or ends_with(target, ':' || $1)
        order by file, line"""
    for sight in records.rows(query, point.name):
        is_from_here = named(sight, "station") == point and sight["target"] in aims
        if is_from_here or sight["target"] == point.label(locality_of(sight)):
            yield sight


def _reductions(sight: Row) -> Iterator[Text]:
    for columns, unit in _QUANTITIES:
        steps = [
            _step(column.removesuffix(f"_{unit}"), value, unit)
            for column in columns
            if (value := sight[column]) is not None and (value or "correction" not in column)
        ]
        if steps:
            yield Message("explain_reductions", steps=steps, unit=unit)


def _step(quantity: str, value: float, unit: str) -> Message:
    name, is_signed = term("reduction", quantity), "correction" in quantity or "arc" in quantity
    if unit == "gon" and is_signed:
        return Message("explain_angle_change", name=name, value=value)
    if unit == "gon":
        return Message("explain_angle", name=name, value=value)
    if is_signed:
        return Message("explain_length_change", name=name, value=value)
    return Message("explain_length", name=name, value=value)
