"""One point number with two positions, or with two heights."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from math import hypot
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from pipelines.stages.audit import Audit, Check, Place
from pipelines.stages.items import Entry
from pipelines.stages.listing import SAME_POINT_M, is_given
from schemas.identity import PointId
from schemas.message import Message

_WEIGHTS = np.random.default_rng(0).integers(2**64, size=64, dtype=np.uint64)


class _Value(NamedTuple):
    """What one entry says of its point. `is_tied` means that it went through a tie."""

    entry: Entry
    easting: float | None
    northing: float
    height: float | None
    accuracy: float
    conversion: str | None
    is_given: bool
    is_tied: bool


def repeated_names(names: Callable[[], Iterable[pa.Array]]) -> pa.Array:
    """Return the names that may occur twice. Only their hashes are held, as there are millions."""
    hashes = np.concatenate([np.zeros(0, np.uint64), *map(_hashes, names())])
    hashes.sort()
    twice = np.unique(hashes[1:][hashes[1:] == hashes[:-1]])
    found = (
        [batch.filter(np.isin(_hashes(batch), twice)) for batch in names()] if len(twice) else []
    )
    return pc.unique(pa.chunked_array(found, pa.string()))


def _hashes(names: pa.Array) -> NDArray[np.uint64]:
    """Sum each name's bytes, with a random weight for each place in the name."""
    _, ends, data = names.buffers()
    offsets = np.frombuffer(ends, np.int32, len(names) + 1, 4 * names.offset)
    text = np.frombuffer(data, np.uint8)[offsets[0] : offsets[-1]]
    offsets = offsets - offsets[0]
    places = np.arange(len(text)) - np.repeat(offsets[:-1], np.diff(offsets))
    sums = np.concatenate([np.zeros(1, np.uint64), np.cumsum(_WEIGHTS[places % 64] * text)])
    return np.asarray(np.diff(sums[offsets]))


def check_duplicates(published: pa.Table, unpublished: pa.Table, audit: Audit) -> None:
    """Compare the entries of each point of one locality, all in one system.

    `unpublished` are further entries that a survey took as known, such as those of `control`.
    """
    listed, others = _by_point(published, audit), _by_point(unpublished, audit)
    for point in sorted(listed.keys() | others.keys()):
        positions, known = (
            [v for v in side[point] if v.easting is not None] for side in (listed, others)
        )
        _compare_positions(positions, audit)
        if known:  # an entry that is tied in has met its control point in the tie already
            _compare_positions([v for v in positions if not v.is_tied][:1] + known, audit)
        _compare_heights([v for v in listed[point] + others[point] if v.height is not None], audit)


def _by_point(points: pa.Table, audit: Audit) -> dict[PointId, list[_Value]]:
    """A control file serves many localities, so its entries count as those of the audit's."""
    columns = ["district", "section", "point", "file", "line", "easting", "northing", "height"]
    rows = points.select([*columns, "accuracy_m", "conversion", "outside_control"])
    rows = rows.append_column("is_given", is_given(points))
    values: dict[PointId, list[_Value]] = defaultdict(list)
    for row in rows.sort_by([("file", "ascending"), ("line", "ascending")]).to_pylist():
        value = _Value(
            Entry.of(row),
            row["easting"],
            row["northing"],
            row["height"],
            row["accuracy_m"] or 0.0,
            row["conversion"],
            row["is_given"],
            row["outside_control"] is not None,
        )
        own = values[PointId(*audit.locality, row["point"])]
        if own[-1:] != [value]:  # two surveys may have taken the same entry
            own.append(value)
    return values


def _compare_positions(values: Sequence[_Value], audit: Audit) -> None:
    """Nothing says which entry is right, so a contradiction flags them all."""
    checks = []
    for other in values[1:]:
        first = values[0]
        gap = hypot((other.easting or 0) - (first.easting or 0), other.northing - first.northing)
        apart = other.conversion != first.conversion
        limit = SAME_POINT_M + 3 * apart * hypot(first.accuracy, other.accuracy)
        advice = Message("another_position", file=first.entry.file, line=first.entry.line)
        checks.append(
            _check(first, other, gap, limit, Message("same_position_limit"), advice, audit)
        )
    for value in values:
        audit.subject_to(value.entry.position, checks)


def _compare_heights(values: Sequence[_Value], audit: Audit) -> None:
    checks = []
    for other in values[1:]:
        first = values[0]
        gap = (other.height or 0) - (first.height or 0)
        if gap == 0 and not (first.is_given and other.is_given):
            continue  # a computed point repeats the height that was known for it
        advice = Message("another_height", file=first.entry.file, line=first.entry.line)
        reason = Message("same_height_limit")
        checks.append(_check(first, other, abs(gap), SAME_POINT_M, reason, advice, audit))
    for value in values:
        audit.subject_to(value.entry.height, checks)


def _check(
    first: _Value,
    other: _Value,
    gap: float,
    limit: float,
    reason: Message,
    advice: Message,
    audit: Audit,
) -> Check:
    name, places = (
        first.entry.point.name,
        [Place(v.entry.file, v.entry.line) for v in (other, first)],
    )
    check = audit.by_limit("duplicate_point", name, gap, limit, reason, places)
    if check.status == "fail":
        check.suspect, check.suggestion = name, advice
    return check
