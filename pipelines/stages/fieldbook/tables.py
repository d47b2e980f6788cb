"""A finished computation as tables."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from operator import attrgetter
from typing import Any

import pyarrow as pa

from geodcore.angles import GON, mean_angle, signed
from geodcore.plane import Position, bearing
from pipelines.readers.records import Condition, Sight
from pipelines.stages.fieldbook.book import Book, Ray, Reductions, has_angle
from pipelines.stages.fieldbook.edges import blame_unchecked_origins, record_edges
from pipelines.stages.fieldbook.form import form_rows, in_gon
from pipelines.stages.fieldbook.heights import Heights
from pipelines.stages.fieldbook.noise import as_computation
from pipelines.stages.fieldbook.readings import Readings
from pipelines.stages.fieldbook.survey import Survey
from pipelines.stages.fieldbook.tested import Failures, as_net
from pipelines.stages.held import Held
from pipelines.stages.items import Entry
from pipelines.stages.reliability.accuracy import position_errors
from pipelines.stages.reliability.checked import Coverage, find_checked
from pipelines.stages.reliability.net import Net
from pipelines.stages.surroundings import Surroundings
from schemas.identity import Locality
from schemas.message import Message
from schemas.summary import AdjustmentSummary
from schemas.tables import DETERMINATIONS, OBSERVATIONS, POINTS, REJECTED, RESIDUALS, TRAVERSES

_COPIED = (
    *("station", "target", "backsight", "line_end", "setup", "set", "traverse", "code"),
    *("original", "file", "line", "stored_height"),
)
_ANGLES = ("direction", "angle", "bearing", "zenith")
_LENGTHS = (
    *("distance", "slope_distance", "height_difference", "level_length"),
    *("instrument_height", "target_height", "along", "offset"),
)


@dataclass(frozen=True)
class Surveyed:
    """The results of a survey, in its own plane. Its checks and edges are in its audit."""

    points: pa.Table
    observations: pa.Table
    rejected: pa.Table
    notes: Sequence[Message]
    has_own_frame: bool
    coverage: Coverage
    net: Net | None = None
    """Kept if a later survey may confirm some of its points."""
    traverses: pa.Table = field(default_factory=lambda: TRAVERSES.empty)
    determinations: pa.Table = field(default_factory=lambda: DETERMINATIONS.empty)
    residuals: pa.Table = field(default_factory=lambda: RESIDUALS.empty)
    adjustment: AdjustmentSummary | None = None
    held: Sequence[Held] = ()
    released: Collection[str] = ()
    """Known points that it gives anew: they were surveyed again, or have failed their test."""


def tabulate(
    survey: Survey, heights: Heights, around: Surroundings, held: Sequence[Held]
) -> Surveyed:
    book, locality = survey.book, survey.audit.locality
    where = locality._asdict()
    points = [row | where for row in _points(survey, heights)]
    entries = {
        row["point"]: Entry(row["file"], row["line"], survey.audit.point(row["point"]))
        for row in points
    }
    record_edges(survey, heights, entries)
    readings, failures = Readings(survey), Failures.of(survey, around.acceptances)
    net = as_net(readings, heights, entries, failures, around.plane.id if around.plane else "")
    coverage = find_checked(net.with_earlier(around.earlier_nets))
    blame_unchecked_origins(survey, entries, {gap.point for gap in coverage.gaps})
    errors = position_errors(as_computation(readings, failures))
    parents = {name for fix in survey.fixes.values() for name in fix.basis.depends_on}
    return Surveyed(
        points=POINTS.from_rows(row | {"accuracy_m": errors.get(row["point"])} for row in points),
        observations=observations(book, survey.positions(), locality),
        rejected=REJECTED.concat(
            [unreduced(book), REJECTED.from_rows(_undetermined(survey, heights))]
        ),
        notes=[*book.notes, *_assumptions(book, heights)],
        has_own_frame=any(survey.fixes[name].is_station for name in parents),
        coverage=coverage,
        held=held,
        net=net if coverage.gaps else None,
        traverses=TRAVERSES.from_rows(
            row | where for t in survey.traverses for row in form_rows(survey, t)
        ),
        determinations=DETERMINATIONS.from_rows(row | where for row in _determinations(survey)),
    )


def unreduced(book: Book) -> pa.Table:
    """Return the rows of `rejected` for sights that could not be reduced."""
    return REJECTED.from_rows(_rejection(*item) for item in book.unreduced.items())


def _rejection(sight: Sight | Condition, reason: Message) -> dict[str, Any]:
    return {"file": sight.file, "line": sight.line, "text": sight.original, "reason": reason}


def _assumptions(book: Book, heights: Heights) -> Iterator[Message]:
    rises = (
        sight.zenith and reduced.rise is not None for sight, reduced in book.reductions.items()
    )
    if book.refraction is None and any(rises):
        yield Message("flat_earth")
    for level in heights.levels.values():
        sight = level.sight
        if sight and level.method == "trigonometric height" and sight.instrument_height is None:
            yield Message("no_instrument_height", file=sight.file)


def _determinations(survey: Survey) -> Iterator[dict[str, Any]]:
    for single in survey.determinations:
        yield {
            "point": single.point,
            "method": single.method,
            "known_points": single.known_points,
            "source_easting": single.position.imag,
            "source_northing": single.position.real,
            "deviation_m": abs(single.position - survey.fixes[single.point].position),
            "file": single.sight.file,
            "line": single.sight.line,
        }


def _points(survey: Survey, heights: Heights) -> Iterator[dict[str, Any]]:
    """Yield a row for each point that has a new position or a new height."""
    for name in {**survey.fixes, **heights.levels}:
        fix, level = survey.fixes.get(name), heights.levels.get(name)
        position_row, height_row = fix.row if fix else None, level.sight if level else None
        if not (sight := position_row or height_row):
            continue
        new = [part for part, row in ((fix, position_row), (level, height_row)) if part and row]
        checks = (check.check_id for part in new for check in part.basis.checks)
        row = {
            "point": name,
            "height": level.height if level else None,
            "method": new[0].method,
            "code": sight.code if isinstance(sight, Sight) and sight.target == name else None,
            "depends_on": list({parent: 0 for part in new for parent in part.basis.depends_on}),
            "check_ids": list(dict.fromkeys(checks)),
            "file": sight.file,
            "line": sight.line,
        }
        if fix and position_row:
            row |= {"easting": fix.position.imag, "northing": fix.position.real}
        yield row


def _undetermined(survey: Survey, heights: Heights) -> Iterator[dict[str, Any]]:
    """Yield the first sight of each point that the book was meant to give and did not."""
    reported: set[str] = set()
    for sight in survey.book.reductions:
        levelled = sight.level_length is not None
        is_placing = has_angle(sight) or sight.distance or sight.slope_distance or sight.line_end
        results = survey.fixes if is_placing and not levelled else heights.levels
        for name in (sight.station, sight.target):
            if name in results or name in reported or (sight.reference and name == sight.target):
                continue
            reported.add(name)
            usual = Message("obstacle_no_height") if levelled else Message("obstacle_too_few")
            obstacle = survey.obstacles.get(name, usual)
            yield _rejection(sight, Message("point_undetermined", point=name, obstacle=obstacle))
    for name, (condition, *_) in survey.book.conditions_at.items():
        if name not in survey.fixes and name not in reported:
            obstacle = survey.obstacles.get(name, Message("obstacle_too_few"))
            yield _rejection(
                condition, Message("point_undetermined", point=name, obstacle=obstacle)
            )


def _as_read(sights: Sequence[Sight], locality: Locality) -> dict[str, Any]:
    """Return the columns of `observations` that need no computation."""

    def column(name: str) -> list[Any]:
        return list(map(attrgetter(name), sights))

    return {
        **locality._asdict(),
        **{name: column(name) for name in _COPIED},
        **{f"{name}_gon": [angle and angle / GON for angle in column(name)] for name in _ANGLES},
        **{f"{name}_m": column(name) for name in _LENGTHS},
        "stored_easting": [None if s.stored is None else s.stored.imag for s in sights],
        "stored_northing": [None if s.stored is None else s.stored.real for s in sights],
    }


def as_read(sights: Sequence[Sight], locality: Locality) -> pa.Table:
    return OBSERVATIONS.from_columns(len(sights), **_as_read(sights, locality))


def observations(book: Book, positions: Mapping[str, Position], locality: Locality) -> pa.Table:
    residuals = _direction_residuals(book, positions)
    table = OBSERVATIONS.from_rows(
        _reduced(reduced, positions, residuals) for reduced in book.reductions.values()
    )
    return OBSERVATIONS.with_columns(table, **_as_read(list(book.reductions), locality))


def _direction_residuals(book: Book, positions: Mapping[str, Position]) -> dict[Ray, float]:
    residuals: dict[Ray, float] = {}
    for setup in book.all_setups():
        if setup.station not in positions:
            continue
        rays = [ray for ray in setup.rays.values() if ray.has_angle and ray.target in positions]
        final = {ray: bearing(positions[setup.station], positions[ray.target]) for ray in rays}
        zeros = {ray: final[ray] - ray.grid_direction for ray in rays if ray.direction is not None}
        zero = mean_angle(list(zeros.values())) if zeros else 0.0
        residuals |= {
            ray: signed(final[ray] - ray.grid_bearing) for ray in rays if ray.bearing is not None
        }
        residuals |= {ray: signed(own - zero) for ray, own in zeros.items()}
    return residuals


def _reduced(
    reduced: Reductions, positions: Mapping[str, Position], residuals: Mapping[Ray, float]
) -> dict[str, Any]:
    row = {
        "face": reduced.face,
        "tape_correction_m": reduced.tape,
        "slope_correction_m": reduced.slope,
        "eccentricity_correction_m": reduced.eccentricity,
        "horizontal_distance_m": reduced.horizontal,
        "reduced_height_difference_m": reduced.rise,
    }
    if ray := reduced.ray:
        row |= {
            "mean_direction_gon": in_gon(ray.direction),
            "direction_spread_gon": in_gon(ray.spread),
            "mean_zenith_gon": in_gon(ray.zenith),
            "arc_to_chord_gon": ray.arc_to_chord / GON,
            "north_correction_gon": None if ray.bearing is None else ray.north_correction / GON,
            "direction_residual_gon": in_gon(residuals.get(ray)),
        }
    if side := reduced.side:
        on_ellipsoid = side.measured * side.height_scale
        start, end = map(positions.get, side.ends)
        row |= {
            "mean_distance_m": side.measured,
            "height_correction_m": on_ellipsoid - side.measured,
            "projection_correction_m": side.length - on_ellipsoid,
            "grid_distance_m": side.length,
            "distance_residual_m": None
            if start is None or end is None
            else abs(end - start) - side.length,
        }
    return row
