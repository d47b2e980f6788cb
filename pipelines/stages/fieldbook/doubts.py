"""The written numbers behind a book's reading, and how each would have to change to mend it."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from statistics import fmean

from geodcore import slips
from geodcore.angles import signed
from geodcore.slips import SlipKind
from pipelines.readers.records import Sight
from pipelines.stages.fieldbook.book import Ray, Side
from pipelines.stages.fieldbook.shared_cells import own_cell
from pipelines.stages.suspects import Doubt
from pipelines.stages.written import NumberCell

_SHARES: Mapping[str, Mapping[SlipKind, float]] = {
    "direction": slips.ANGLE_SHARES,
    "bearing": slips.ANGLE_SHARES,
    "distance": slips.SIDE_SHARES,
    "along": slips.SIDE_SHARES,
    "offset": slips.SIGNED_SHARES,
    "height_difference": slips.SIGNED_SHARES,
}


def cells_of(sights: Iterable[Sight], kind: str) -> list[NumberCell]:
    found = ((sight, own_cell(sight, kind)) for sight in sights)
    return [NumberCell(s.file, s.line, s.original, [number]) for s, number in found if number]


def in_readings(
    sights: Sequence[Sight], kind: str, change: float, sigma: float, tape_length: float = 0.0
) -> list[Doubt]:
    """The mean of these readings must grow by `change`. Either all are wrong alike, or one is."""
    if not (cells := cells_of(sights, kind)):
        return []
    if (share := _share(sights[0], kind)) == 0:
        return [Doubt([cell]) for cell in cells]
    whole = Doubt(cells, change / share, sigma / abs(share), _SHARES[kind], tape_length)
    if (count := len(cells)) == 1:
        return [whole]
    gaps = _gaps(cells)
    if max(map(abs, gaps)) < abs(whole.change) / 4:
        return [whole]
    needed = count * whole.change
    odd = [
        whole._replace(cells=[cell], change=gap)
        for cell, gap in zip(cells, gaps, strict=True)
        if abs(gap - needed) < abs(needed) / 2
    ]
    return odd or [Doubt([cell]) for cell in cells]


def in_side(side: Side, change: float, sigma: float, tape_length: float) -> list[Doubt]:
    return in_readings(side.sights, "distance", change / side.scale, sigma, tape_length)


def in_ray(ray: Ray, kind: str, change: float, sigma: float) -> list[Doubt]:
    """A row with an angle serves two rays. To its backsight's, the angle counts the other way."""
    ahead = [sight for sight in ray.sights if sight.target == ray.target]
    if ahead:
        return in_readings(ahead, kind, change, sigma)
    return in_readings(ray.sights, kind, -change, sigma) if len(ray.sights) == 1 else []


def in_repeats(
    sights: Sequence[Sight], kind: str, sigma: float, tape_length: float = 0.0
) -> list[Doubt]:
    """Readings of one quantity disagree. Of two, either may be wrong, and of more the odd one."""
    if len(cells := cells_of(sights, kind)) < 2:
        return []
    gaps = _gaps(cells)
    return [
        Doubt([cell], gap, sigma, _SHARES[kind], tape_length)
        for cell, gap in zip(cells, gaps, strict=True)
        if abs(gap) > 0.9 * max(map(abs, gaps))
    ]


def in_faces(ray: Ray, sigma: float) -> list[Doubt]:
    """Each set has its own zero, so the faces are compared in the set where they differ most."""
    sets = defaultdict(list)
    for sight in ray.sights:
        sets[sight.set].append(sight)
    found = (in_repeats(sights, "direction", sigma) for sights in sets.values())
    return max(filter(None, found), key=lambda doubts: abs(doubts[0].change), default=[])


def in_rises(
    sights: Sequence[Sight], rises: Sequence[float], start: str, change: float | None, sigma: float
) -> list[Doubt]:
    """`rises` are those of the sights, counted from `start`. Their mean must grow by `change`.

    If that is None, they only have to agree.
    """
    count, found = len(rises), []
    gaps = [(fmean(rises) - own) * count / (count - 1) if count > 1 else 0.0 for own in rises]
    for sight, gap in zip(sights, gaps, strict=True):
        if change is None:
            is_odd = abs(gap) > 0.9 * max(map(abs, gaps))
        else:
            is_odd = count == 1 or abs(gap - count * change) < abs(count * change) / 2
        if is_odd:
            own = (gap or change or 0.0) * (1 if sight.station == start else -1)
            found += in_readings([sight], "height_difference", own, sigma)
    return found


def _gaps(cells: Sequence[NumberCell]) -> list[float]:
    """Return how far each reading falls short of the mean of the others, whatever their faces."""
    offsets = [cell.value - cells[0].value for cell in cells]
    if cells[0].is_angle:
        offsets = [float(signed(2 * offset)) / 2 for offset in offsets]
    return [fmean(offsets[:k] + offsets[k + 1 :]) - own for k, own in enumerate(offsets)]


def _share(sight: Sight, kind: str) -> float:
    """Return how far the reduced reading moves if the written one grows by one. Zero is unknown."""
    if kind == "distance" and sight.distance is None:
        return abs(math.sin(sight.zenith or 0.0))
    if kind == "offset" and sight.offset and (cells := cells_of([sight], kind)):
        return math.copysign(1.0, sight.offset * cells[0].value)  # a column may say "left"
    return 1.0
