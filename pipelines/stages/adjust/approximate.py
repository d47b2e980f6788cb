"""Approximate coordinates, from the same single-point computations that field books use."""

import cmath
import math
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import zip_longest

from geodcore.plane import Position, position
from pipelines.readers.records import Measurement, NetworkInput, Sight
from pipelines.stages.adjust.frames import Frames, Placing
from pipelines.stages.adjust.omissions import despite_a_slip, despite_wrong_points
from pipelines.stages.adjust.outline import needs_outline, outline
from pipelines.stages.fieldbook.book import Book
from pipelines.stages.reliability.net import Guess

_MOST_SIGHTS_ROBUST = 200
"""More than so many are likely to hold several slips. A robust adjustment then mends its start."""
_VECTOR = {"easting_difference", "northing_difference"}


def positions_of(places: Iterable[tuple[str, Sequence[float]]]) -> dict[str, Position]:
    """Take names with their three coordinates, and keep those that have a place in the plane."""
    return {name: position(e, n) for name, (e, n, _) in places if not math.isnan(e)}


def fill_in(
    network: NetworkInput, earlier: Mapping[str, Position], books: Sequence[Book]
) -> list[Guess]:
    """Complete the coordinates that have a role. What cannot be found stays NaN.

    Return the points that only the turn of a right angle has put on their side.
    """
    points, guesses = network.points, dict[str, Guess]()
    positions = positions_of((name, p.coordinates) for name, p in points.items()) | dict(earlier)
    if not earlier and any(p.roles[0] and name not in positions for name, p in points.items()):
        _, positions, guesses = _placed(network, positions, books)
    for name, place in positions.items():
        if name in points and points[name].roles[0] in ("free", "datum"):
            points[name].coordinates[:2] = place.imag, place.real
    if any(p.roles[2] and math.isnan(p.coordinates[2]) for p in points.values()):
        _fill_heights(network, positions)
    return list(guesses.values())


def _placed(network: NetworkInput, known: dict[str, Position], books: Sequence[Book]) -> Placing:
    frames = Frames([own for book in books for own in book.conditions])
    hints = {(s.station, s.target): s.side for book in books for s in book.reductions if s.side}
    sights, is_robust = list(_as_sights(network)), books[0].settings.robust
    for sight in sights:
        sight.side = hints.get((sight.station, sight.target))
    whole = frames.outwards(sights, known)
    book = whole.book
    if needs_outline(whole, len(known)) and (firm := outline(book, network.measurements, known)):
        whole = frames.grow(book, known | firm if is_robust else firm | known)
    placing = frames.completed(sights, whole)
    if is_robust:
        placing = despite_wrong_points(frames, sights, book, placing, known)
    if not is_robust or len(sights) <= _MOST_SIGHTS_ROBUST:
        placing = despite_a_slip(frames, sights, placing)
    return placing


def _as_sights(network: NetworkInput) -> Iterator[Sight]:
    rows = network.measurements
    zeniths = {frozenset((m.station, m.target)): m.value for m in rows if m.kind == "zenith"}
    for m, following in zip_longest(rows, rows[1:]):
        sight = Sight(m.file, m.line, "", m.station, m.target, m.circle or f"{m.kind} {m.line}")
        if m.kind == "distance" and m.scale:
            sight.line_end, sight.along = m.target, m.value
        elif m.kind in ("direction", "bearing", "distance"):
            setattr(sight, m.kind, m.value)
        elif m.kind == "angle":
            sight.backsight, sight.angle, sight.setup = m.third, m.value, "angles"
        elif m.kind == "slope_distance":
            sight.distance = _level_distance(
                network, m, zeniths.get(frozenset((m.station, m.target)))
            )
        elif m.kind == "along" and following:
            sight.line_end, sight.along, sight.offset = m.third, m.value, following.value
        elif following and {m.kind, following.kind} == _VECTOR:
            parts = {m.kind: m.value, following.kind: following.value}
            vector = position(parts["easting_difference"], parts["northing_difference"])
            sight.distance, sight.bearing = abs(vector) or None, cmath.phase(vector)
        else:
            continue
        yield sight


def _level_distance(network: NetworkInput, m: Measurement, zenith: float | None) -> float | None:
    if zenith is not None:
        return m.value * math.sin(zenith) or None
    rise = network.points[m.target].coordinates[2] - network.points[m.station].coordinates[2]
    return math.sqrt(m.value**2 - rise**2) if abs(rise) < m.value else m.value


def _fill_heights(network: NetworkInput, positions: Mapping[str, Position]) -> None:
    points, rises = network.points, defaultdict(list)
    for m in network.measurements:
        is_placed = m.station in positions and m.target in positions
        if m.kind == "height_difference":
            rise = m.value
        elif m.kind == "zenith" and is_placed and math.sin(m.value):
            rise = abs(positions[m.target] - positions[m.station]) / math.tan(m.value) - m.lift
        else:
            continue
        rises[m.station].append((m.target, rise))
        rises[m.target].append((m.station, -rise))
    queue = deque(name for name in rises if not math.isnan(points[name].coordinates[2]))
    for seed in [None, *rises]:
        if seed and math.isnan(points[seed].coordinates[2]) and points[seed].roles[2] != "fixed":
            points[seed].coordinates[2] = 0.0
            queue.append(seed)
        while queue:
            start = queue.popleft()
            for name, rise in rises[start]:
                if math.isnan(points[name].coordinates[2]) and points[name].roles[2] != "fixed":
                    points[name].coordinates[2] = points[start].coordinates[2] + rise
                    queue.append(name)
