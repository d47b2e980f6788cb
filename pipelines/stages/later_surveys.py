"""The entries of one point from different times (Nachmessung), and whether its mark has moved."""

from collections.abc import Callable, Container, Mapping, Sequence
from itertools import chain, pairwise
from math import hypot, inf
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from pipelines.stages.audit import Audit, Check, Place
from pipelines.stages.items import Entry, named
from pipelines.stages.known import is_older
from pipelines.stages.limits import USUAL_SIGHT_M
from pipelines.stages.status import Statuses
from schemas.identity import PointId
from schemas.message import Message

_CONFIRMS_M, _OTHER_FRAME_M = 1.0, 100.0


class EntryValue(NamedTuple):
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

    def gap(self, other: "EntryValue") -> float:
        return hypot((other.easting or 0) - (self.easting or 0), other.northing - self.northing)

    def conversion_error(self, other: "EntryValue") -> float:
        """Return how far apart two sound entries may be published if they took different routes."""
        return 3 * (other.way != self.way) * hypot(self.accuracy, other.accuracy)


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


def by_survey(values: Sequence[EntryValue]) -> list[list[EntryValue]]:
    """Part the entries that are of different times, the earliest first."""
    surveys: list[list[EntryValue]] = []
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


def compare_in_turn(
    point: PointId, surveys: Sequence[Sequence[EntryValue]], history: History, audit: Audit
) -> None:
    """Compare each survey with the one before it. A flagged one would only flag the other too."""
    if len(surveys) < 2:
        return
    is_flagged = history.statuses().is_flagged
    sound = [values for values in surveys if not is_flagged(values[0].entry.position)]
    for k, (earlier, later) in enumerate(pairwise(sound)):
        check = _compare_surveys(point, earlier, later, history)
        for value in chain(*sound[:k]):  # else the oldest place would become current
            audit.subject_to(value.entry.position, [check])


def _compare_surveys(
    point: PointId, earlier: Sequence[EntryValue], later: Sequence[EntryValue], history: History
) -> Check:
    """The later survey's rule holds, or the earlier one's if only that has a limit for this."""
    old, new = earlier[0], later[0]
    audits = [history.audit_under(value.entry.file) for value in (new, old)]
    audit = next((own for own in audits if own.rule.position or own.rule.length), audits[0])
    gap, places = old.gap(new), [new.entry, old.entry]
    if (allowed := old.conversion_error(new)) > 0:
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
        _explain_failure(check, old, new, history, audit)
        _check_order(point, earlier, later, history.starting_points(), audit)
    items = [value.entry.position for value in (*earlier, *later)]
    for item in items:
        audit.subject_to(item, [check])
    # Two lists say nothing new, and a survey is repeated only from points that are confirmed.
    # Whoever accepts a failure vouches for both entries, so that the later one becomes current.
    is_strict = (check.bound or inf) <= _CONFIRMS_M
    if is_strict and (old.is_again or new.is_again):
        audit.confirm(items, check if check.status == "fail" else None)
    return check


def _explain_failure(
    check: Check, old: EntryValue, new: EntryValue, history: History, audit: Audit
) -> None:
    confirmed = history.statuses().confirmed
    if all(value.is_given or value.entry.position in confirmed for value in (old, new)):
        check.suspect = old.entry.point.name  # else one slip in a reading would do as well
    check.suggestion = (
        Message("resurvey_differs", file=old.entry.file, line=old.entry.line)
        if old.date and new.date
        else Message("resurvey_differs_undated", file=old.entry.file, line=old.entry.line)
    )
    for value in (old, new) if old.gap(new) > _OTHER_FRAME_M else ():
        if files := history.own_frames.get(value.entry.file):
            check.suspect, check.suggestion = None, Message("own_frame", file=value.entry.file)
            for file in files:
                audit.subject_to(named("conversion", file), [check])


def _check_order(
    point: PointId,
    earlier: Sequence[EntryValue],
    later: Sequence[EntryValue],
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
                check.locality = point.locality
                audit.subject_to(value.entry.position, [check])
