"""The tables that only pass between stages. A run stores them, but they have no SQL view."""

from dataclasses import replace

from schemas.table import COUNT, NUMBER, TEXT, Table
from schemas.tables import PARCELS, POINTS, UNCHECKED

SOURCE_POINTS = replace(POINTS, name="source_points")
"""Points that are not yet transformed, so that `easting` and `northing` are in `source_system`."""

KNOWN_POINTS = replace(
    POINTS,
    name="known_points",
    columns={
        **POINTS.columns,
        "taken_district": (TEXT, "The district of the point that the survey took it for."),
        "taken_section": (TEXT, "Its section."),
    },
)
"""Entries that a survey took as known and that are not published, such as those of `control`."""
RESURVEYED = Table("resurveyed", "position that was known before", {"item": (TEXT, "The new one.")})
STARTING_POINTS = Table(
    "starting_points",
    "known position that a dated survey has built on",
    {"item": (TEXT, "The position."), "file": (TEXT, "The survey."), "date": (TEXT, "Its date.")},
)
MEASURED_PARCELS = replace(PARCELS, name="measured_parcels")
"""Parcels that have no status yet."""

WAITING_ROWS = Table("waiting_rows", "row of a list that `convert` has put aside", {})
"""It has whatever columns the list has."""

HOLDS_HEIGHTS = {b"role": b"height"}
"""The metadata of a converted list's column of heights, which keeps the list's own heading."""

REPEATS = Table(
    "repeats",
    "object of the cadastre that another extract gives alike",
    {"file": (TEXT, "The extract."), "row": (COUNT, "Its row among the extract's objects.")},
)

EDGES = Table(
    "edges",
    "thing that an item rests on",
    {
        "item": (TEXT, "A position, a height, a parcel, or a step that several of them share."),
        "relation": (TEXT, "`rests on`, `is confirmed by` or `needs`."),
        "basis": (TEXT, "Another item, or a check. Null where the survey's network confirms it."),
    },
)

GAPS = replace(
    UNCHECKED, name="gaps", columns={**UNCHECKED.columns, "item": (TEXT, "What is unchecked.")}
)
"""What a survey left unchecked. A later one may confirm it, or a failure flag it."""
MOVES = Table(
    "moves",
    "point that its conditions have moved",
    {"item": (TEXT, "Its position."), "easting": (NUMBER, "New."), "northing": (NUMBER, "New.")},
)
