"""One point with several entries: listed twice, or surveyed again (Nachmessung)."""

from collections import defaultdict
from collections.abc import Callable, Collection, Container, Iterable, Mapping, Sequence
from itertools import chain, pairwise, product
from math import hypot, inf
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from pipelines.stages import coordinates
from pipelines.stages.audit import Audit, Check, Place
from pipelines.stages.items import ENTRY_COLUMNS, Entry, Item, named
from pipelines.stages.known import is_older
from pipelines.stages.limits import USUAL_SIGHT_M
from pipelines.stages.listing import SAME_POINT_M, is_given
from pipelines.stages.status import Statuses
from pipelines.stages.suspects import blame
from schemas.identity import Locality, PointId
from schemas.message import Message

_WEIGHTS = np.random.default_rng(0).integers(2**64, size=64, dtype=np.uint64)
_SEPARATOR = "\0"
_CONFIRMS_M, _BESIDE_M, _OTHER_FRAME_M = 1.0, 10.0, 100.0


class _Value(NamedTuple):
    """What one entry says of its point. `is_tied` means that it went through a tie."""

    entry: Entry
    easting: float | None
    northing: float
    height: float | None
    accuracy: float
    way: str | None
    is_given: bool
    is_tied: bool
    date: str | None
    is_again: bool
    """A survey has determined it although it was known."""


class History(NamedTuple):
    """What is needed to compare surveys. `audit_under` gives the audit with a file's rule.

    `ways` has the same value for all routes that convert alike, so that their errors cancel.
    `own_frames` gives each file of a survey on no known point all the files of that survey.
    """

    resurveyed: Container[str]
    statuses: Callable[[], Statuses]
    audit_under: Callable[[str], Audit]
    ways: Mapping[str, str]
    starting_points: Callable[[], pa.Table]
    own_frames: Mapping[str, Sequence[str]]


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
    sums = np.concatenate([np.zeros(1, np.uint64), np.cumsum(_WEIGHTS[places % 64] * text)])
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
        surveys = _by_survey(positions if originals else known[:1] + positions)
        for values in surveys:
            _compare_positions(point, values, audit)
        if len(surveys) > 1:  # what has failed already would only take the other with it
            is_flagged = history.statuses().is_flagged
            sound = [values for values in surveys if not is_flagged(values[0].entry.position)]
            for k, (earlier, later) in enumerate(pairwise(sound)):
                check = _compare_surveys(point, earlier, later, history)
                for value in chain(*sound[:k]):  # else the oldest place would become current
                    audit.subject_to(value.entry.position, [check])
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


def _check_blank_sections(listed: Mapping[PointId, list[_Value]], audit: Audit) -> None:
    """A number without a section that fits several is its own point, unless it lies beside one."""
    for point, values in listed.items():
        blanks = listed.get(point._replace(section=""), []) if point.section else []
        for blank, value in product(blanks, values[:1]):
            is_located = blank.easting is not None and value.easting is not None
            if is_located and SAME_POINT_M < _gap(blank, value) < _BESIDE_M:
                advice = Message("section_missing", section=point.section, gap=_gap(blank, value))
                check = audit.fail(
                    "duplicate_point", point.name, advice, [blank.entry, value.entry]
                )
                _attach(point, [check], (blank.entry.position, value.entry.position), audit)


