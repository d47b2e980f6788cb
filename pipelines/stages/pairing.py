"""Finding the identical points: those that a source and its control both have."""

from collections import Counter, defaultdict
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from geodcore.arrays import Floats
from pipelines.stages.items import ENTRY_COLUMNS, Entry
from pipelines.stages.listing import SAME_POINT_M
from pipelines.stages.naming import covers
from pipelines.stages.status import Statuses
from schemas.identity import PointId


class _Listed(NamedTuple):
    entry: Entry
    easting: float
    northing: float
    accuracy: float

    def gap(self, other: "_Listed") -> float:
        return float(np.hypot(self.easting - other.easting, self.northing - other.northing))


class Matches(NamedTuple):
    """The identical points in the order of their names, with their entries in the source.

    `twice` holds each entry that contradicts an earlier one of its point, on either side.
    """

    entries: list[Entry]
    old: Floats
    new: Floats
    twice: dict[Entry, PointId]
    left_out: list[str]


class _Pair(NamedTuple):
    """The entries of one point in the source and in the control."""

    own: list[_Listed]
    official: list[_Listed]


def _by_point(points: pa.Table, others: pa.Table) -> dict[PointId, list[_Listed]]:
    """Return the entries with a position whose names `others` have too."""
    is_common = pc.is_in(points["point"], others["point"].combine_chunks())
    common = points.filter(pc.and_(is_common, pc.is_valid(points["easting"])))
    listed: dict[PointId, list[_Listed]] = defaultdict(list)
    for row in common.select([*ENTRY_COLUMNS, "easting", "northing", "accuracy_m"]).to_pylist():
        entry = Entry.of(row)
        listed[entry.point].append(
            _Listed(entry, row["easting"], row["northing"], row["accuracy_m"] or 0.0)
        )
    return listed


def common_points(points: pa.Table, control: pa.Table) -> tuple[dict[PointId, _Pair], set[str]]:
    """Return the common points, and the names that one side has in several sections or districts.

    Those cannot be paired, since the other side does not say which it means.
    """
    own, official = _by_point(points, control), _by_point(control, points)
    namesakes = defaultdict(list)
    for point in official:
        namesakes[point.name].append(point)
    links = [(a, b) for a in own for b in namesakes[a.name] if covers(b, a)]
    firsts, seconds = (Counter(link[side] for link in links) for side in (0, 1))
    pairs = {a: _Pair(own[a], official[b]) for a, b in links if firsts[a] == 1 == seconds[b]}
    return pairs, {a.name for a, _ in links if a not in pairs}


def match(points: pa.Table, control: pa.Table, statuses: Statuses) -> Matches:
    """Pair points by name. One that is flagged, or has two positions, cannot serve."""
    pairs, unclear = common_points(points, control)
    twice = {
        other.entry: point
        for point, pair in pairs.items()
        for first, *others in pair
        for other in others
        if first.gap(other) > SAME_POINT_M
    }
    doubted = {p for p, pair in pairs.items() if statuses.is_flagged(pair.own[0].entry.position)}
    doubted.update(twice.values())
    used = [pairs[p] for p in sorted(pairs.keys() - doubted, key=lambda p: (p.name, p.locality))]
    old, new = (
        np.array([(pair[side][0].easting, pair[side][0].northing) for pair in used]).reshape(-1, 2)
        for side in (0, 1)
    )
    left_out = sorted(unclear | {point.name for point in doubted})
    return Matches([pair.own[0].entry for pair in used], old, new, twice, left_out)
