"""Field books as weighted observations, and known points as a network's datum."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import partial
from itertools import chain
from operator import attrgetter
from statistics import fmean
from typing import TypeVar

from geodcore.angles import GON
from geodcore.plane import Position
from pipelines.readers.records import Measurement, NetworkInput, NetworkPoint
from pipelines.stages.fieldbook.book import (
    Book,
    compass_sigma,
    condition_sigma,
    stated_distance_sigma,
)
from pipelines.stages.fieldbook.conditions import equations
from pipelines.stages.fieldbook.heights import set_rises
from pipelines.stages.known import KnownHeight, KnownPoints, KnownPosition
from pipelines.stages.reliability.net import AXES
from schemas.job import SurveySettings
from schemas.message import Message

_Known = TypeVar("_Known", KnownPosition, KnownHeight)
_ENDS = attrgetter("station", "target", "third", "fourth")
_UNKNOWN_SIGHT_M = 100.0


def merged(networks: Sequence[NetworkInput]) -> NetworkInput:
    """Join networks. A point that is observed and nowhere declared gets no role."""
    whole = NetworkInput(a_posteriori=all(n.a_posteriori for n in networks))
    for network in networks:
        offset = len(whole.measurements)
        whole.measurements += network.measurements
        whole.covariances += [
            ([k + offset for k in ks], matrix) for ks, matrix in network.covariances
        ]
        whole.confidence = whole.confidence or network.confidence
        for name, point in network.points.items():
            own = whole.points.setdefault(name, NetworkPoint(point.file, point.line))
            for axis, role in enumerate(point.roles):
                is_first_fixed = role == "fixed" and own.roles[axis] != "fixed"
                if is_first_fixed or (role and not own.roles[axis]):
                    own.roles[axis], own.coordinates[axis] = role, point.coordinates[axis]
    if _names(whole.measurements) - whole.points.keys():
        for name, point in _first_named(whole.measurements).items():
            whole.points.setdefault(name, point)
    return whole


def from_book(book: Book, positions: Mapping[str, Position], known: KnownPoints) -> NetworkInput:
    """Return the observations in the plane and the height differences. The two do not interact."""
    network = NetworkInput()
    plane = [*_angles(book, positions), *_lengths(book)]
    plane += [*_lines(book, positions), *_conditions(book, positions)]
    rises = list(_rises(book, positions))
    if rises and plane and known.positions and not known.heights and book.settings.datum != "free":
        # Heights in a frame of their own would pass for official ones beside these positions.
        rises = []
        book.notes.append(Message("no_height_to_start_from"))
    network.measurements = sorted(
        [*plane, *rises], key=lambda m: (bool(m.condition), m.file, m.line)
    )
    points = network.points = _first_named(network.measurements)
    for name, conditions in book.conditions_at.items():
        if name not in points:
            points[name] = NetworkPoint(conditions[0].file, conditions[0].line)
    for name in _names(plane) | book.conditions_at.keys():
        points[name].roles[:2] = "free", "free"
    for name in _names(rises):
        points[name].roles[2] = "free"
    return network


def _names(rows: Sequence[Measurement]) -> set[str]:
    return set(filter(None, chain.from_iterable(map(_ENDS, rows))))


def _first_named(rows: Sequence[Measurement]) -> dict[str, NetworkPoint]:
    """Return the points of some rows, in order and each with its first line."""
    points = {}
    for row in rows:
        for name in _ENDS(row):
            if name and name not in points:
                points[name] = NetworkPoint(row.file, row.line)
    return points


def _distance_sigma(settings: SurveySettings, length: float) -> float:
    return math.hypot(stated_distance_sigma(settings, length), settings.centring_sigma_mm / 1000)


def _angles(book: Book, positions: Mapping[str, Position]) -> Iterator[Measurement]:
    settings = book.settings
    reading = settings.direction_sigma_mgon / 1000 * GON
    for number, setup in enumerate(book.all_setups()):
        station = setup.station
        for target, ray in setup.rays.items():
            if ray.direction is None and ray.bearing is None:
                continue
            is_placed = station in positions and target in positions
            reach = abs(positions[target] - positions[station]) if is_placed else _UNKNOWN_SIGHT_M
            sigma = math.hypot(reading, settings.centring_sigma_mm / 1000 / max(reach, 0.1))
            first = ray.sights[0]
            file, line = first.file, first.line
            is_point = not first.reference or target in book.sides or target in positions
            if ray.direction is not None and is_point:
                value, circle = ray.grid_direction, f"{file}\0{number}"
                yield Measurement(
                    "direction", station, target, value, sigma, file, line, circle=circle
                )
            if ray.bearing is not None:
                if ray.declination is not None:
                    sigma = compass_sigma(settings)
                yield Measurement("bearing", station, target, ray.grid_bearing, sigma, file, line)


def _lengths(book: Book) -> Iterator[Measurement]:
    """Readings from one set-up share their centring, so each set-up gives one mean."""
    for setup in book.all_setups():
        for target, ray in setup.rays.items():
            read = {
                sight: length
                for sight in ray.sights
                if sight.target == target and (length := book.reductions[sight].horizontal)
            }
            if read:
                first, station = next(iter(read)), setup.station
                mean = fmean(read.values()) * book.sides[target][station].scale
                sigma = _distance_sigma(book.settings, mean)
                yield Measurement("distance", station, target, mean, sigma, first.file, first.line)


def _lines(book: Book, positions: Mapping[str, Position]) -> Iterator[Measurement]:
    """Each line has a scale of its own, which is thought to be near that of the others."""
    settings, distance_sigma = book.settings, partial(_distance_sigma, book.settings)
    for line in book.lines:
        names = {line.side.ends[1], *(sight.target for sight, _ in line.marks)}
        if line.end_mark is None and positions and line.side.ends[1] not in positions:
            names.discard(line.side.ends[1])
        rows = [row for _, row in line.readings(names, distance_sigma)]
        yield from rows
        if rows:
            end, sigma = rows[0].third or rows[0].target, settings.line_scale_sigma_ppm * 1e-6
            yield rows[0]._replace(kind="scale", target=end, third=None, value=0.0, sigma=sigma)


def _conditions(book: Book, positions: Mapping[str, Position]) -> Iterator[Measurement]:
    for condition, side in book.conditions.items():
        for row in equations(condition, positions, side.scale):
            yield row._replace(sigma=condition_sigma(condition, row, book.settings))


def _rises(book: Book, positions: Mapping[str, Position]) -> Iterator[Measurement]:
    """As with distances, the faces and sets of one ray give one mean."""
    settings, lengths, done = book.settings, set_rises(book, positions), set()
    for sight, length in lengths.items():
        ray = book.reductions[sight].ray
        if ray is None:
            sigma = settings.levelling_sigma_mm / 1000 * math.sqrt((length or 1000.0) / 1000)
        elif ray in done:
            continue
        else:
            done.add(ray)
            sigma = math.hypot(
                length * settings.direction_sigma_mgon / 1000 * GON, _distance_sigma(settings, 0)
            )
        own = [s for s in ray.sights if s in lengths and s.target == ray.target] if ray else [sight]
        rise = fmean(book.reductions[s].rise or 0.0 for s in own)
        yield Measurement(
            "height_difference", sight.station, sight.target, rise, sigma, sight.file, sight.line
        )


def add_known(whole: NetworkInput, known: KnownPoints, settings: SurveySettings) -> list[Message]:
    """Give known points the role that `datum` names. With none, the network is free, as noted.

    A robust adjustment weights them at first, to test them.
    """
    is_weighted = settings.datum == "weighted" or (settings.robust and settings.datum == "fixed")
    role = "free" if is_weighted else "fixed" if settings.datum == "fixed" else "datum"
    positions = _best_known(known.positions, (n for n, p in whole.points.items() if p.roles[0]))
    heights = _best_known(known.heights, (n for n, p in whole.points.items() if p.roles[2]))
    for name, point in whole.points.items():
        place = positions[name].position if name in positions else None
        values = (None, None) if place is None else (place.imag, place.real)
        height = heights[name].height if name in heights else None
        for axis, value in enumerate((*values, height)):
            if value is not None and point.roles[axis] and point.roles[axis] != "fixed":
                point.coordinates[axis], point.roles[axis] = value, role
                if is_weighted:
                    sigma = settings.control_sigma_mm / 1000
                    whole.measurements.append(
                        Measurement(AXES[axis], name, name, value, sigma, point.file, point.line)
                    )
    return _free_where_unknown(whole)


def _best_known(known: Mapping[str, _Known], names: Iterable[str]) -> dict[str, _Known]:
    """An instrument's own stations serve only if no other point is known."""
    used = {name: known[name] for name in names if name in known}
    return {name: given for name, given in used.items() if given.origin != "station"} or used


def _free_where_unknown(whole: NetworkInput) -> list[Message]:
    observed, notes = {m.kind for m in whole.measurements}, []
    for axes, note in (((0, 1), Message("free_in_position")), ((2,), Message("free_in_height"))):
        roles = {point.roles[axes[0]] for point in whole.points.values()}
        if roles - {""} == {"free"} and AXES[axes[0]] not in observed:
            notes.append(note)
            for point in whole.points.values():
                for axis in axes:
                    point.roles[axis] = point.roles[axis] and "datum"
    return notes
