"""An adjustment as a net: which of its points are checked, and how accurate they are."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from geodcore.network import Adjustment
from geodcore.plane import mirrored, position
from pipelines.readers.records import Measurement, NetworkInput, Sight
from pipelines.stages.fieldbook.book import Book
from pipelines.stages.fieldbook.shared_cells import largest_slip, own_cell, shared_cell
from pipelines.stages.items import Entry, Item
from pipelines.stages.known import KnownHeight, KnownPoints, KnownPosition
from pipelines.stages.reliability.accuracy import (
    Component,
    Computation,
    Noisy,
    Use,
    position_errors,
)
from pipelines.stages.reliability.checked import Coverage, Sensitivity, find_checked
from pipelines.stages.reliability.net import (
    HEIGHT_BOUND_M,
    POSITION_BOUND_M,
    Coordinates3D,
    Guess,
    Lookalike,
    Net,
    Tested,
    books_of,
)
from pipelines.stages.surroundings import Surroundings

_COMPONENTS: dict[str, Component] = {
    "direction": "direction",
    "bearing": "bearing",
    "distance": "distance",
    "along": "line",
    "offset": "line",
}
_WELL_CHECKED = 0.04
"""From this redundancy number on, a hidden slip moves no point by over 20 times its deviation."""


class Assessment(NamedTuple):
    """`errors` are those of a book's points on fixed known ones. `net` is for later surveys."""

    coverage: Coverage
    errors: dict[str, float]
    net: Net | None = None


def assess(
    whole: NetworkInput,
    adjustment: Adjustment,
    entries: Mapping[str, Entry],
    books: Sequence[Book],
    around: Surroundings,
    guesses: list[Guess],
) -> Assessment:
    """The lines' scales are left out. They are held so closely that no slip can hide in them."""
    used = np.flatnonzero(adjustment.used & [m.kind != "scale" for m in whole.measurements])
    readings = [whole.measurements[k] for k in used]
    rows = [sight for book in books for sight in book.reductions]
    net, listed = _net(whole, adjustment, entries, around)
    net.books = [own for book in books for own in books_of(s.file for s in book.reductions)]
    net.tape_length, net.guesses = books[0].settings.tape_length, guesses
    redundancy = adjustment.redundancy_number[used]
    slips = np.nan_to_num(adjustment.detectable_blunder[used], nan=math.inf)
    slips[redundancy >= _WELL_CHECKED] = 0.0
    if not (
        slips.any() or net.books or guesses or net.unchecked_positions or net.unchecked_heights
    ):
        new = map(Item, [*net.positions.values(), *net.heights.values()])
        return Assessment(Coverage([*listed, *new], []), {})
    sights = {(sight.file, sight.line, sight.target): sight for sight in rows}
    net.tested = [
        _tested(m, None if m.condition else sights.get((m.file, m.line, m.target)))
        for m in readings
    ]
    net.lookalikes = list(_lookalikes(readings, net.places))
    coverage = find_checked(net, Sensitivity(redundancy, slips, adjustment.defect > 0))
    is_of_books = {m.file for m in readings if not m.condition} <= {sight.file for sight in rows}
    if not is_of_books or adjustment.defect:
        return Assessment(coverage.with_confirmed(listed), {})
    if (joined := net.with_earlier(around.earlier_nets)) is not net:
        listed += find_checked(joined).confirmed
    coverage = coverage.with_confirmed(listed)
    # A robust adjustment has estimated its deviations already.
    errors = {} if books[0].settings.robust else _errors(net, readings, whole, around.known)
    return Assessment(coverage, errors, net if coverage.gaps else None)


