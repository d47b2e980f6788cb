"""The transform stage: points into the target system, with their accuracy."""

import math
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from geodcore.angles import DEGREE, GON
from geodcore.arrays import Bools, Floats, Pair
from geodcore.fast.tiles import TOLERANCE_M
from geodcore.sheets import sheet_corner
from pipelines.reference.conversion import Conversion
from pipelines.reference.second_opinion import second_opinion
from pipelines.stages.audit import Audit, Place
from pipelines.stages.listing import numbers
from schemas.tables import POINTS, REJECTED

if TYPE_CHECKING:
    from pipelines.stages.identical import FittedTie

_SAMPLE = 16


class Placed(NamedTuple):
    """`lost` marks the points that have a position and could not be converted."""

    easting: Floats
    northing: Floats
    accuracy: Floats
    outside_control: Bools | None
    lost: Bools


class Placement:
    """A conversion and its tie. It keeps a sample of its points for the second computation."""

    def __init__(self, conversion: Conversion, tie: "FittedTie | None" = None) -> None:
        self.conversion, self.tie = conversion, tie
        self._samples: list[Floats] = []

    def afresh(self) -> "Placement":
        """Return the same placement with a sample of its own."""
        return Placement(self.conversion, self.tie)

    def __call__(self, easting: Floats, northing: Floats, names: pa.Array | None = None) -> Placed:
        east, north = self.conversion(easting, northing)
        good = np.isfinite(east) & np.isfinite(north)
        rows = np.flatnonzero(good)
        if len(rows):
            sample = rows[np.unique(np.linspace(0, len(rows) - 1, _SAMPLE).astype(int))]
            self._samples.append(np.stack([v[sample] for v in (easting, northing, east, north)]))
        accuracy, outside = np.where(good, self.conversion.accuracy_m, np.nan), None
        if self.tie:
            outside = np.zeros(len(east), dtype=bool)
            formula = np.stack([east[rows], north[rows]], axis=1)
            placed, accuracy[rows], outside[rows] = self.tie.place(
                formula, names and names.take(rows)
            )
            east[rows], north[rows] = placed.T
        return Placed(east, north, accuracy, outside, ~good & ~np.isnan(easting))

    def flagged(self, names: pa.Array) -> Bools:
        """Return which of these are wrong identical points."""
        wrong = list(self.tie.flagged) if self.tie else []
        return (
            np.asarray(pc.is_in(names, pa.array(wrong, pa.string())))
            if wrong
            else np.zeros(len(names), bool)
        )

    def rejected(self, points: pa.Table, file: str | None = None) -> pa.Table:
        """Return the rows of `rejected` for points that were lost."""
        parts = (
            pc.fill_null(points[name], "")
            for name in ("point", "original_easting", "original_northing")
        )
        return REJECTED.from_columns(
            len(points),
            file=file or points["file"],
            line=points["line"],
            text=pc.binary_join_element_wise(*parts, " "),
            reason=self.conversion.why_outside(),
        )

    def check_sample(self, audit: Audit, file: str) -> float:
        """Compute the sample again by another route. Return the error measured on its tiles."""
        samples, self._samples = self._samples, []
        if self.conversion.is_identity or not samples:
            return 0.0
        east, north, *result = np.hstack(samples)
        probe = second_opinion(self.conversion, (east, north), (result[0], result[1]))
        basis = f"{len(east)} points again by {probe.route}"
        check = audit.by_limit(
            "second_computation", file, probe.difference, probe.limit, basis, [Place(file)]
        )
        if check.status == "fail":
            check.suggestion = "the two routes disagree; do not use these coordinates"
        return self.conversion.path.measured_error(east, north)

    def steps(self, measured_error: float) -> list[dict[str, Any]]:
        steps = [dict(step) for step in self.conversion.steps()]
        if self.tie:  # the measured accuracy replaces the assumed ones
            steps = [step | {"warning": None} for step in steps] + self.tie.steps
        if not self.conversion.is_identity:
            parameters = (
                f"each within {TOLERANCE_M * 1000:g} mm of the exact step, which serves where none "
                f"is; measured {measured_error * 1000:.5f} mm"
            )
            steps.append(
                {
                    "kind": "path",
                    "name": "tiled polynomials",
                    "parameters": parameters,
                    "accuracy_m": measured_error,
                    "confirmed": True,
                }
            )
        return [step | {"sequence": number} for number, step in enumerate(steps, 1)]


def transform(points: pa.Table, placement: Placement, name: str) -> tuple[pa.Table, pa.Table]:
    """Return the converted points and the rejected ones. `name` is that of the conversion."""
    easting, northing, names = (
        numbers(points, "easting"),
        numbers(points, "northing"),
        points["point"],
    )
    placed, flagged = placement(easting, northing, names), placement.flagged(names)
    per_unit = 1 / DEGREE if placement.conversion.source.kind == "geographic" else 1.0
    columns = {
        "easting": placed.easting,
        "northing": placed.northing,
        "accuracy_m": np.hypot(placed.accuracy, np.nan_to_num(numbers(points, "accuracy_m"))),
        "source_easting": easting * per_unit,
        "source_northing": northing * per_unit,
        "outside_control": placed.outside_control,
        "conversion": name,
        "sheet": _sheets(placed.easting, placed.northing),
    }
    if placement.tie and flagged.any():
        ids = zip(points["check_ids"].to_pylist(), names.to_pylist(), flagged, strict=True)
        columns["check_ids"] = [
            [*(own or ()), placement.tie.flagged[n]] if bad else own for own, n, bad in ids
        ]
        columns["status"] = pc.if_else(flagged, "flagged", points["status"])
    if points["ellipse_bearing_gon"].null_count < len(points):
        columns |= _turned_ellipses(points, placement, (easting, northing))
    result = POINTS.with_columns(points, **columns)
    return result.filter(~placed.lost), placement.rejected(points.filter(placed.lost))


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
    keys = pa.array(east * 2**20 + north + 2**19, mask=missing).dictionary_encode()
    corners = (divmod(key, 2**20) for key in keys.dictionary.to_pylist())
    return pa.array([f"{e} {n - 2**19}" for e, n in corners], pa.string()).take(keys.indices)
