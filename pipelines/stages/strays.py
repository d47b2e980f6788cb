"""Points that lie far from all others of their list, as after a wrong zone digit.

A list may be too long for memory, so its points are only counted in squares as they pass.
All bounds here are our own.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from geodcore.arrays import Bools, Floats, Ints
from geodcore.plane import Position, position
from pipelines.stages import coordinates
from pipelines.stages.audit import Audit
from pipelines.stages.items import Entry
from pipelines.stages.listing import places
from pipelines.stages.suspects import blame
from schemas.identity import PointId
from schemas.message import Message
from schemas.parts import Stray

_SQUARE_M = 5_000.0
_NEAREST_M = 30_000.0
"""Church towers that serve as distant targets are nearer than this."""
_TIMES_THE_EXTENT = 3
_MOST_STRAYS, _LARGEST_SHARE = 100, 0.1
_ANOTHER_ZONE_M, _SHARE_IN_ANOTHER_ZONE = 150_000.0, 0.4
"""A larger group may be a second village, unless it lies about a zone away."""
_SHORT_BATCH = 1000
"""Of a longer batch, only those points are kept that are far from the rest of the batch."""
_MOST_SQUARES = 20_000
"""A list that fills more covers half a country, and nothing can be far from it."""


class Spread:
    """Where the points of a list lie. A place or square is easting + i·northing, in metres."""

    def __init__(self) -> None:
        self._counts = Counter[complex]()
        self._members: dict[complex, list[tuple[complex, str, int]]] = defaultdict(list)

    def add(self, easting: Floats, northing: Floats, names: pa.Array, lines: pa.Array) -> None:
        if len(self._counts) > _MOST_SQUARES or self._add_by_sample(easting, northing):
            return
        rows = np.flatnonzero(np.isfinite(easting))
        if not len(rows):
            return
        own_keys = _keys(easting[rows], northing[rows])
        keys, counts = np.unique(own_keys, return_counts=True)
        squares = _middles(keys)
        self._counts.update(dict(zip(squares.tolist(), counts.tolist(), strict=True)))
        is_kept = _far_from_the_middle(squares, counts) | (len(rows) <= _SHORT_BATCH)
        kept = np.isin(own_keys, keys[is_kept])
        for k, square in zip(rows[kept].tolist(), _middles(own_keys[kept]).tolist(), strict=True):
            place = complex(easting[k], northing[k])
            self._members[square].append((place, names[k].as_py(), lines[k].as_py()))

    def _add_by_sample(self, easting: Floats, northing: Floats) -> bool:
        """Count a long batch by a sample, if that has no far point and spans all the others."""
        step = len(easting) // _SHORT_BATCH
        if step < 2:
            return False
        for values in (easting, northing):
            some = values[::step]
            if not np.ptp(values) - np.ptp(some) < _NEAREST_M / 2:  # also if a value is NaN
                return False
        keys, counts = np.unique(_keys(easting[::step], northing[::step]), return_counts=True)
        squares = _middles(keys)
        if _far_from_the_middle(squares, counts).any():
            return False
        self._counts.update(dict(zip(squares.tolist(), (counts * step).tolist(), strict=True)))
        return True

    def strays(self) -> list[Stray]:
        """Return the few points beyond a gap that is wide, and much wider than all the rest."""
        squares, counts = np.array(list(self._counts)), np.array(list(self._counts.values()))
        if not len(squares) or len(squares) > _MOST_SQUARES:
            return []
        is_far = _far_from_the_middle(squares, counts)
        rest = [p for s in squares[~is_far] for p, _, _ in self._members.get(s, [(s, "", 0)])[:1]]
        return [
            Stray(point=name, line=line, gap=np.abs(np.array(rest) - place).min())
            for square in squares[is_far]
            for place, name, line in self._members[square]
        ]


def _keys(easting: Floats, northing: Floats) -> Ints:
    """Return the number of each point's square."""
    column, row = (np.round(v / _SQUARE_M).astype(np.int64) for v in (easting, northing))
    return column * 2**20 + row + 2**19


def _middles(keys: Ints) -> NDArray[np.complex128]:
    return np.asarray((keys // 2**20 + 1j * (keys % 2**20 - 2**19)) * _SQUARE_M)


def _far_from_the_middle(squares: NDArray[np.complex128], counts: Ints) -> Bools:
    """Sort the squares by their distance from the median point, and cut at the first wide gap."""
    total = counts.sum()
    middle = complex(*(_median(axis, counts) for axis in (squares.real, squares.imag)))
    distance = np.abs(squares - middle)
    order = np.argsort(distance)
    inner, beyond = distance[order][:-1], total - np.cumsum(counts[order])[:-1]
    gap = np.diff(distance[order])
    is_gap = gap > np.maximum(_NEAREST_M, _TIMES_THE_EXTENT * 2 * inner)
    share = np.where(gap > _ANOTHER_ZONE_M, _SHARE_IN_ANOTHER_ZONE, _LARGEST_SHARE)
    is_few = beyond <= np.minimum(np.maximum(1, share * total), min(_MOST_STRAYS, total - 2))
    return np.asarray(distance > inner[is_gap & is_few].min(initial=np.inf))


def _median(values: Floats, counts: Ints) -> float:
    order = np.argsort(values)
    return float(values[order][np.searchsorted(np.cumsum(counts[order]), counts.sum() / 2)])


def check_strays(
    strays: Sequence[Stray], file: str, own: pa.Table, some: pa.Table, audit: Audit
) -> None:
    """`own` has the strays' entries, and `some` enough of the list to show where it lies."""
    written = coordinates.as_written(own, (stray.point for stray in strays))
    middle, sigma = _middle_and_spread(some, strays)
    for stray in strays:
        entry = Entry(file, stray.line, PointId(*stray.locality, stray.point))
        advice = Message("stray_point", kilometres=stray.gap / 1000)
        check = audit.fail("stray_point", stray.point, advice, [entry])
        check.suspect, check.rule_source = stray.point, Message("stray_limit")
        check.locality = stray.locality
        audit.subject_to(entry.position, [check])
        if listed := written.get(entry):
            blame(check, coordinates.in_position(listed, middle - listed.position, sigma))


def _middle_and_spread(points: pa.Table, strays: Sequence[Stray]) -> tuple[Position, float]:
    """Return where the other points lie in the list's own system, and their deviation."""
    is_stray = pc.is_in(points["point"], pa.array([stray.point for stray in strays], pa.string()))
    rest = points.filter(pc.and_(pc.invert(is_stray), points["source_easting"].is_valid()))
    if len(rest) < 2:
        return 0j, math.nan
    east, north = places(rest, "source_").T
    return position(float(east.mean()), float(north.mean())), float(max(east.std(), north.std()))
