"""The last step for every reader's points: into the system's convention, and inside its area."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from geodcore.arrays import Bools, Floats, Pair
from pipelines.errors import setting
from pipelines.readers.frame import NarrowColumn, as_text
from pipelines.readers.reading import Reading
from pipelines.reference.system import System
from schemas.message import Message
from schemas.table import NUMBER, TEXT, as_array

METRES_PER_DEGREE = 111_000.0
_COARSEST_STEP_M = 0.001
BATCH_COLUMNS = {
    "point": TEXT,
    "easting": NUMBER,
    "northing": NUMBER,
    "height": NUMBER,
    "code": TEXT,
    "method": TEXT,
    "original_easting": TEXT,
    "original_northing": TEXT,
    "line": pa.int64(),
}
"""What a batch of points holds. A list's other columns follow, named with `EXTRA` before them.

The originals of a DataFrame are still numbers; `originals` spells them out.
"""
EXTRA = "extra:"


def originals(points: pa.Table) -> dict[str, pa.Array]:
    names = "original_easting", "original_northing"
    columns = (points[name].combine_chunks() for name in names)
    return dict(zip(names, map(as_text, columns), strict=True))


def batch(length: int, **columns: Any) -> pa.Table:
    return pa.table(
        {n: as_array(columns.get(n), kind, length) for n, kind in BATCH_COLUMNS.items()}
    )


@dataclass(slots=True)
class ListedPoint:
    """A point from a reader that works line by line.

    `method` is `listed`, `station`, or `stored` for an instrument's own result of a sight. The
    points of a network are `fixed` or `approximate`.
    """

    line: int
    text: str
    name: str
    easting: float | None
    northing: float | None
    height: float | None = None
    code: str | None = None
    method: str = "listed"


def listed_batch(reading: Reading, points: Sequence[ListedPoint]) -> pa.Table:
    """Return the points as a batch, rejecting the listed ones that lie outside the system."""
    given = np.array([(p.easting, p.northing) for p in points], dtype=float).reshape(-1, 2)
    easting, northing = complete(reading, given[:, 0], given[:, 1])
    texts = [[None if v != v else f"{v:.12g}" for v in column] for column in given.T.tolist()]
    table = batch(
        len(points),
        point=[p.name for p in points],
        easting=easting,
        northing=northing,
        height=[p.height for p in points],
        code=[p.code for p in points],
        method=[p.method for p in points],
        original_easting=texts[0],
        original_northing=texts[1],
        line=[p.line for p in points],
    )

    def reject(index: int, reason: Message) -> None:
        point = points[index]
        if point.method == "listed":
            reading.record_lines -= 1
            reading.reject(point.line, point.text, reason)
        else:
            reading.note(Message("stored_coordinates_outside_system"))

    return table.filter(keep_inside(reading.system, easting, northing, reject))


def complete(reading: Reading, easting: Floats, northing: Floats) -> Pair:
    """Add omitted leading digits, and take off the number of a UTM zone."""
    settings, system = reading.settings, reading.system
    if settings.add_easting or settings.add_northing:
        reading.note(
            Message("leading_digits_added", east=settings.add_easting, north=settings.add_northing)
        )
        easting, northing = easting + settings.add_easting, northing + settings.add_northing
    plain = without_zone(system, easting)
    if plain is not easting:
        reading.note(Message("utm_zone_removed"))
    return plain, northing


def without_zone(system: System | None, easting: Floats) -> Floats:
    if system and system.utm_zone and system.box[2] < 2e6 and (easting >= 1e6).any():
        prefixed = easting // 1e6 == system.utm_zone
        if prefixed.any():
            return np.where(prefixed, easting - system.utm_zone * 1e6, easting)
    return easting


def refuse_coarse(reading: Reading, column: NarrowColumn, metres_per_unit: float) -> None:
    """Stop at coordinates whose type of number has already lost the millimetres."""
    if (step := column.step * metres_per_unit) > _COARSEST_STEP_M:
        raise reading.refusal(
            Message("column_too_coarse", heading=column.name, kind=column.kind, step=step)
        )


def keep_inside(
    system: System | None, easting: Floats, northing: Floats, reject: Callable[[int, Message], None]
) -> Bools:
    """Reject the points that are far from the system's area, each with its likely cause."""
    if system is None or system.contains_all(easting, northing):
        return np.ones(len(easting), dtype=bool)
    keep = system.contains(easting, northing) | np.isnan(easting)
    outside = np.flatnonzero(~keep)
    if len(outside):
        reasons = _reasons(system, easting[outside], northing[outside])
        for index, reason in zip(outside.tolist(), reasons, strict=True):
            reject(index, reason)
    return keep


def _reasons(system: System, easting: Floats, northing: Floats) -> list[Message]:
    with np.errstate(all="ignore"):
        zones = [system.contains(easting % 1e6 + k * 1e6, northing) for k in (*range(6), 32, 33)]
        wrapped = [np.where(v >= 5e5, v - 1e6, v) for v in (easting, northing)]
    zoned = system.kind == "projected" and not system.contains(np.zeros(1), np.zeros(1))[0]
    in_a_zone = np.any(zones, axis=0) & zoned
    swapped = system.contains(without_zone(system, northing), easting)
    as_complements = system.contains(*wrapped)
    tests = {
        Message("axes_seem_swapped", setting=setting("columns")): swapped,
        Message("zone_digit_seems_omitted", setting="add_easting"): in_a_zone & (easting < 1e6),
        Message("zone_digit_seems_added"): in_a_zone & zones[0] & (easting < 6e6),
        Message("zone_seems_other"): in_a_zone,
        Message(
            "leading_digits_seem_omitted", setting="add_easting", setting_too="add_northing"
        ): zoned & (np.abs(northing) < 1e6),
        Message("complement_seems_unmarked", setting=setting("complements")): as_complements,
    }
    causes = [*tests, Message("check_value_and_system")]
    reasons = [Message("point_outside_system", system=system.id, cause=cause) for cause in causes]
    return [reasons[k] for k in np.select(list(tests.values()), range(len(tests)), len(tests))]
