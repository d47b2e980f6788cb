"""The verdict on a run or a single command, with the counts, findings and notes behind it."""

import heapq
import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import pyarrow as pa
import pyarrow.compute as pc

from pipelines.errors import place
from schemas.message import Message, Text
from schemas.parts import NOT_DATA, ReadPart
from schemas.summary import AdjustmentSummary, PointCounts, Summary

Verdict: TypeAlias = Literal["passed", "incomplete", "findings"]
_MOST_LISTED = 100


@dataclass(frozen=True)
class Evidence:
    """All that a verdict goes by. `rejected` comes in batches, since it may be long."""

    sources: Sequence[ReadPart]
    points: PointCounts
    observations: int
    parcel_statuses: Sequence[str]
    checks: pa.Table
    rejected: Iterable[pa.Table]
    notes: Iterable[Text]
    adjustments: Sequence[AdjustmentSummary]
    needs_a_check: bool
    """False for `read`, which only says whether a file could be understood."""


@dataclass(frozen=True)
class VerdictCounts:
    """The counts that decide a verdict, of a run or of one district."""

    findings: int
    """Rejected rows, and failed checks that nobody has accepted."""
    results: int
    """Checks that have passed, failed or been accepted."""
    unchecked_points: int
    unchecked_parcels: int
    unconfirmed_lists: Sequence[str]
    needs_a_check: bool = True


def summarise(evidence: Evidence) -> Summary:
    """An unchecked check does not count by itself, since a rule need not limit everything."""
    open_checks = evidence.checks.filter(pc.is_null(evidence.checks["accepted"]))
    outcomes = Counter(open_checks["status"].to_pylist())
    parcels = Counter(evidence.parcel_statuses)
    failed = open_checks.filter(pc.equal(open_checks["status"], "fail")).to_pylist()
    rejected_count, rejected = _first_rejected(evidence.rejected)
    unchecked = open_checks.filter(pc.equal(open_checks["status"], "unchecked"))
    lists = unchecked.filter(pc.equal(unchecked["kind"], "system"))
    tally = VerdictCounts(
        findings=len(failed) + rejected_count,
        results=len(evidence.checks) - len(unchecked),
        unchecked_points=evidence.points.unchecked_points,
        unchecked_parcels=parcels["unchecked"],
        unconfirmed_lists=lists["file"].to_pylist(),
        needs_a_check=evidence.needs_a_check,
    )
    verdict, missing = judge(tally)
    worst = heapq.nsmallest(_MOST_LISTED, failed, _worst_first)
    return Summary(
        verdict=verdict,
        **evidence.points.model_dump(),
        observations=evidence.observations,
        parcels=parcels.total(),
        flagged_parcels=parcels["flagged"],
        unchecked_parcels=parcels["unchecked"],
        checks_passed=outcomes["pass"],
        checks_failed=outcomes["fail"],
        checks_accepted=len(evidence.checks) - len(open_checks),
        checks_unchecked=outcomes["unchecked"],
        rejected=rejected_count,
        sources=len(evidence.sources),
        not_data=tuple(source.file for source in evidence.sources if source.content == NOT_DATA),
        findings=(*map(describe_failure, worst), *map(describe_rejection, rejected)),
        missing=missing,
        notes=list_notes(evidence.notes, evidence.sources),
        adjustments=tuple(evidence.adjustments),
    )


def judge(tally: VerdictCounts) -> tuple[Verdict, tuple[Message, ...]]:
    """Return the verdict, and what keeps it from `passed` even if every finding is cleared."""
    missing = tuple(_missing(tally))
    return "findings" if tally.findings else "incomplete" if missing else "passed", missing


def _missing(tally: VerdictCounts) -> Iterator[Message]:
    if points := tally.unchecked_points:
        yield Message("missing_point_checks", count=points)
    if parcels := tally.unchecked_parcels:
        yield Message("missing_parcel_checks", count=parcels)
    if lists := tally.unconfirmed_lists:
        yield Message("missing_system_checks", count=len(lists), first=lists[0])
    if tally.needs_a_check and not (tally.results or points or parcels or lists):
        yield Message("missing_any_check")


def list_notes(notes: Iterable[Text], sources: Sequence[ReadPart]) -> tuple[Text, ...]:
    return tuple(dict.fromkeys([*notes, *_assumptions(sources)]))[:_MOST_LISTED]


def _worst_first(check: Mapping[str, Any]) -> tuple[float, str, int, str]:
    """A fault that has no size goes before all that can be set against a limit."""
    has_size = check["value"] is not None and check["limit"]
    share = abs(check["value"]) / check["limit"] if has_size else math.inf
    return -share, check["file"] or "", check["line"] or 0, check["kind"]


def _first_rejected(batches: Iterable[pa.Table]) -> tuple[int, list[dict[str, Any]]]:
    """Return the number of rejected rows, and the first ones. Whole files go before single rows."""
    count, first = 0, list[dict[str, Any]]()
    for batch in batches:
        count += len(batch)
        in_order = batch.sort_by([("file", "ascending"), ("line", "ascending")])
        first += in_order[:_MOST_LISTED].to_pylist()
        first.sort(key=lambda row: (row["line"] is not None, row["file"], row["line"] or 0))
        del first[_MOST_LISTED:]
    return count, first


def _assumptions(sources: Sequence[ReadPart]) -> Iterator[Message]:
    """Yield what the readers assumed, once for all the files that it holds for."""
    files: dict[Message, list[str]] = defaultdict(list)
    for source in sources:
        for note in source.detected:
            if note.is_assumption:
                files[note].append(source.file)
    for note in sorted(files, key=str):
        if len(files[note]) == 1:
            yield Message("note_on_file", file=files[note][0], note=note)
        else:
            yield Message("note_on_files", count=len(files[note]), note=note)


def describe_failure(check: Mapping[str, Any]) -> str:
    """Return one line for the terminal and for summary.json, which are both English."""
    value, limit = check["value"], check["limit"]
    size = "" if value is None else f" with {value:.4f} {check['unit'] or ''}".rstrip()
    size += "" if limit is None else f" against a limit of {limit:.4f}"
    cause = f": {check['suggestion']}" if check["suggestion"] else ""
    where = place(check["file"], check["line"])
    return f"{where}: {check['kind']} of {check['subject']} failed{size}{cause}"


def describe_rejection(row: Mapping[str, Any]) -> str:
    text = f" [{row['text'][:120].strip()}]" if row["text"] else ""
    return f"{place(row['file'], row['line'])}: {row['reason']}{text}"
