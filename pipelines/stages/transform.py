"""The transform stage: points into the target system, with their accuracy."""

import math
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from geodcore.angles import DEGREE, GON
from geodcore.arrays import Bools, Floats, Ints, Pair
from geodcore.sheets import sheet_corner
from geodcore.sights import EARTH_RADIUS
from pipelines.readers.points import originals
from pipelines.reference.conversion import used_ways
from pipelines.reference.second_opinion import second_opinion
from pipelines.stages.listing import is_given, numbers
from pipelines.stages.placement import Placed, Placement
from pipelines.stages.strays import Spread
from schemas.parts import SecondComputation
from schemas.tables import POINTS, REJECTED

_SAMPLE = 16


class Transformed(NamedTuple):
    points: pa.Table
    rejected: pa.Table


class Transformation:
    """Places the batches of one file, and keeps the counts and the sample that its checks need."""

    def __init__(self, placement: Placement, file: str) -> None:
        self.placement, self.file = placement, file
        self.located = self.identical = 0
        self.spread = Spread()
        self._samples: list[Floats] = []

    def place(self, easting: Floats, northing: Floats, names: pa.Array | None = None) -> Placed:
        placed = self.placement(easting, northing, names)
        is_located = np.isfinite(placed.accuracy)
        self.located += int(np.count_nonzero(is_located))
        self.identical += int(np.count_nonzero(placed.is_identical))
        if is_located.any():
            sample = _spread_over(is_located)
            if len(used := used_ways(placed.ways)) > 1:
                firsts = (np.flatnonzero(is_located & (placed.ways == k))[:1] for k in used)
                sample = np.union1d(sample, np.concatenate(list(firsts)))
            self._samples.append(
                np.stack([v[sample] for v in (easting, northing, *placed.formula)])
            )
        return placed

    def place_rows(self, rows: pa.Table) -> Placed:
        """Place the rows of a list, and note where they lie."""
        placed = self.place(numbers(rows, "easting"), numbers(rows, "northing"), rows["point"])
        east, north = placed.easting, placed.northing
        if self.placement.conversion.target.kind == "geographic":
            east, north = east * np.cos(north) * EARTH_RADIUS, north * EARTH_RADIUS
        self.spread.add(east, north, rows["point"], rows["line"])
        return placed

    def __call__(self, points: pa.Table) -> Transformed:
        """Turn rows of `source_points` into rows of `points`."""
        source = easting, northing = numbers(points, "easting"), numbers(points, "northing")
        placed = self.place_rows(points)
        per_unit = 1 / DEGREE if self.placement.conversion.source.kind == "geographic" else 1.0
        columns = {
            "easting": placed.easting,
            "northing": placed.northing,
            "accuracy_m": placed.with_own_error(
                np.nan_to_num(numbers(points, "accuracy_m")),
                placed.outside_control is not None and np.asarray(is_given(points)),
            ),
            "source_easting": easting * per_unit,
            "source_northing": northing * per_unit,
            "outside_control": placed.outside_control,
            "conversion": self.placement.route.name,
            "sheet": _sheets(placed.easting, placed.northing),
        }
        if points["ellipse_bearing_gon"].null_count < len(points):
            columns |= _turned_ellipses(points, self.placement, source)
        converted, lost = POINTS.with_columns(points, **columns), points.filter(placed.lost)
        return Transformed(converted.filter(~placed.lost), self.rejected(lost, lost["file"]))

    def rejected(self, lost: pa.Table, file: str | pa.Array) -> pa.Table:
        """Return the rows of `rejected` for points that could not be converted."""
        parts = (pc.fill_null(cells, "") for cells in (lost["point"], *originals(lost).values()))
        return REJECTED.from_columns(
            len(lost),
            file=file,
            line=lost["line"],
            text=pc.binary_join_element_wise(*parts, " "),
            reason=self.placement.conversion.why_outside(),
        )

    def second_computation(self) -> SecondComputation | None:
        """Convert the sample again by other means (Rechenprobe)."""
        conversion = self.placement.conversion
        if conversion.is_identity or not self._samples:
            return None
        east, north, *result = np.hstack(self._samples)
        probe = second_opinion(conversion, (east, north), (result[0], result[1]))
        ways = conversion.choose(east, north)
        tile_errors = (
            conversion.ways[k].path.measured_error(east[ways == k], north[ways == k])
            for k in used_ways(ways)
        )
        return SecondComputation(
            file=self.file,
            route=self.placement.route.name,
            points=len(east),
            difference=probe.difference if math.isfinite(probe.difference) else None,
            limit=probe.limit if math.isfinite(probe.limit) else 0.0,
            means=probe.route,
            tile_error=max(tile_errors),
            ways=tuple(used_ways(ways)),
        )


def _spread_over(is_wanted: Bools) -> Ints:
    """Return some of the wanted rows, evenly spaced."""
    places = np.unique(np.linspace(0, np.count_nonzero(is_wanted) - 1, _SAMPLE).astype(int))
    return places if is_wanted.all() else np.flatnonzero(is_wanted)[places]


def in_degrees(points: pa.Table) -> pa.Table:
    """Return the points of a geographic system as people read them."""
    return POINTS.with_columns(
        points, **{name: numbers(points, name) / DEGREE for name in ("easting", "northing")}
    )


def _turned_ellipses(points: pa.Table, placement: Placement, source: Pair) -> dict[str, Floats]:
    """Grid north differs between systems, and the ellipses and deviations turn with it."""
    bearing, major, minor = (
        numbers(points, f"ellipse_{n}") for n in ("bearing_gon", "major_m", "minor_m")
    )
    here = placement(*source)
    tip = placement(source[0] + np.sin(bearing * GON), source[1] + np.cos(bearing * GON))
    turned = np.arctan2(tip.easting - here.easting, tip.northing - here.northing) % math.pi
    return {
        "ellipse_bearing_gon": turned / GON,
        "sigma_easting_m": np.hypot(major * np.sin(turned), minor * np.cos(turned)),
        "sigma_northing_m": np.hypot(major * np.cos(turned), minor * np.sin(turned)),
    }


def _sheets(easting: Floats, northing: Floats) -> pa.Array:
    missing = ~(np.isfinite(easting) & np.isfinite(northing))
    east, north = sheet_corner(np.where(missing, 0, easting), np.where(missing, 0, northing))
    labels = (pa.array(corner, mask=missing).cast(pa.string()) for corner in (east, north))
    return pc.binary_join_element_wise(*labels, " ")
