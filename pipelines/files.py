"""The work of the single-file commands: the same stages as a run, with no store and no Prefect."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from geodcore.angles import DEGREE, GON
from pipelines.errors import FestpunktError
from pipelines.readers import Reading, SourceFile, read_all, read_points
from pipelines.readers.points import EXTRA
from pipelines.reference.catalogue import Catalogue
from pipelines.reference.conversion import Conversion
from pipelines.reference.system import System
from pipelines.settings import validate
from pipelines.stages import listing
from pipelines.stages.audit import Audit
from pipelines.stages.listing import numbers
from pipelines.stages.result import Result
from pipelines.stages.transform import Placed, Placement
from schemas.job import Settings
from schemas.tables import CHECKS, OBSERVATIONS, POINTS, REJECTED, SOURCES, STEPS

_Item = TypeVar("_Item")


@dataclass(frozen=True)
class Request:
    """The settings of one command. `paths` says where a name's bytes are, if they are elsewhere."""

    settings: Settings
    catalogue: Catalogue
    paths: Mapping[str, Path] = field(default_factory=dict)

    @classmethod
    def of(
        cls, values: Mapping[str, Any], systems: Path | None = None, rules: Path | None = None
    ) -> "Request":
        given = {key: value for key, value in values.items() if value is not None}
        return cls(validate(Settings, given, "the settings"), Catalogue.load(systems, rules))

    @property
    def system(self) -> System | None:
        return self.catalogue.system(self.settings.system) if self.settings.system else None

    def source(
        self, name: str, settings: Settings | None = None, system: System | None = None
    ) -> SourceFile:
        return SourceFile(
            name, self.paths.get(name, Path(name)), settings or self.settings, system or self.system
        )

    def audit(self) -> Audit:
        return Audit(self.settings, self.catalogue)


def _load(source: SourceFile, result: Result) -> tuple[Reading, pa.Table]:
    reading, batches = read_all(source)
    _account(reading, result)
    return reading, POINTS.concat(listing.source_points(reading, batch) for batch in batches)


def _account(reading: Reading, result: Result) -> None:
    result.add(REJECTED, reading.take_rejected())
    result.add(SOURCES, [reading.source_row()])


def _control(request: Request, system: System | None, result: Result) -> pa.Table:
    """A control file is another file than the one that the reading settings describe."""
    name = request.settings.control or ""
    plain = Settings(district=request.settings.district)
    return _load(SourceFile(name, request.paths.get(name, Path(name)), plain, system), result)[1]


def read_file(name: str, request: Request) -> Result:
    """Return what a file holds, with nothing computed but the areas of drawn parcels."""
    from pipelines.stages.fieldbook.tables import as_read

    result = Result()
    reading, points = _load(request.source(name), result)
    if reading.is_geographic:
        points = POINTS.with_columns(
            points, **{n: numbers(points, n) / DEGREE for n in ("easting", "northing")}
        )
    result.add(POINTS, points)
    district = request.settings.district
    result.add(
        OBSERVATIONS,
        OBSERVATIONS.from_columns(len(reading.sights), **as_read(reading.sights, district)),
    )
    if network := reading.network:
        unknown = np.full(len(network.measurements), np.nan)
        result.add(
            OBSERVATIONS, listing.network_observations(network.measurements, unknown, district)
        )
    if reading.tracts:
        result.merge(_read_parcels(reading, request))
    return result


def _read_parcels(reading: Reading, request: Request) -> Result:
    from pipelines.stages import parcels
    from pipelines.stages.parcels.outlines import place_outlines

    outlines, plane = parcels.outlines_of(reading, request.catalogue, ()), reading.system
    if plane and reading.tracts[0].polygons:
        place_outlines(outlines, Placement(Conversion(plane, plane)))
        plane = plane.zone_of(reading.tracts[0].polygons[0][0].vertices[0, 0])
    result = parcels.check_parcels(outlines, plane or request.catalogue.system("local"))
    result.add(
        CHECKS, CHECKS.concat(audit.table() for audit in dict.fromkeys(o.audit for o in outlines))
    )
    return result


def compute_files(names: Sequence[str], request: Request) -> Result:
    """Compute or adjust field books. The points that the books themselves list are given too."""
    from pipelines.stages.survey import compute_survey

    result, audit = Result(), request.audit()
    control = (
        _control(request, request.system, result) if request.settings.control else POINTS.concat([])
    )
    loaded = [_load(request.source(name), result) for name in names]
    own = listing.in_their_own_right(POINTS.concat(points for _, points in loaded))
    readings = [reading for reading, _ in loaded]
    if not any(reading.sights or reading.network for reading in readings):
        raise FestpunktError(
            f"{names[0]}: this {readings[0].content} holds no observations; "
            "`read` or `convert` takes it."
        )
    result.merge(
        compute_survey(
            readings, POINTS.concat([control, own]), request.system, request.catalogue, audit
        )
    )
    others = POINTS.concat([control, result[POINTS].filter(pc.is_valid(result[POINTS]["easting"]))])
    own = own.filter(pc.invert(pc.is_in(own["point"], others["point"].combine_chunks())))
    result.add(
        POINTS,
        POINTS.with_columns(
            own, status=pc.if_else(pc.equal(own["method"], "station"), "unchecked", own["status"])
        ),
    )
    return result


