"""Faults that many readings share: a book's unit of length and the sense of its angles.

A ring closes in any unit, and also if its circle is read anticlockwise.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from geodcore.arrays import Bools, Floats
from geodcore.network import ObservationKind
from geodcore.network.propagation import Estimator, parts_of
from pipelines.stages.reliability.net import NORTH, Linear, Net
from schemas.message import Message

_NEAREST_OTHER_UNIT = 0.05
"""Units that can be mistaken for each other differ by more than this share."""
_PROBES = 12
_OFF_THE_LINE_M, _OFF_THE_LINE_SHARE = 2.0, 0.005


class SharedFault(NamedTuple):
    """`errors` has the fault's size in each row."""

    reason: Message
    file: str
    errors: Floats


def unnoticed_faults(
    net: Net, linear: Linear, estimator: Estimator, is_checked: Bools
) -> Iterator[SharedFault]:
    if not net.books:
        return
    network = linear.network
    numbers: dict[str, int] = {}
    files = np.full(len(is_checked), -1)
    files[: len(net.tested)] = [
        numbers.setdefault(t.reading.file, len(numbers)) for t in net.tested
    ]
    is_length = linear.is_kind(
        ObservationKind.DISTANCE, ObservationKind.ALONG, ObservationKind.OFFSET
    )
    spanning = _spans_known_points(linear, is_checked)
    turns = _mirroring(linear)

    # Among many files, random residuals show most faults to be noticed without a solve for each.
    # They only estimate a fault's size, so it must be ten times what a solve would ask for.
    noise = np.random.default_rng(0).standard_normal((len(files), _PROBES))
    probes = estimator.leftovers(noise) if len(net.books) > _PROBES else None

    def is_noticed(errors: Floats) -> bool:
        whitened, rows = errors / network.sigma, np.flatnonzero(errors)
        if probes is not None and np.sqrt(np.mean((whitened[rows] @ probes[rows]) ** 2)) > 30:
            return True
        return bool(np.linalg.norm(estimator.leftovers(whitened)) >= 3)

    is_offset = linear.is_kind(ObservationKind.OFFSET)
    angles = [linear.is_kind(kind) for kind in (ObservationKind.DIRECTION, ObservationKind.BEARING)]
    for book in net.books:
        is_own = np.isin(files, [numbers[file] for file in book if file in numbers])
        lengths = network.value * (is_own & is_length)
        if lengths.any() and not is_noticed(_NEAREST_OTHER_UNIT * lengths):
            yield SharedFault(Message("unchecked_unit", files=book[:3]), book[0], lengths)
        # A circle, a compass and a measured line each have a sense of their own.
        for is_angle in (is_own & is_kind for is_kind in angles):
            if is_angle.any() and not (is_angle & spanning).any():
                reason = Message("unchecked_sense", files=book[:3])
                yield SharedFault(reason, book[0], turns * is_angle)
        offsets = 2 * network.value * (is_own & is_offset)
        if offsets.any() and not is_noticed(offsets * spanning):
            yield SharedFault(Message("unchecked_offset_sense", files=book[:3]), book[0], offsets)


def _mirroring(linear: Linear) -> Floats:
    """Return errors of the angles that move points about as far as a mirror image would.

    They are zero along a straight line, which is its own mirror image.
    """
    network = linear.network
    circles, first = np.unique(network.circle, return_index=True)
    zero = network.value[first][np.searchsorted(circles, network.circle)]
    # A bearing and its back bearing must turn the same way, or they would cancel.
    of_bearings = np.abs(np.sin(network.value))
    return 2 * np.where(network.circle >= 0, np.sin(network.value - zero), of_bearings)


def _spans_known_points(linear: Linear, is_checked: Bools) -> Bools:
    """Tell which readings are checked against three known points that are not in a line.

    Anything that hangs on fewer fits its mirror image too. North counts as a known point.
    """
    network, rows = linear.network, np.flatnonzero(is_checked)
    part = parts_of(sparse.csr_array(linear.design[rows]))[0]
    north = linear.index.get(NORTH, -1)
    known: dict[int, set[int]] = defaultdict(set)
    for end in network.ends[:, rows]:
        is_known = network.fixed[end, 0]
        for own, point in zip(part[is_known].tolist(), end[is_known].tolist(), strict=True):
            known[own].add(point)
    with_bearings = set(part[network.kind[rows] == ObservationKind.BEARING].tolist())
    showing: list[int] = []
    for own in known:
        places = network.coordinates[sorted(known[own] - {north}), :2]
        if len(places) and (own in with_bearings or north in known[own]):
            places = np.vstack([places, places[0] + [0, 1000]])
        if len(places) > 2 and _span_a_plane(places):
            showing.append(own)
    shows = np.zeros(len(is_checked), dtype=bool)
    shows[rows] = np.isin(part, showing)
    return shows


def _span_a_plane(places: Floats) -> bool:
    points = places @ [1, 1j]
    start = points[np.abs(points - points[0]).argmax()]
    axis = points[np.abs(points - start).argmax()] - start
    off_the_line = np.abs(((points - start) * axis.conjugate()).imag).max() / (abs(axis) or 1)
    return bool(off_the_line > max(_OFF_THE_LINE_M, _OFF_THE_LINE_SHARE * abs(axis)))
