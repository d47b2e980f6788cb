"""One point number with two positions."""

from collections.abc import Callable, Sequence
from itertools import groupby
from math import hypot
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from pipelines.stages.audit import Audit, Place
from pipelines.stages.known import SAME_POINT_M
from schemas.tables import POINTS

COLUMNS = ("district", "point", "easting", "northing", "accuracy_m", "conversion", "file", "line")
_BASIS = "5 cm, plus three times the accuracy of two different conversions"


def check_duplicates(
    repeated: pa.Table, audit_of: Callable[[str], Audit]
) -> list[tuple[str, int, str]]:
    """Compare the entries of each point, which come sorted by district and name.

    Return the file, line and failed check of each entry to flag: nothing says which one is right.
    """
    flags = []
    rows: list[dict[str, Any]] = repeated.to_pylist()
    for (district, name), group in groupby(rows, lambda row: (row["district"], row["point"])):
        first, *others = group
        for other in others:
            gap = hypot(other["easting"] - first["easting"], other["northing"] - first["northing"])
            apart = other["conversion"] != first["conversion"]
            limit = SAME_POINT_M + 3 * apart * hypot(first["accuracy_m"], other["accuracy_m"])
            places = [Place(row["file"], row["line"]) for row in (other, first)]
            check = audit_of(district).by_limit("duplicate_point", name, gap, limit, _BASIS, places)
            if check.status == "fail":
                check.suspect = name
                check.suggestion = (
                    f"the number has another position in {first['file']}, line {first['line']}"
                )
            if check.blocks:
                flags += [(row["file"], row["line"], check.check_id) for row in (other, first)]
    return flags


def flag(points: pa.Table, flags: Sequence[tuple[str, int, str]]) -> pa.Table:
    """Flag the points of these files and lines."""
    ids: dict[tuple[str, int], list[str]] = {}
    for file, line, check_id in flags:
        ids.setdefault((file, line), []).append(check_id)
    added = [
        ids.get(key, [])
        for key in zip(points["file"].to_pylist(), points["line"].to_pylist(), strict=True)
    ]
    return POINTS.with_columns(
        points,
        status=pc.if_else(
            pa.array([bool(new) for new in added], pa.bool_()), "flagged", points["status"]
        ),
        check_ids=[
            [*(old or ()), *new] or None
            for old, new in zip(points["check_ids"].to_pylist(), added, strict=True)
        ],
    )
