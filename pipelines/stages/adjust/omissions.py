"""Approximate coordinates without the known point or the sight that spoils them."""

import cmath
import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TypeVar

from geodcore.angles import most_agreed
from geodcore.plane import Position
from pipelines.readers.records import Sight
from pipelines.stages.adjust.frames import FITS_M, Frames, Placing
from pipelines.stages.fieldbook.book import Book, MeasuredLine

_MOST_SIGHTS_TRIED = 60_000
"""Bounds the search for what spoils the positions. Each trial computes all sights."""
_GROSS_SHARE = 0.05
_SLIGHT_SHARE = 0.005
_LEAST_MISS_M = 0.5
"""A sight misfits if it misses its target by such a share of its length, and by this much."""
_SKETCH_COST = 50
"""A trial takes so much longer if it has to look ahead at points with two places."""

_Positions = Mapping[str, Position]
_Suspect = TypeVar("_Suspect")


def despite_wrong_points(
    frames: Frames, sights: list[Sight], book: Book, start: Placing, known: Iterable[str]
) -> Placing:
    """Do without the `known` points that spoil the others.

    Two numbers that are swapped spoil them until both are gone, so all suspects go first.
    """
    suspects = _suspects(book, start.positions, known)
    omissions = [{name} for name in suspects]
    if len(suspects) > 1:
        omissions.insert(0, set(suspects))

    def without(names: set[str], best: Placing) -> Placing:
        given = {name: place for name, place in best.given.items() if name not in names}
        is_new = len(given) < len(best.given)
        return frames.completed(sights, frames.grow(book, given)) if is_new else best

    def faults(positions: _Positions) -> tuple[int, ...]:
        return -len(positions), _count_misfitting(book, positions)

    return _best_without(start, omissions[: _trials(sights, _MOST_SIGHTS_TRIED)], without, faults)


def despite_a_slip(frames: Frames, sights: list[Sight], start: Placing) -> Placing:
    """A gross slip may misplace points or leave them without a place. Then do without that sight.

    One misfit alone is the slip itself, among positions that are right. Wrong positions may fit
    roughly by chance, so slight misfits count too once there is a gross one.
    """

    def faults(positions: _Positions) -> tuple[int, ...]:
        gross, slight = (len(_misfits(sights, positions, s)) for s in (_GROSS_SHARE, _SLIGHT_SHARE))
        return -len(positions), gross, slight

    def without(left_out: Sight, best: Placing) -> Placing:
        kept = [sight for sight in sights if sight is not left_out]
        return frames.completed(kept, frames.outwards(kept, best.given))

    def is_sound(positions: _Positions) -> bool:
        slight = _misfits(sights, positions, _SLIGHT_SHARE)
        return len(slight) < 2 and not _sights_of_unplaced(sights, positions)

    if len(sights) > _MOST_SIGHTS_TRIED:
        return start
    gross = _misfits(sights, start.positions, _GROSS_SHARE)
    suspects = _sights_of_unplaced(sights, start.positions)
    if gross and len(_misfits(sights, start.positions, _SLIGHT_SHARE)) > 1:
        suspects += _likely_slips(sights, gross, start.positions)
    most = _MOST_SIGHTS_TRIED // (_SKETCH_COST if frames.has_forks else 1)
    return _best_without(start, suspects[: _trials(sights, most)], without, faults, is_sound)


def _trials(sights: Sequence[Sight], most_sights: int) -> int:
    return most_sights // (len(sights) + 1) + 1


def _best_without(
    best: Placing,
    suspects: Sequence[_Suspect],
    without: Callable[[_Suspect, Placing], Placing],
    faults: Callable[[_Positions], tuple[int, ...]],
    is_sound: Callable[[_Positions], bool] = lambda _: False,
) -> Placing:
    for suspect in suspects:
        best = min(best, without(suspect, best), key=lambda own: faults(own.positions))
        if is_sound(best.positions):
            break
    return best


def _misses(positions: _Positions, start: str, end: str, length: float) -> bool:
    is_placed = start in positions and end in positions
    return is_placed and abs(abs(positions[end] - positions[start]) - length) > FITS_M


