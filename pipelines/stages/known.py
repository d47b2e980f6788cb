"""The known points of a computation, gathered from lists."""

import math
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from geodcore.plane import Position, position
from pipelines.reference.catalogue import Catalogue
from pipelines.reference.conversion import Conversion
from pipelines.reference.system import System
from pipelines.stages.listing import numbers
from schemas.tables import POINTS

SAME_POINT_M = 0.05
"""Two entries of one point that differ by more than this are two positions."""


@dataclass(slots=True)
class Known:
    """`own` marks an instrument's station, which anything else overrides and a check may flag."""

    position: Position | None = None
    height: float | None = None
    flagged: bool = False
    own: bool = False
    sigma: float = 0.0


def gather(points: pa.Table) -> dict[str, Known]:
    """Take each point's first entry. A second one that disagrees flags it."""
    known: dict[str, Known] = {}
    rows = points.select(
        ["point", "easting", "northing", "height", "status", "method", "accuracy_m"]
    )
    for row in sorted(rows.to_pylist(), key=lambda row: row["method"] == "station"):
        own = row["method"] == "station"
        point = known.setdefault(row["point"], Known(own=own))
        if row["easting"] is not None:
            place = position(row["easting"], row["northing"])
            if point.position is None:
                point.position, point.own, point.sigma = place, own, row["accuracy_m"] or 0.0
                point.flagged |= row["status"] == "flagged"
            elif not own and abs(place - point.position) > SAME_POINT_M:
                point.flagged = True
        if point.height is None and row["height"] is not None:
            point.height = row["height"]
            point.flagged |= row["status"] == "flagged"
    return known


def in_one_system(
    points: pa.Table, system: System, catalogue: Catalogue
) -> tuple[System, pa.Table, list[str]]:
    """Return the plane to compute in, the points in it, and notes on any that were converted.

    A point that is listed in `system` is taken from there. Of several zones, the commonest counts.
    """
    names, easting = np.array(points["source_system"].to_pylist()), numbers(points, "easting")
    plane = system
    if system.zones:
        digits = easting[np.isin(easting // 1e6, list(system.zones))] // 1e6
        plane = system.zones[
            int(np.bincount(digits.astype(int)).argmax()) if len(digits) else min(system.zones)
        ]
    native = np.isnan(easting)
    groups = {name: catalogue.system(name) for name in set(names.tolist())}
    for name, source in groups.items():
        native |= (names == name) & np.array(
            [source.zone_of(e) is plane for e in np.nan_to_num(easting)], bool
        )
    found = set(points.filter(native & ~np.isnan(easting))["point"].to_pylist())
    lacking = ~native & np.array([name not in found for name in points["point"].to_pylist()], bool)
    pieces, notes = [points.filter(native)], []
    for name, source in sorted(groups.items()):
        part = points.filter(lacking & (names == name))
        if len(part) and "local" not in (source.kind, plane.kind):
            conversion = Conversion(source, plane)
            east, north = conversion(numbers(part, "easting"), numbers(part, "northing"))
            accuracy = np.hypot(np.nan_to_num(numbers(part, "accuracy_m")), conversion.accuracy_m)
            pieces.append(
                POINTS.with_columns(part, easting=east, northing=north, accuracy_m=accuracy)
            )
            notes.append(
                f"{len(part)} known points were converted from {name} to {plane.id}, which is good "
                f"to {math.ceil(conversion.accuracy_m * 1000) / 1000:g} m"
            )
    return plane, POINTS.concat(pieces), notes
