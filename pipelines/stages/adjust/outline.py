"""Points of a sketch from all its measures at once, where known points are few or wrong.

The sketch is laid out from its lengths, relaxed until most measures fit, and set on the known
points that agree with it. Only the points that could lie nowhere else are kept. They then serve
the single-point computations like known points. All bounds are our own.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from geodcore.hinges import Linkage, count_hand_offsets, firm_part, is_beside
from geodcore.layout import lay_out
from geodcore.plane import Position
from pipelines.readers.records import Condition, Measurement
from pipelines.stages.adjust.relaxation import PLANE_KINDS, Relaxation
from pipelines.stages.fieldbook.book import Book
from pipelines.stages.fieldbook.conditions import equations, farthest
from pipelines.stages.fieldbook.constructions import MOST_TRIED
from pipelines.stages.fieldbook.survey import Survey

_MOST_TROUBLED, _QUICK_POINTS, _POINTS_PER_KNOWN = 0.1, 1000, 100
_NEXT_MARKS = 3
_AGREES_M, _AGREES_SHARE = 1.0, 0.001
_MOST_PAIRS = 200
_FEWEST_MEASURES, _FEWEST_OFFSETS = 4, 3

_Length = tuple[str, str, float]


def needs_outline(survey: Survey, known: int) -> bool:
    """Tell whether the point-by-point computation of a sketch may have gone astray.

    A length that misfits or lacks an end is a sign of that. In a large sketch with many known
    points a few are to be expected from blunders, and cannot have led far.
    """
    book, places = survey.book, survey.positions()
    if not (book.lines or book.conditions):
        return False
    fits = [
        a in places and b in places and abs(abs(places[b] - places[a]) - length) < _AGREES_M
        for a, b, length in _lengths(book)
    ]
    is_well_held = _QUICK_POINTS < len(places) < _POINTS_PER_KNOWN * known
    return fits.count(False) > (_MOST_TROUBLED * len(fits) if is_well_held else 0)


def outline(
    book: Book, rows: Sequence[Measurement], given: Mapping[str, Position]
) -> dict[str, Position]:
    """Return the firm points. A given point is among them only if it belongs somewhere else."""
    found: dict[str, Position] = {}
    rows = [row for row in rows if row.kind in PLANE_KINDS]
    for lengths in _connected(list(_lengths(book))):
        names = list(dict.fromkeys(name for length in lengths for name in length[:2]))
        known = {name: given[name] for name in names if name in given}
        if len(names) > MOST_TRIED and len(known) > 1:
            index = {name: k for k, name in enumerate(names)}
            ends = np.array([(index[a], index[b]) for a, b, _ in lengths]).T
            rough = lay_out(ends, np.array([length for *_, length in lengths])) @ [1, 1j]
            own = [row for row in rows if all(name in index for name in row.points)]
            hands = (dict(zip(names, z.tolist(), strict=True)) for z in (rough, rough.conj()))
            ways = [_firm_points(places, own, list(book.conditions), known) for places in hands]
            found |= _undisputed(*sorted(ways, key=len))
    return found


def _undisputed(fewer: Mapping[str, Position], more: Mapping[str, Position]) -> dict[str, Position]:
    """Both hands of the rough map may lead to a figure, and usually to the same one."""
    return {n: place for n, place in more.items() if abs(fewer.get(n, place) - place) < _AGREES_M}


def _lengths(book: Book) -> Iterator[_Length]:
    """A measured line gives the lengths from its ends, and those between neighbouring marks."""
    yield from ((*side.ends, side.length) for side in book.all_sides())
    for line in book.lines:
        marks = [(name, mark) for name, (_, mark) in line.first_marks.items()]
        marks.sort(key=lambda pair: pair[1].real)
        for k, (name, mark) in enumerate(marks):
            for other, own in (marks[0], marks[-1], *marks[k + 1 : k + 1 + _NEXT_MARKS]):
                if own != mark:
                    yield name, other, abs(own - mark)


def _connected(lengths: Sequence[_Length]) -> list[list[_Length]]:
    if not lengths:
        return []
    index: dict[str, int] = {}
    ends = np.array([[index.setdefault(n, len(index)) for n in own[:2]] for own in lengths]).T
    graph = sparse.coo_array((np.ones(len(lengths)), tuple(ends)), (len(index), len(index)))
    labels, parts = connected_components(graph, directed=False)[1], defaultdict(list)
    for label, length in zip(labels[ends[0]].tolist(), lengths, strict=True):
        parts[label].append(length)
    return list(parts.values())


def _firm_points(
    rough: dict[str, Position],
    rows: Sequence[Measurement],
    conditions: Sequence[Condition],
    known: Mapping[str, Position],
) -> dict[str, Position]:
    """Return nothing unless most known points agree, and the mirror image is ruled out."""
    rows = [*rows, *(row for own in conditions for row in equations(own, rough, 1.0))]
    relaxation = Relaxation(rough, rows)
    relaxation.settle()
    places, agreeing = _set_on(relaxation.places(), known)
    if 2 * len(agreeing) <= len(known):
        return {}
    relaxation = Relaxation(places | {name: known[name] for name in agreeing}, rows, agreeing)
    relaxation.finish()
    places, confirmed = relaxation.places(), relaxation.confirmed()
    names, figure = list(places), _linkage(places, confirmed, agreeing)
    firm = {names[k] for k in firm_part(figure)}
    held = [name for name in agreeing if name in firm]
    if len(held) < 2 or not (
        _span_a_plane(held, places) or count_hand_offsets(figure) >= _FEWEST_OFFSETS
    ):
        return {}
    counts = Counter(name for row in confirmed for name in row.points)
    return {
        name: place
        for name, place in places.items()
        if name in firm and counts[name] >= _FEWEST_MEASURES and name not in held
    }


def _set_on(
    places: Mapping[str, Position], known: Mapping[str, Position]
) -> tuple[dict[str, Position], list[str]]:
    """Turn and shift a figure onto the two known points that most others agree with."""
    old, new = np.array([places[name] for name in known]), np.array(list(known.values()))
    pairs = np.random.default_rng(0).integers(len(old), size=(_MOST_PAIRS, 2))
    best = np.zeros(len(old), dtype=bool)
    for a, b in pairs[pairs[:, 0] != pairs[:, 1]]:
        turn = np.exp(1j * np.angle((new[b] - new[a]) * np.conj(old[b] - old[a])))
        misses = np.abs(new[a] + (old - old[a]) * turn - new)
        agrees = misses < _AGREES_M + _AGREES_SHARE * np.abs(old - old[a])
        best = max(best, agrees, key=np.count_nonzero)
    old_centre, new_centre = old[best].mean(), new[best].mean()
    turn = np.exp(1j * np.angle(np.vdot(old[best] - old_centre, new[best] - new_centre)))
    moved = {name: complex(new_centre + (p - old_centre) * turn) for name, p in places.items()}
    return moved, [name for name, agrees in zip(known, best, strict=True) if agrees]


def _linkage(
    places: Mapping[str, Position], rows: Sequence[Measurement], held: Sequence[str]
) -> Linkage:
    """Known points hold each other, as if the lengths between them had been measured."""
    index, links = {name: k for k, name in enumerate(places)}, [set[int]() for _ in places]
    groups = [row.points for row in rows] + [held[k : k + 4] for k in range(len(held))]
    for a, b in (pair for group in groups for pair in combinations(dict.fromkeys(group), 2)):
        links[index[a]].add(index[b])
        links[index[b]].add(index[a])
    sides = defaultdict(list)
    for row in rows:
        if row.kind == "offset" and row.third and abs(row.value) > _AGREES_M:
            sides[index[row.target]].append((index[row.station], index[row.third]))
    return Linkage(list(places.values()), links, sides)


def _span_a_plane(names: Sequence[str], places: Mapping[str, Position]) -> bool:
    start, end = (places[name] for name in farthest(names, places))
    return any(is_beside(places[name], start, end) for name in names)
