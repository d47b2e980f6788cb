"""An adjustment as a net: which of its points are checked, and what the known points add."""

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from geodcore.network import Adjustment
from pipelines.readers.records import Measurement, NetworkInput
from pipelines.stages.fieldbook.book import Book, repeat_bound
from pipelines.stages.fieldbook.heights import instrument_of
from pipelines.stages.items import Entry, Item
from pipelines.stages.known import KnownPoints
from pipelines.stages.reliability.accuracy import Computation, Noisy, Use, inherited_errors
from pipelines.stages.reliability.checked import Coverage, Sensitivity, find_checked
from pipelines.stages.reliability.lookalikes import mirrored
from pipelines.stages.reliability.net import (
    HEIGHT_BOUND_M,
    POSITION_BOUND_M,
    Coordinates3D,
    Lookalike,
    Net,
    Tested,
    books_of,
)

_WELL_CHECKED = 0.04
"""From this redundancy number on, a hidden slip moves no point by over 20 times its deviation."""


def assess(
    whole: NetworkInput,
    adjustment: Adjustment,
    entries: Mapping[str, Entry],
    book: Book,
    known: KnownPoints,
) -> tuple[Coverage, dict[str, float]]:
    """Return what is checked, and the position error that each point has from the known points."""
    used = np.flatnonzero(adjustment.used)
    readings = [whole.measurements[k] for k in used]
    net, listed = _net(whole, adjustment, entries, known)
    net.books = books_of(sight.file for sight in book.reductions)
    redundancy = adjustment.redundancy_number[used]
    slips = np.nan_to_num(adjustment.detectable_blunder[used], nan=math.inf)
    slips[redundancy >= _WELL_CHECKED] = 0.0
    if not (slips.any() or net.books or net.unchecked_positions or net.unchecked_heights):
        return Coverage(
            [*listed, *map(Item, [*net.positions.values(), *net.heights.values()])], []
        ), {}
    repeats = _repeat_bounds(book)
    instruments = {(sight.file, sight.line): instrument_of(sight) for sight in book.reductions}
    for reading in readings:
        is_height = reading.kind in ("height_difference", "height")
        repeated = repeats.get((reading.file, reading.line, reading.kind, reading.target), math.inf)
        allowance = HEIGHT_BOUND_M if is_height else POSITION_BOUND_M
        instrument = instruments.get((reading.file, reading.line)) if is_height else None
        net.tested.append(Tested(reading, allowance, repeated, instrument=instrument))
    net.lookalikes = list(_lookalikes(readings, net.places))
    coverage = find_checked(net, Sensitivity(redundancy, slips, adjustment.defect > 0))
    inherited = (
        _inherited(net, readings, whole, known) if net.books and not adjustment.defect else {}
    )
    return Coverage([*listed, *coverage.confirmed], coverage.gaps), inherited


def _net(
    whole: NetworkInput, adjustment: Adjustment, entries: Mapping[str, Entry], known: KnownPoints
) -> tuple[Net, list[Item]]:
    """Return the net with no readings yet, and the items of confirmed points that were adjusted.

    A known point counts as given even where the adjustment lets it move a little.
    """
    net, listed = Net(""), []
    is_adjusted = ~np.isnan(adjustment.variances[:, :3])
    for k, (name, place) in enumerate(
        zip(whole.points, adjustment.coordinates.tolist(), strict=True)
    ):
        net.places[name] = tuple(place)
        for axis, given, item, new, unchecked in (
            (
                0,
                known.positions.get(name),
                entries[name].position,
                net.positions,
                net.unchecked_positions,
            ),
            (2, known.heights.get(name), entries[name].height, net.heights, net.unchecked_heights),
        ):
            is_given = given is not None and (given.origin != "station" or not is_adjusted[k, axis])
            if is_adjusted[k, axis] and is_given and given and given.is_confirmed:
                listed.append(item)
            elif is_adjusted[k, axis]:
                new[name] = item
            elif given and not given.is_confirmed and not math.isnan(place[axis]):
                unchecked.append(name)
    return net, listed


def _repeat_bounds(book: Book) -> dict[tuple[str, int, str, str], float]:
    """Return what faces, sets and double tapings check, by file, line, kind and target."""
    bounds = {}
    for sight, reduced in book.reductions.items():
        place = sight.file, sight.line
        if reduced.ray:
            for kind in ("direction", "bearing"):
                bounds[*place, kind, sight.target] = repeat_bound(reduced.ray)
        if reduced.side:
            bounds[*place, "distance", sight.target] = repeat_bound(reduced.side)
        if sight.line_end and sight.offset is None:
            bounds[*place, "offset", sight.target] = 0.0
    return bounds


def _lookalikes(
    readings: Sequence[Measurement], places: Mapping[str, Coordinates3D]
) -> Iterator[Lookalike]:
    for number, reading in enumerate(readings):
        if reading.kind == "offset" and reading.third:
            ends = (
                complex(*places[name][:2])
                for name in (reading.target, reading.station, reading.third)
            )
            image = mirrored(*ends)
            yield Lookalike(reading.target, image.real, image.imag, number)


def _inherited(
    net: Net, readings: Sequence[Measurement], whole: NetworkInput, known: KnownPoints
) -> dict[str, float]:
    """All new points are one step. Weighted known points have their errors in the adjustment."""
    fixed = {
        name: known.positions[name]
        for name, point in whole.points.items()
        if point.roles[0] == "fixed" and name in known.positions
    }
    plane = [reading for reading in readings if reading.kind != "height_difference"]
    if not (fixed and net.positions):
        return {}
    computation = Computation(
        net.places,
        fixed,
        [Noisy(reading, "distance") for reading in plane],
        [Use(number, 0, reading.circle) for number, reading in enumerate(plane)],
        dict.fromkeys(net.positions, 0),
        dict.fromkeys((reading.circle for reading in plane if reading.circle), 0),
    )
    return inherited_errors(computation)
