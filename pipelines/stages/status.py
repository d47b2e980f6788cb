"""The status stage. It alone says what is `ok`, `unchecked` or `flagged`.

An item is flagged if a failed check that nobody has accepted reaches it along the edges. Otherwise
it is `ok` if a list gives it or it is confirmed, and `unchecked` if not. A point with a position
and a height is `ok` only if both are.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from geodcore.arrays import Ints
from pipelines.stages.audit import Acceptances, Audit, Place, Relation
from pipelines.stages.items import (
    ENTRY_COLUMNS,
    Entry,
    Item,
    conversion_under,
    named,
    reached,
    whereabouts,
)
from pipelines.stages.listing import is_given
from schemas.decisions import Decision
from schemas.message import Message
from schemas.summary import PointCounts
from schemas.tables import CHECKS, DECISIONS, PARCELS, POINTS

Status: TypeAlias = Literal["ok", "unchecked", "flagged"]
_MOST_CAUSES = 12


@dataclass(frozen=True)
class Statuses:
    """`causes` gives each flagged item the ids of the failed checks that reach it."""

    causes: Mapping[Item, Sequence[str]] = field(default_factory=dict)
    confirmed: Collection[Item] = frozenset()

    def is_flagged(self, item: Item) -> bool:
        return item in self.causes

    def touch(self, files: Iterable[str]) -> bool:
        """Tell whether anything is known here about a point of these files."""
        return any(file in self._touched for file in files)

    def mark_points(self, points: pa.Table) -> pa.Table:
        """Return the points with `status` and `flagged_by`."""
        status = pc.if_else(is_given(points), "ok", "unchecked")
        rows = self._touched_rows(points)
        if not len(rows):
            return POINTS.with_columns(points, status=status)
        statuses, check_ids = status.to_pylist(), points["check_ids"].to_pylist()
        flagged_by: list[list[str] | None] = [None] * len(points)
        touched = points.select([*ENTRY_COLUMNS, "easting", "height", "check_ids"]).take(rows)
        for k, row in zip(rows, touched.to_pylist(), strict=True):
            conversion = [] if row["easting"] is None else [named("conversion", row["file"])]
            if causes := self._causes_of([*_own_items(row), *conversion]):
                statuses[k], flagged_by[k] = "flagged", causes
                check_ids[k] = list(dict.fromkeys([*(row["check_ids"] or ()), *causes]))
            elif all(item in self.confirmed for item in _own_items(row)):
                statuses[k] = "ok"
        return POINTS.with_columns(
            points, status=statuses, flagged_by=flagged_by, check_ids=check_ids
        )

    def mark_parcels(self, parcels: pa.Table) -> pa.Table:
        items = [named("parcel", key) for key in parcels["parcel_id"].to_pylist()]
        statuses: list[Status] = [
            "flagged" if item in self.causes else "ok" if item in self.confirmed else "unchecked"
            for item in items
        ]
        flagged_by = [self._causes_of([item]) or None for item in items]
        return PARCELS.with_columns(parcels, status=statuses, flagged_by=flagged_by)

    def open_gaps(self, gaps: pa.Table) -> pa.Table:
        """Return the table `unchecked`: the last word on each item that has stayed so."""
        items = gaps["item"].to_pylist()
        rows = {
            item: k
            for k, item in enumerate(items)
            if item not in self.confirmed and item not in self.causes
        }
        return gaps.take(pa.array(sorted(rows.values()), pa.int64())).drop_columns("item")

    def _causes_of(self, items: Iterable[Item]) -> list[str]:
        causes = (cause for item in items for cause in self.causes.get(item, ()))
        return list(dict.fromkeys(causes))[:_MOST_CAUSES]

    @cached_property
    def _touched(self) -> dict[str, set[str | None]]:
        """For each file, the points that are flagged or confirmed. None stands for all of them."""
        touched: dict[str, set[str | None]] = {}
        for file, point in filter(None, map(whereabouts, (*self.causes, *self.confirmed))):
            touched.setdefault(file, set()).add(point)
        return touched

    def _touched_rows(self, points: pa.Table) -> Ints:
        """Most rows of a large list are untouched, and need not be looked at one by one."""
        files = pc.unique(points["file"]).to_pylist() if self._touched else ()
        names = {name for file in files for name in self._touched.get(file, ())}
        if None in names:
            return np.arange(len(points))
        return np.flatnonzero(
            pc.is_in(points["point"], pa.array(names, pa.string())) if names else ()
        )


def as_stated(points: pa.Table) -> pa.Table:
    """Return points as `read` shows them. It computes nothing, so it takes the file at its word."""
    return POINTS.with_columns(points, status="ok")


def _own_items(row: Mapping[str, Any]) -> list[Item]:
    entry = Entry.of(row)
    position = [] if row["easting"] is None else [entry.position]
    return position + ([] if row["height"] is None else [entry.height])


def accept(checks: pa.Table, decisions: Sequence[Decision]) -> tuple[pa.Table, set[str]]:
    """Return the checks with `accepted` filled in, and the ids of the decisions that took effect.

    A person can accept a failure, or vouch for a system that no identical point confirms.
    """
    acceptances, applied = Acceptances(decisions), set[str]()
    unconfirmed = pc.and_(
        pc.equal(checks["kind"], "system"), pc.equal(checks["status"], "unchecked")
    )
    rows = np.flatnonzero(pc.or_(pc.equal(checks["status"], "fail"), unconfirmed))
    accepted: list[str | None] = [None] * len(checks)
    open_checks = checks.select(["kind", "subject", "file", "line", "value"]).take(rows).to_pylist()
    for k, check in zip(rows, open_checks, strict=True):
        if matching := acceptances.matching(**check):
            accepted[k] = matching[0]
            applied.update(matching)
    return CHECKS.with_columns(checks, accepted=accepted), applied


def derive(checks: pa.Table, edges: pa.Table) -> Statuses:
    """Follow each open failure to all that rests on it. `checks` come from `accept`."""
    is_accepted = pc.is_valid(checks["accepted"])
    failed = checks.filter(pc.and_not(pc.equal(checks["status"], "fail"), is_accepted))
    passed = checks.filter(pc.or_(pc.equal(checks["status"], "pass"), is_accepted))
    passed_items = pa.array(
        [named("check", c) for c in passed["check_id"].to_pylist()], pa.string()
    )
    confirmations = _related(edges, "is confirmed by")
    holds = pc.or_kleene(
        pc.is_null(confirmations["basis"]), pc.is_in(confirmations["basis"], passed_items)
    )
    confirmed = confirmations["item"].filter(holds).combine_chunks()
    needs = _related(edges, "needs")
    lacking = needs["item"].filter(pc.invert(pc.is_in(needs["basis"], confirmed)))
    causes: dict[Item, list[str]] = {}
    dependents = _dependents(_related(edges, "rests on")) if len(failed) else {}

    def has_room(item: Item) -> bool:
        """All that rests on a full item is full too, so many failures cost no more than a few."""
        return len(causes.get(item, ())) < _MOST_CAUSES

    for check_id in dict.fromkeys(failed["check_id"].to_pylist()):
        for item in reached([named("check", check_id)], dependents, has_room):
            causes.setdefault(item, []).append(check_id)
    return Statuses(causes, set(confirmed.to_pylist()) - set(lacking.to_pylist()))


def _related(edges: pa.Table, relation: Relation) -> pa.Table:
    return edges.filter(pc.equal(edges["relation"], relation))


def _dependents(edges: pa.Table) -> dict[Item, list[Item]]:
    dependents: dict[Item, list[Item]] = defaultdict(list)
    for item, basis in zip(edges["item"].to_pylist(), edges["basis"].to_pylist(), strict=True):
        dependents[basis].append(item)
    for basis in list(dependents):
        if conversion := conversion_under(basis):
            dependents[conversion].append(basis)
    return dependents


def count_points(points: pa.Table) -> PointCounts:
    def count(marks: pa.Array) -> int:
        return int(pc.sum(marks).as_py() or 0)

    return PointCounts(
        points=len(points),
        flagged_points=count(pc.equal(points["status"], "flagged")),
        unchecked_points=count(pc.equal(points["status"], "unchecked")),
        points_outside_control=count(points["outside_control"]),
    )


def list_decisions(
    decisions: Sequence[Decision], applied: Collection[str], file: str, audit: Audit
) -> pa.Table:
    """Return the table `decisions`. One that no longer matches anything is a failed check."""
    for decision in (d for d in decisions if d.decision_id not in applied):
        if decision.action == "accept":
            subject = Message(
                "stale_subject", kind=decision.kind or "", name=decision.subject or ""
            )
            advice = Message("stale_acceptance", value=decision.value or 0.0)
        else:
            subject = Message("file_and_line", file=decision.file or "", line=decision.line or 0)
            advice = Message("stale_correction", was=decision.was or "")
        audit.fail("stale_decision", subject, advice, [Place(file)])
    return DECISIONS.from_rows(
        d.model_dump(mode="json")
        | {"decision_id": d.decision_id, "applied": d.decision_id in applied}
        for d in decisions
    )