def identify_file(name: str, target: str, request: Request) -> dict[str, Any]:
    from pipelines.stages.identify import identify

    result, system = Result(), request.catalogue.system(target)
    as_they_stand = request.settings.model_copy(update={"axis_order": "east-north"})
    points = _load(request.source(name, as_they_stand), result)[1]
    return identify(points, _control(request, system, result), system, request.catalogue)


class Converter:
    """Streams a list into the target system. `result` fills with all else as the batches go by."""

    def __init__(self, name: str, target: str, request: Request, *, factors: bool = False) -> None:
        self.request, self.factors, self.result = request, factors, Result()
        self.source, self.target = request.source(name), request.catalogue.system(target)
        if self.source.system is None:
            raise FestpunktError("the list's system is not given; name it with --from.")
        if factors and self.target.projection is None:
            raise FestpunktError(
                f"--factors needs a projected target, and {self.target.id} is none."
            )
        self.placement = Placement(Conversion(self.source.system, self.target, request.settings))
        if request.settings.control:
            self._fit()

    def _fit(self) -> None:
        from pipelines.stages.identical import FittedTie, fit_identical
        from schemas.tables import IDENTICAL_POINTS

        control, reading = _control(self.request, self.target, self.result), Reading(self.source)
        names = control["point"].combine_chunks()
        found = (batch.filter(pc.is_in(batch["point"], names)) for batch in read_points(reading))
        points = POINTS.concat(listing.source_points(reading, batch) for batch in found)
        fitted = fit_identical(points, control, self.placement.conversion, self.request.audit())
        self.placement.tie = FittedTie(fitted.figures.pop("tie"), fitted[IDENTICAL_POINTS])
        self.result.merge(fitted)

    def batches(self, on_rejected: Callable[[pa.Table], None] | None = None) -> Iterator[pa.Table]:
        """Yield the output. With `on_rejected`, rejected rows are handed over and not gathered."""
        reading, audit, name = Reading(self.source), self.request.audit(), self.source.name
        reject = on_rejected or (lambda rows: self.result.add(REJECTED, rows))
        any_points = False
        for batch, rejected in _read_ahead(
            (b, reading.take_rejected()) for b in read_points(reading)
        ):
            placed = self.placement(
                numbers(batch, "easting"), numbers(batch, "northing"), batch["point"]
            )
            table, any_points = self._output(batch, placed), True
            reject(rejected)
            if placed.lost.any():
                reject(self.placement.rejected(batch.filter(placed.lost), name))
                table = table.filter(~placed.lost)
            yield table
        if not any_points:
            raise FestpunktError(
                f"{name}: this {reading.content} lists no points; `compute` or `run` takes it."
            )
        reject(reading.take_rejected())
        _account(reading, self.result)
        self.result.add(STEPS, self.placement.steps(self.placement.check_sample(audit, name)))
        self.result.add(CHECKS, audit.table())

    def _output(self, batch: pa.Table, placed: Placed) -> pa.Table:
        target, east, north = self.target, placed.easting, placed.northing
        if target.kind == "geographic":
            values = {
                "latitude": north / DEGREE,
                "longitude": (east - target.prime_meridian) / DEGREE,
            }
        else:
            values = {"easting": east, "northing": north}
            values = (
                values
                if target.unit == 1
                else {name: v / target.unit for name, v in values.items()}
            )
        values["accuracy_m"] = placed.accuracy
        if self.factors and target.projection:
            where = target.projection.inverse(east, north)
            values |= {
                "scale": target.projection.scale(*where),
                "convergence_gon": target.projection.convergence(*where) / GON,
            }
        columns = {"point": batch["point"]} | {
            n: pa.array(v, from_pandas=bool(np.isnan(v.sum()))) for n, v in values.items()
        }
        marks = {}
        if self.placement.tie:
            status = pc.if_else(self.placement.flagged(batch["point"]), "flagged", "ok")
            marks = {"status": status, "outside_control": pa.array(placed.outside_control)}
        others = {
            n.removeprefix(EXTRA): batch[n] for n in batch.column_names if n.startswith(EXTRA)
        }
        if batch["method"].null_count == 0:  # an instrument's file, which has no columns of its own
            others = {name: batch[name] for name in ("height", "code")}
        taken = {name.casefold() for name in (*columns, *marks, "geometry")}
        return pa.table(
            columns
            | {f"source_{n}" if n.casefold() in taken else n: v for n, v in others.items()}
            | marks
        )


def _read_ahead(items: Iterator[_Item]) -> Iterator[_Item]:
    """Parse the next batch on another core while this one is converted and written."""
    with ThreadPoolExecutor(1) as pool:
        waiting = pool.submit(next, items, None)
        while (item := waiting.result()) is not None:
            waiting = pool.submit(next, items, None)
            yield item