def _by_point(points: pa.Table, history: History) -> dict[PointId, list[_Value]]:
    """A control file's entry counts for the point that a survey took it for."""
    columns = [*ENTRY_COLUMNS, "easting", "northing", "height", "accuracy_m", "conversion", "date"]
    taken = [name for name in points.column_names if name.startswith("taken_")]
    rows = points.select([*columns, "outside_control", *taken])
    rows = rows.append_column("is_given", is_given(points))
    values: dict[PointId, list[_Value]] = defaultdict(list)
    for row in rows.sort_by([("file", "ascending"), ("line", "ascending")]).to_pylist():
        value = _Value(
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


def _without_blank_sections(sides: Sequence[dict[PointId, list[_Value]]]) -> list[PointId]:
    """Give a number without a section to the one section that has it too, and return all points."""
    namesakes = defaultdict(set)
    for point in (point for side in sides for point in side if point.section):
        namesakes[point._replace(section="")].add(point)
    for blank, (point, *others) in namesakes.items():
        for side in () if others else sides:
            side[point] += side.pop(blank, [])
    return sorted({point for side in sides for point in side})


def _by_survey(values: Sequence[_Value]) -> list[list[_Value]]:
    """Part the entries that are of different times, the earliest first."""
    surveys: list[list[_Value]] = []
    for value in sorted(values, key=lambda value: value.is_again):
        alike = (
            own
            for own in surveys
            if not (is_older(own[0].date, value.date) or is_older(value.date, own[0].date))
        )
        if not value.is_again and (found := next(alike, None)):
            found.append(value)
        else:
            surveys.append([value])
    is_dated = all(own[0].date for own in surveys)
    return sorted(surveys, key=lambda own: own[0].date or "") if is_dated else surveys


def _compare_surveys(
    point: PointId, earlier: Sequence[_Value], later: Sequence[_Value], history: History
) -> Check:
    """The later survey's rule holds, or the earlier one's if only that has a limit for this."""
    old, new = earlier[0], later[0]
    audits = [history.audit_under(value.entry.file) for value in (new, old)]
    audit = next((own for own in audits if own.rule.position or own.rule.length), audits[0])
    gap, places = _gap(old, new), [new.entry, old.entry]
    if (allowed := _conversion_error(old, new)) > 0:
        limit = audit.bound("position", USUAL_SIGHT_M, against_coordinates=True) + allowed
        reason = Message("resurvey_across_limit")
        check = audit.by_limit("resurvey", point.name, gap, limit, reason, places)
    else:
        check = audit.by_rule(
            "resurvey",
            "position",
            point.name,
            gap,
            places,
            s=USUAL_SIGHT_M,
            against_coordinates=True,
        )
    check.locality = point.locality
    if check.status == "fail":
        confirmed = history.statuses().confirmed
        if all(value.is_given or value.entry.position in confirmed for value in (old, new)):
            check.suspect = point.name  # else one slip in a reading would do as well
        check.suggestion = (
            Message("resurvey_differs", file=old.entry.file, line=old.entry.line)
            if old.date and new.date
            else Message("resurvey_differs_undated", file=old.entry.file, line=old.entry.line)
        )
        for value in (old, new) if gap > _OTHER_FRAME_M else ():
            if files := history.own_frames.get(value.entry.file):
                check.suspect, check.suggestion = None, Message("own_frame", file=value.entry.file)
                for file in files:
                    audit.subject_to(named("conversion", file), [check])
        _check_order(point, earlier, later, history.starting_points(), audit)
    items = [value.entry.position for value in (*earlier, *later)]
    for item in items:
        audit.subject_to(item, [check])
    # Two lists say nothing new, and a survey is repeated only from points that are confirmed.
    # Whoever accepts a failure vouches for both entries, so that the later one becomes current.
    is_strict = (check.limit or check.bound or inf) <= _CONFIRMS_M
    if is_strict and (old.is_again or new.is_again):
        audit.confirm(items, check if check.status == "fail" else None)
    return check


def _check_order(
    point: PointId,
    earlier: Sequence[_Value],
    later: Sequence[_Value],
    starts: pa.Table,
    audit: Audit,
) -> None:
    """Fail each survey that has built on a moved mark's place from the wrong side of the move."""
    old, new = earlier[0], later[0]
    for value in (*earlier, *later):
        for survey in starts.filter(pc.field("item") == value.entry.position).to_pylist():
            is_after = is_older(new.date, survey["date"])
            is_between = is_older(old.date, survey["date"]) and is_older(survey["date"], new.date)
            if is_after if value in earlier else is_between:
                right = new if is_after else old
                advice = Message(
                    "built_out_of_order", taken=value.entry.file, right=right.entry.file
                )
                check = audit.fail("survey_order", point.name, advice, [Place(survey["file"])])
                _attach(point, [check], [value.entry.position], audit)


def _gap(first: _Value, other: _Value) -> float:
    return hypot((other.easting or 0) - (first.easting or 0), other.northing - first.northing)


def _conversion_error(first: _Value, other: _Value) -> float:
    """Return how far apart two sound entries may be published if they took different routes."""
    return 3 * (other.way != first.way) * hypot(first.accuracy, other.accuracy)


def _compare_positions(point: PointId, values: Sequence[_Value], audit: Audit) -> None:
    """Nothing says which entry is right, so a contradiction flags them all."""
    checks = []
    for other in values[1:]:
        first = values[0]
        gap, limit = _gap(first, other), SAME_POINT_M + _conversion_error(first, other)
        advice = Message("another_position", file=first.entry.file, line=first.entry.line)
        checks.append(
            _check(first, other, gap, limit, Message("same_position_limit"), advice, audit)
        )
    _attach(point, checks, (value.entry.position for value in values), audit)


def _compare_heights(point: PointId, values: Sequence[_Value], audit: Audit) -> None:
    checks = []
    for other in values[1:]:
        first = values[0]
        gap = (other.height or 0) - (first.height or 0)
        if gap == 0 and not (first.is_given and other.is_given):
            continue  # a computed point repeats the height that was known for it
        advice = Message("another_height", file=first.entry.file, line=first.entry.line)
        reason = Message("same_height_limit")
        checks.append(_check(first, other, abs(gap), SAME_POINT_M, reason, advice, audit))
    _attach(point, checks, (value.entry.height for value in values), audit)


def _attach(point: PointId, checks: Sequence[Check], items: Iterable[Item], audit: Audit) -> None:
    for check in checks:
        check.locality = point.locality
    for item in items:
        audit.subject_to(item, checks)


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
