"""Computing a book on trial, with the stages of a run, to see whether it closes."""

import csv
import random
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from pipelines.errors import FestpunktError
from pipelines.graph.build import Dataset
from pipelines.graph.init.draft import Exhibit, PointSample
from pipelines.graph.init.figures import gross_limit
from pipelines.graph.single import Request, compute_files
from schemas.tables import CHECKS, POINTS, RESIDUALS

_CLOSURES = {
    **dict.fromkeys(("linear_closure", "determined_twice", "point_misfit"), 2),
    **dict.fromkeys(("angular_closure", "orientation", "tie_distance", "line_length"), 1),
    **dict.fromkeys(("condition", "levelling_closure", "height_closure"), 1),
}
"""The checks that need the geometry to be right. Those of a position test two coordinates."""
_OF_ANGLES = ("angular_closure", "orientation")
_FEWEST_REDUNDANCY = 0.05


@dataclass(frozen=True)
class Closure:
    """`held` checks stay within the bounds of a gross error, and `failed` ones do not.

    `weight` counts the coordinates that the held ones test, and `misfit_m` adds up their sizes.
    `angles_close` if most checks of angles alone hold, whatever slips there are in the lengths.
    """

    held: int = 0
    failed: int = 0
    weight: float = 0
    misfit_m: float = 0
    points: PointSample = field(default_factory=PointSample)
    angles_close: bool = False

    @property
    def checks(self) -> int:
        return self.held + self.failed

    @property
    def closes(self) -> bool:
        return self.held > self.failed


def compute_on(
    books: Sequence[Exhibit], known: PointSample, settings: Mapping[str, Any], systems: Path | None
) -> Closure:
    names = known.names & set[str]().union(*(book.used_names() for book in books))
    with TemporaryDirectory() as folder:
        control = Path(folder) / "known.csv"
        _write(control, known, sorted(names))
        values = {**settings, "control": str(control), "control_settings.complements": 0}
        if not names:
            values = dict(settings)
        try:
            paths = [str(book.source.path) for book in books]
            return _closure(compute_files(paths, Request.of(values, systems)))
        except FestpunktError:
            return Closure()


def _write(path: Path, known: PointSample, names: list[str]) -> None:
    with path.open("w", encoding="utf-8", newline="") as stream:
        rows = csv.writer(stream)
        rows.writerow(["point", "easting [m]", "northing [m]", "height [m]"])
        for name in names:
            place = known.places.get(name)
            east, north = (None, None) if place is None else (place.real, place.imag)
            values = east, north, known.heights.get(name)
            rows.writerow([name, *("" if value is None else f"{value:.4f}" for value in values)])


def _closure(dataset: Dataset) -> Closure:
    checks = dataset[CHECKS].select(["kind", "status", "value", "unit"]).to_pylist()
    checks = [row for row in checks if row["kind"] in _CLOSURES and row["value"] is not None]
    angles = [row["status"] != "fail" for row in checks if row["kind"] in _OF_ANGLES]
    tests = [  # whether it holds, its weight, and its size in metres
        (row["status"] != "fail", _CLOSURES[row["kind"]], abs(row["value"]) * (row["unit"] == "m"))
        for row in checks
    ]
    # An adjustment's own tests would depend on deviations that nobody has stated.
    for row in dataset[RESIDUALS].to_pylist():
        if (redundancy := row["redundancy_number"] or 0) >= _FEWEST_REDUNDANCY:
            is_length, error = row["unit"] == "m", abs(row["residual"]) / redundancy
            limit = gross_limit("length" if is_length else "angular_closure")
            holds = error <= limit.evaluate(abs(row["observed"]) * is_length)
            tests.append((holds, redundancy, error * is_length))
    points = PointSample()
    for row in dataset[POINTS].select(["point", "easting", "northing", "height"]).to_pylist():
        if row["easting"] is not None:
            points.places[row["point"]] = complex(row["easting"], row["northing"])
        if row["height"] is not None:
            points.heights[row["point"]] = row["height"]
    held = [(weight, size) for holds, weight, size in tests if holds]
    weight, misfit = (sum(own[k] for own in held) for k in (0, 1))
    angles_close = 2 * sum(angles) > len(angles)
    return Closure(len(held), len(tests) - len(held), weight, misfit, points, angles_close)


def shaken(known: PointSample) -> PointSample:
    """Return the points as another village might have them. A check that still holds is blind."""
    chance = random.Random(0)
    return PointSample(
        {
            name: place + complex(chance.uniform(-50, 50), chance.uniform(-50, 50))
            for name, place in sorted(known.places.items())
        },
        {name: height + chance.uniform(-5, 5) for name, height in sorted(known.heights.items())},
    )
