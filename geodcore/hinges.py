"""The part of a figure that cannot be folded over.

Lengths do not tell a part from its mirror image if it hangs on the rest only by points of one
straight line, its hinge. A plane figure with lengths to spare and no such hinge has only one shape
(Jackson and Jordán, 2005, for points in general position). The tolerances are our own.
"""

from collections import deque
from collections.abc import Collection, Mapping, Sequence
from itertools import combinations
from typing import NamedTuple

from geodcore.plane import Position

_ON_HINGE_M, _ON_HINGE_SHARE = 0.5, 0.005
_MOST_SEEDS = 10


def is_beside(place: Position, start: Position, end: Position) -> bool:
    """Tell whether a place is clearly off the line. The bound grows with the distance."""
    if start == end:
        return False
    arm = (place - start) * abs(end - start) / (end - start)
    return abs(arm.imag) > _ON_HINGE_M + _ON_HINGE_SHARE * abs(arm)


class Linkage(NamedTuple):
    """`links` has each point's neighbours, and `sides` the lines from which it has an offset."""

    places: Sequence[Position]
    links: Sequence[set[int]]
    sides: Mapping[int, Collection[tuple[int, int]]]


def firm_part(figure: Linkage) -> set[int]:
    """Return the largest such part that is found from a few triangles."""
    places, links, _ = figure
    best, seen, tries = set[int](), set[int](), 0
    for a in sorted(range(len(places)), key=lambda k: -len(links[k])):
        if tries == _MOST_SEEDS or 2 * len(best) > len(places):
            break
        pairs = combinations(sorted(links[a] - seen, key=lambda k: -len(links[k])), 2)
        triangles = (
            {a, b, c}
            for b, c in pairs
            if c in links[b] and is_beside(places[c], places[a], places[b])
        )
        if a not in seen and (seed := next(triangles, None)):
            part = _grown(figure, seed)
            best, tries = max(best, part, key=len), tries + 1
            seen |= part
    return best


def _grown(figure: Linkage, firm: set[int]) -> set[int]:
    """Add each point with two firm neighbours, unless it can be folded over their line."""
    places, links, _ = figure
    waiting, loose = deque(other for k in firm for other in links[k]), set[int]()
    while waiting:
        point = waiting.popleft()
        if point in firm or point in loose or len(held := links[point] & firm) < 2:
            continue
        first = places[min(held)]
        last = max((places[k] for k in held), key=lambda place: abs(place - first))
        if flap := _flap(figure, point, (first, last), firm):
            loose |= flap
        else:
            firm.add(point)
            waiting += links[point]
    return firm


def _flap(
    figure: Linkage, point: int, hinge: tuple[Position, Position], firm: Collection[int]
) -> set[int]:
    """Return all that would fold over with the point, if nothing prevents it.

    A firm point does, and so do two offsets from the hinge. The sign of one might be a slip.
    """

    def moves(other: int) -> bool:
        return is_beside(figure.places[other], *hinge)

    flap = {point} if moves(point) else set()
    waiting, offsets = deque(flap), 0
    while waiting:
        own = waiting.popleft()
        offsets += any(not any(map(moves, line)) for line in figure.sides.get(own, ()))
        new = [other for other in figure.links[own] if other not in flap and moves(other)]
        if offsets > 1 or any(other in firm for other in new):
            return set()
        flap.update(new)
        waiting += new
    return flap