def _net(
    whole: NetworkInput, adjustment: Adjustment, entries: Mapping[str, Entry], around: Surroundings
) -> tuple[Net, list[Item]]:
    """Return the net with no readings yet, and the items of confirmed points that were adjusted.

    A known point counts as given where the adjustment moves it a little, and else as new.
    """
    net, known, listed = Net(around.plane.id if around.plane else ""), around.known, list[Item]()
    net.places = dict(zip(whole.points, map(tuple, adjustment.coordinates.tolist()), strict=True))

    def sort(
        axis: int, givens: Mapping[str, KnownPosition | KnownHeight], items: Iterable[Item]
    ) -> tuple[dict[str, str], list[str]]:
        """Return the new results along an axis, and the fixed ones that nothing confirms."""
        new, unchecked = dict[str, str](), []
        adjusted = ~np.isnan(adjustment.variances[:, axis])
        for (name, place), item, is_adjusted in zip(
            net.places.items(), items, adjusted, strict=True
        ):
            given = givens.get(name)
            if is_adjusted and given and given.origin != "station" and _still_holds(given, place):
                listed.append(item)
            elif is_adjusted:
                new[name] = item
            elif given and not given.is_confirmed and not math.isnan(place[axis]):
                unchecked.append(name)
        return new, unchecked

    own = [entries[name] for name in whole.points]
    net.positions, net.unchecked_positions = sort(0, known.positions, (e.position for e in own))
    net.heights, net.unchecked_heights = sort(2, known.heights, (e.height for e in own))
    return net, listed


def _still_holds(given: KnownPosition | KnownHeight, adjusted: Sequence[float]) -> bool:
    easting, northing, height = adjusted
    if isinstance(given, KnownHeight):
        return given.is_confirmed and abs(height - given.height) <= HEIGHT_BOUND_M
    shift = abs(position(easting, northing) - given.position)
    return given.is_confirmed and shift <= POSITION_BOUND_M


def _tested(reading: Measurement, sight: Sight | None) -> Tested:
    is_height = reading.kind in ("height_difference", "height")
    return Tested(
        reading,
        HEIGHT_BOUND_M if is_height else POSITION_BOUND_M,
        largest_slip(sight, reading.kind) if sight else math.inf,
        cell=shared_cell(sight, reading.kind) if sight else None,
        written=own_cell(sight, reading.kind) if sight else None,
    )


def _lookalikes(
    readings: Sequence[Measurement], places: Mapping[str, Coordinates3D]
) -> Iterator[Lookalike]:
    """An offset may have the wrong sign, and a point between two distances the wrong side."""
    arcs: dict[str, dict[str, int]] = defaultdict(dict)
    axes = []
    for number, reading in enumerate(readings):
        if reading.kind == "offset" and reading.third and reading.value:
            axes.append((number, reading.target, reading.station, reading.third))
        elif reading.kind == "distance":
            arcs[reading.target][reading.station] = arcs[reading.station][reading.target] = number
    others = (m for m in readings if m.kind not in ("distance", "height_difference"))
    aimed = {end for m in others for end in (m.points if m.condition else m.points[:2])}
    for point in (point for point, ends in arcs.items() if len(ends) > 1 and point not in aimed):
        first, second, *_ = arcs[point]
        axes.append((arcs[point][first], point, first, second))
    for number, point, *ends in axes:
        place, start, end = (complex(*places[name][:2]) for name in (point, *ends))
        if start != end:
            image = mirrored(place, start, end)
            yield Lookalike(point, image.real, image.imag, number)


def _errors(
    net: Net, readings: Sequence[Measurement], whole: NetworkInput, known: KnownPoints
) -> dict[str, float]:
    """All new points are one step. It used the stated weights, whatever the true ones are."""
    fixed = {
        name: known.positions[name]
        for name, point in whole.points.items()
        if point.roles[0] == "fixed" and name in known.positions
    }
    plane = [reading for reading in readings if reading.condition or reading.kind in _COMPONENTS]
    if not (fixed and net.positions):
        return {}
    computation = Computation(
        net.places,
        fixed,
        [Noisy(m, "condition" if m.condition else _COMPONENTS[m.kind]) for m in plane],
        [Use(number, 0, m.circle, m.sigma) for number, m in enumerate(plane)],
        dict.fromkeys(net.positions, 0),
        dict.fromkeys((reading.circle for reading in plane if reading.circle), 0),
    )
    return position_errors(computation)
