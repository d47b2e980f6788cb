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
    """`links` has each point's neighbours, and `sides` the lines from which it has an offset.

    `fewest_offsets` from a hinge hold a flap on its side. The sign of only one might be a slip.
    """

    places: Sequence[Position]
    links: Sequence[set[int]]
    sides: Mapping[int, Collection[tuple[int, int]]]
    fewest_offsets: int = 2


def firm_part(figure: Linkage) -> set[int]:
    """Return the largest such part that is found from a few triangles."""
    places, links = figure.places, figure.links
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
            part = _grown(figure, seed)[0]
            best, tries = max(best, part, key=len), tries + 1
            seen |= part
    return best


def flaps(figure: Linkage, held: Collection[int]) -> list[set[int]]:
    """Return the parts that can be folded over while the `held` points stay."""
    if len(held) < 2:
        return []
    places, hinge = figure.places, _hinge(figure, held)
    found = _grown(figure, set(held))[1]
    if not any(is_beside(places[k], *hinge) for k in held):  # no point need touch two of them
        seen = set().union(*found)
        for point in (k for k, own in enumerate(figure.links) if own and k not in seen):
            found.append(flap := _flap(figure, point, hinge, ()))
            seen |= flap or {point}
    return [flap for flap in found if flap and count_hand_offsets(_part(figure, flap)) < 2]


def count_hand_offsets(figure: Linkage) -> int:
    """Count the offsets that tell a figure from its mirror image.

    Their points are firm even without their signs, so they cannot just fold over their lines.
    """
    firm = firm_part(figure._replace(sides={}))
    return sum(any(map(firm.issuperset, figure.sides.get(k, ()))) for k in firm)


def _hinge(figure: Linkage, held: Collection[int]) -> tuple[Position, Position]:
    """Return the line from the first of some points to the one that is farthest from it."""
    first = figure.places[min(held)]
    return first, max((figure.places[k] for k in held), key=lambda place: abs(place - first))


def _part(figure: Linkage, flap: set[int]) -> Linkage:
    """Return a flap with its hinge, as a figure of its own."""
    index = {k: n for n, k in enumerate(flap.union(*(figure.links[k] for k in flap)))}
    links = [{index[other] for other in figure.links[k] if other in index} for k in index]
    sides = {index[k]: [(index[a], index[b]) for a, b in figure.sides.get(k, ())] for k in flap}
    return Linkage([figure.places[k] for k in index], links, sides)


def _grown(figure: Linkage, firm: set[int]) -> tuple[set[int], list[set[int]]]:
    """Add each point with two firm neighbours, unless it is in a flap. Return the flaps too."""
    links = figure.links
    waiting, loose = deque(other for k in firm for other in links[k]), set[int]()
    found = []
    while waiting:
        point = waiting.popleft()
        if point in firm or point in loose or len(held := links[point] & firm) < 2:
            continue
        if flap := _flap(figure, point, _hinge(figure, held), firm):
            loose |= flap
            found.append(flap)
        else:
            firm.add(point)
            waiting += links[point]
    return firm, found


def _flap(
    figure: Linkage, point: int, hinge: tuple[Position, Position], firm: Collection[int]
) -> set[int]:
    """Return all that would fold over with the point, unless a firm point or offsets prevent it."""

    def moves(other: int) -> bool:
        return is_beside(figure.places[other], *hinge)

    flap = {point} if moves(point) else set()
    waiting, offsets = deque(flap), 0
    while waiting:
        own = waiting.popleft()
        offsets += any(not any(map(moves, line)) for line in figure.sides.get(own, ()))
        new = [other for other in figure.links[own] if other not in flap and moves(other)]
        if offsets >= figure.fewest_offsets or any(other in firm for other in new):
            return set()
        flap.update(new)
        waiting += new
    return flap
