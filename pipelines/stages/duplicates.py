"""Finding the points that have several entries, and comparing those of one time."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from itertools import product

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from pipelines.stages import coordinates
from pipelines.stages.audit import Audit, Check
from pipelines.stages.items import ENTRY_COLUMNS, Entry, Item
from pipelines.stages.later_surveys import EntryValue, History, by_survey, compare_in_turn
from pipelines.stages.listing import SAME_POINT_M, is_given
from pipelines.stages.suspects import blame
from schemas.identity import Locality, PointId
from schemas.message import Message

_WEIGHTS = np.random.default_rng(0).integers(2**64, size=64, dtype=np.uint64)
_SEPARATOR = "\0"
_BESIDE_M = 10.0


def identities(points: pa.Table, localities: Collection[Locality]) -> pa.Array:
    """Return a text for each entry, which is the same for all that may be one point."""
    sections = {place.section for place in localities}
    columns = ["district"] * (len({place.district for place in localities}) > 1)
    columns += ["section"] * (len(sections) > 1 and "" not in sections)
    if not columns:
        return points["point"].combine_chunks()
    taken = (f"taken_{n}" if f"taken_{n}" in points.column_names else n for n in columns)
    fields = (points[name] for name in ("point", *taken))
    return pc.binary_join_element_wise(*fields, _SEPARATOR).combine_chunks()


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
    weighted = _WEIGHTS[places % len(_WEIGHTS)] * text
    sums = np.concatenate([np.zeros(1, np.uint64), np.cumsum(weighted)])
    return np.asarray(np.diff(sums[offsets]))


def check_duplicates(
    published: pa.Table, unpublished: pa.Table, history: History, audit: Audit
) -> None:
    """Compare the entries of each point, all in one system.

    `unpublished` are further entries that a survey took as known, such as those of `control`.
    """
    listed, others = _by_point(published, history), _by_point(unpublished, history)
    for point in _without_blank_sections([listed, others]):
        positions, known = (
            [v for v in side[point] if v.easting is not None] for side in (listed, others)
        )
        originals = [value for value in positions if not value.is_again]
        if known:  # an entry that is tied in has met its control point in the tie already
            _compare_positions(point, [v for v in originals if not v.is_tied][:1] + known, audit)
        surveys = by_survey(positions if originals else known[:1] + positions)
        for values in surveys:
            _compare_positions(point, values, audit)
        compare_in_turn(point, surveys, history, audit)
        heights = [v for v in listed[point] + others[point] if v.height is not None]
        _compare_heights(point, heights, audit)
    _check_blank_sections(listed, audit)
    _suspect_coordinates([published, unpublished], audit)


def _suspect_coordinates(tables: Sequence[pa.Table], audit: Audit) -> None:
    """Of two positions that contradict each other, either may be the miswritten one."""
    failed = [
        check
        for check in audit.checks
        if isinstance(check.suggestion, Message) and check.suggestion.code == "another_position"
    ]
    names = {check.suspect or "" for check in failed}
    written = {
        (entry.file, entry.line, entry.point.name): own
        for table in (tables if failed else ())
        for entry, own in coordinates.as_written(table, names).items()
    }
    for check in failed:
        first, other = (
            written.get((p.file, p.line or 0, check.suspect or "")) for p in check.places
        )
        if first and other and first.system == other.system:
            shift, sigma = other.position - first.position, SAME_POINT_M / 3
            doubts = coordinates.in_position(first, shift, sigma)
            doubts += coordinates.in_position(other, -shift, sigma)
        else:
            doubts = coordinates.in_both(first) + coordinates.in_both(other)
        blame(check, doubts, has_rivals=not (first and other))


def _check_blank_sections(listed: Mapping[PointId, list[EntryValue]], audit: Audit) -> None:
    """A number without a section that fits several is its own point, unless it lies beside one."""
    for point, values in listed.items():
        blanks = listed.get(point._replace(section=""), []) if point.section else []
        for blank, value in product(blanks, values[:1]):
            is_located = blank.easting is not None and value.easting is not None
            if is_located and SAME_POINT_M < blank.gap(value) < _BESIDE_M:
                advice = Message("section_missing", section=point.section, gap=blank.gap(value))
                check = audit.fail(
                    "duplicate_point", point.name, advice, [blank.entry, value.entry]
                )
                _attach(point, [check], (blank.entry.position, value.entry.position), audit)


def _by_point(points: pa.Table, history: History) -> dict[PointId, list[EntryValue]]:
    """A control file's entry counts for the point that a survey took it for."""
    columns = [*ENTRY_COLUMNS, "easting", "northing", "height", "accuracy_m", "conversion", "date"]
    taken = [name for name in points.column_names if name.startswith("taken_")]
    rows = points.select([*columns, "outside_control", *taken])
    rows = rows.append_column("is_given", is_given(points))
    values: dict[PointId, list[EntryValue]] = defaultdict(list)
    for row in rows.sort_by([("file", "ascending"), ("line", "ascending")]).to_pylist():
        value = EntryValue(
            entry := Entry.of(row),
            row["easting"],
            row["northing"],
            row["height"],
            row["accuracy_m"] or 0.0,
            history.ways.get(row["conversion"]),
            row["is_given"],
            row["outside_control"] is not None,
            row["date"],
            entry.position in history.resurveyed,
        )
        own = values[PointId(*(row[name] for name in (*taken, "point"))) if taken else entry.point]
        if own[-1:] != [value]:  # two surveys may have taken the same entry
            own.append(value)
    return values


