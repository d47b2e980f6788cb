"""A computed traverse as the rows of its computation form."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from geodcore.angles import GON, mean_angle, signed
from geodcore.traverse import side_vectors
from pipelines.notation import is_sexagesimal, without_quadrant
from pipelines.stages.fieldbook.book import Ray
from pipelines.stages.fieldbook.survey import ComputedTraverse, Survey


class _Turn(NamedTuple):
    """What the book has at a station. `read` plus `reduction` went into the computation."""

    backsight: str | None
    foresight: str | None
    read: float | None = None
    reduction: float | None = None


def form_rows(survey: Survey, traverse: ComputedTraverse) -> Iterator[dict[str, Any]]:
    solution, angles, unit = traverse.solution, _angles(traverse), _angle_unit(traverse)
    vectors = side_vectors([side.length for side in traverse.sides], solution.bearings)
    for k, name in enumerate(traverse.stations):
        sight = traverse.sides[min(k, len(vectors) - 1)].sights[0]
        turn, home = _turn(survey, traverse, k, angles[k]), survey.audit.point(name).locality
        row = {
            "traverse": traverse.name,
            "traverse_id": traverse.traverse_id,
            "kind": traverse.kind,
            "sequence": k,
            "point": name,
            "angle_gon": in_gon(angles[k]),
            "angle_correction_gon": None
            if solution.angular is None
            else solution.angle_corrections[k] / GON,
            "source_easting": solution.positions[k].imag,
            "source_northing": solution.positions[k].real,
            "file": sight.file,
            "line": sight.line,
            "backsight": turn.backsight and survey.audit.point(turn.backsight).label(home),
            "foresight": turn.foresight and survey.audit.point(turn.foresight).label(home),
            "read_angle_gon": in_gon(turn.read),
            "angle_reduction_gon": in_gon(turn.reduction),
            "angle_unit": unit,
            "against_the_book": traverse.against_the_book,
        }
        if k < len(vectors):
            correction = solution.positions[k + 1] - solution.positions[k] - vectors[k]
            row |= {
                "bearing_gon": solution.bearings[k] % math.tau / GON,
                "distance_m": traverse.sides[k].length,
                "delta_easting_m": vectors[k].imag,
                "delta_northing_m": vectors[k].real,
                "easting_correction_m": correction.imag,
                "northing_correction_m": correction.real,
            }
        yield row


def in_gon(angle: float | None) -> float | None:
    return None if angle is None else angle / GON


def _angles(traverse: ComputedTraverse) -> list[float | None]:
    """Return the reduced angles. Those at the ends count from and to grid north."""
    if not (observed := traverse.observed):
        return [None] * len(traverse.stations)
    opening = None if observed.start_bearing is None else observed.start_bearing % math.tau
    closing = None if observed.end_bearing is None else (math.pi - observed.end_bearing) % math.tau
    return [opening, *observed.angles, observed.closing_angle or closing]


def _turn(survey: Survey, traverse: ComputedTraverse, k: int, angle: float | None) -> _Turn:
    stations, observed = traverse.stations, traverse.observed
    back = stations[k - 1] if k else None
    ahead = stations[k + 1] if k + 1 < len(stations) else None
    if observed is None and ahead:
        read = mean_angle(
            [(ray.bearing or 0.0) + math.pi * (ray.target != ahead) for ray in traverse.rays[k]]
        )
        return _Turn(back, ahead, read % math.tau, signed(traverse.solution.bearings[k] - read))
    if observed is None or angle is None:
        return _Turn(back, ahead)
    rays = traverse.rays[k]
    if back and (ahead or observed.closing_angle is not None):
        return _between(*rays)
    if connecting := _connecting_sight(survey, rays):
        return _between(rays[0], connecting) if back else _between(connecting, rays[0])
    return _Turn(back, ahead)


def _between(back: Ray, ahead: Ray) -> _Turn:
    read = ((ahead.direction or 0.0) - (back.direction or 0.0)) % math.tau
    return _Turn(back.target, ahead.target, read, ahead.arc_to_chord - back.arc_to_chord)


def _connecting_sight(survey: Survey, rays: Sequence[Ray]) -> Ray | None:
    """Return the first sight that oriented an end (Anschlussrichtung). `rays[0]` is its side's.

    There is none if the book or the instrument gave the side's bearing itself.
    """
    if not rays or rays[0].bearing is not None:
        return None
    along, setup = rays[0], rays[0].setup
    orientation = survey.orientations.get(setup)
    used = orientation.rays if orientation else []
    others = (ray for ray in setup.directions() if ray is not along)
    return next((r for r in others if r in used or any(s.reference for s in r.sights)), None)


def _angle_unit(traverse: ComputedTraverse) -> str | None:
    """Return the unit of the first angle that was typed. An instrument's file has none such."""
    sights = (sight for rays in traverse.rays for ray in rays for sight in ray.sights)
    for sight in sights:
        for role in ("direction", "angle", "bearing"):
            if written := sight.written.get(role):
                is_split = written.unit == "deg" and is_sexagesimal(without_quadrant(written.text))
                return "dms" if is_split else str(written.unit)
    return None