def _misses_on_line(positions: _Positions, line: MeasuredLine, name: str) -> list[bool]:
    """Tell for each point of a line, in the order along it, whether it misfits the named one."""
    marks = sorted(line.first_marks.items(), key=lambda pair: pair[1][1].real)
    own = line.first_marks[name][1]
    return [_misses(positions, name, other, abs(mark - own)) for other, (_, mark) in marks]


def _count_misfitting(book: Book, positions: _Positions) -> int:
    """Count the sides and the measured lines that miss their length grossly."""
    lines = (_misses_on_line(positions, line, line.side.ends[0]) for line in book.lines)
    sides = (_misses(positions, *side.ends, side.length) for side in book.all_sides())
    return sum(map(any, lines)) + sum(sides)


def _suspects(book: Book, positions: _Positions, known: Iterable[str]) -> list[str]:
    """Return the points that misfit an end of all their lines, or most lengths; the worst first."""
    shares = {}
    for name in known:
        marked = (line for line in book.lines_at.get(name, ()) if name in line.first_marks)
        misses = (_misses_on_line(positions, line, name) for line in marked)
        lines = [own[0] or own[-1] for own in misses]
        sides = book.sides.get(name, {}).values()
        every = [*lines, *(_misses(positions, *side.ends, side.length) for side in sides)]
        if (lines and all(lines)) or 2 * sum(every) > len(every):
            shares[name] = sum(every) / (len(every) + 1)
    return sorted(shares, key=lambda name: -shares[name])


def _sights_of_unplaced(sights: list[Sight], positions: _Positions) -> list[Sight]:
    """Return the sights of points that have no position, though they have a tie to spare."""
    ties = defaultdict(list)
    for sight in sights:
        unplaced = [name for name in (sight.station, sight.target) if name not in positions]
        if len(unplaced) == 1:
            ties[unplaced[0]].append(sight)
    return [sight for own in ties.values() if len(own) > 2 for sight in own]


def _likely_slips(sights: list[Sight], misfits: list[Sight], positions: _Positions) -> list[Sight]:
    """Order the sights by how many of their ends have misfits, then as the points were fixed."""
    troubled = {name for sight in misfits for name in (sight.station, sight.target)}
    order = {name: k for k, name in enumerate(positions)}

    def rank(sight: Sight) -> tuple[int, int]:
        ends = {sight.station, sight.target}
        return len(ends - troubled), max(order.get(name, len(order)) for name in ends)

    return sorted(sights, key=rank)


def _misfits(sights: list[Sight], positions: _Positions, share: float) -> list[Sight]:
    """Return the sights that miss their targets. Each circle is oriented as most of it agrees."""

    def is_large(miss: float, length: float) -> bool:
        return abs(miss) > max(share * length, _LEAST_MISS_M)

    found: list[Sight] = []
    circles: dict[str | None, list[tuple[Sight, float, float]]] = defaultdict(list)
    for sight in sights:
        if sight.line_end or sight.station not in positions or sight.target not in positions:
            continue
        origin = positions[sight.station]
        length, bearing = cmath.polar(positions[sight.target] - origin)
        misses = [0.0]
        if sight.direction is not None:
            circles[sight.setup].append((sight, length, bearing - sight.direction))
        if sight.distance is not None:
            misses.append(sight.distance - length)
        if sight.bearing is not None:
            misses.append(length * math.remainder(sight.bearing - bearing, math.tau))
        if sight.angle is not None and sight.backsight and sight.backsight in positions:
            angle = bearing - cmath.phase(positions[sight.backsight] - origin)
            misses.append(length * math.remainder(sight.angle - angle, math.tau))
        if is_large(max(map(abs, misses)), length):
            found.append(sight)
    for rays in circles.values():
        orientation = most_agreed([turn for _, _, turn in rays])
        found += [
            sight
            for sight, length, turn in rays
            if is_large(length * math.remainder(turn - orientation, math.tau), length)
        ]
    return found