def _without_blank_sections(sides: Sequence[dict[PointId, list[EntryValue]]]) -> list[PointId]:
    """Give a number without a section to the one section that has it too, and return all points."""
    namesakes = defaultdict(set)
    for point in (point for side in sides for point in side if point.section):
        namesakes[point._replace(section="")].add(point)
    for blank, (point, *others) in namesakes.items():
        for side in () if others else sides:
            side[point] += side.pop(blank, [])
    return sorted({point for side in sides for point in side})


def _compare_positions(point: PointId, values: Sequence[EntryValue], audit: Audit) -> None:
    """Nothing says which entry is right, so a contradiction flags them all."""
    checks = []
    for first, other in product(values[:1], values[1:]):
        gap, limit = first.gap(other), SAME_POINT_M + first.conversion_error(other)
        advice = Message("another_position", file=first.entry.file, line=first.entry.line)
        reason = Message("same_position_limit")
        checks.append(_check(first, other, gap, limit, reason, advice, audit))
    _attach(point, checks, (value.entry.position for value in values), audit)


def _compare_heights(point: PointId, values: Sequence[EntryValue], audit: Audit) -> None:
    checks = []
    for first, other in product(values[:1], values[1:]):
        gap = abs((other.height or 0) - (first.height or 0))
        if gap == 0 and not (first.is_given and other.is_given):
            continue  # a computed point repeats the height that was known for it
        advice = Message("another_height", file=first.entry.file, line=first.entry.line)
        reason = Message("same_height_limit")
        checks.append(_check(first, other, gap, SAME_POINT_M, reason, advice, audit))
    _attach(point, checks, (value.entry.height for value in values), audit)


def _attach(point: PointId, checks: Sequence[Check], items: Iterable[Item], audit: Audit) -> None:
    for check in checks:
        check.locality = point.locality
    for item in items:
        audit.subject_to(item, checks)


def _check(
    first: EntryValue,
    other: EntryValue,
    gap: float,
    limit: float,
    reason: Message,
    advice: Message,
    audit: Audit,
) -> Check:
    name, places = first.entry.point.name, [other.entry, first.entry]
    check = audit.by_limit("duplicate_point", name, gap, limit, reason, places)
    if check.status == "fail":
        check.suspect, check.suggestion = name, advice
    return check
