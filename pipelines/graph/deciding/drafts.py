"""From what a person has chosen to decisions that fit the sources as they now stand."""

import datetime
import math
import re
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import accumulate, zip_longest
from typing import Any, NamedTuple

from pipelines import settings
from pipelines.errors import FestpunktError, RefusedFileError, closest, place
from pipelines.publish.trail.records import Records
from pipelines.readers import Reading, read_points
from pipelines.readers.decisions import corrected, quoted_spans
from pipelines.stages.audit import Acceptances
from pipelines.store.sql import Row
from schemas.base import Strict
from schemas.decisions import Action, Decision
from schemas.message import Message

_WORD = re.compile(r"[^;\t|\s\"<>=]+|.")
_LONGEST_QUOTE = 200


class Change(Strict):
    """A text of a line, and what is to stand in its place. Without `was`, the whole line."""

    file: str
    line: int
    was: str | None = None
    now: str | None = None


class Signer(NamedTuple):
    name: str
    reason: str


def check_of(records: Records, check_id: str) -> Row:
    if found := records.rows("from checks where check_id = $1", check_id):
        return found[0]
    failed = records.rows("select check_id from checks where status = 'fail' limit 5000")
    hint = closest(check_id, (row["check_id"] for row in failed))
    run = records.run.manifest.number
    raise FestpunktError(Message("decide_no_check", id=check_id, run=run, hint=hint))


class Drafts:
    """`recorded` are the decisions so far, also those that no run has seen yet."""

    def __init__(self, records: Records, recorded: Sequence[Decision], signer: Signer) -> None:
        self._records, self._recorded, self._signer = records, list(recorded), signer

    def of(
        self, action: Action, check_ids: Sequence[str], changes: Sequence[Change]
    ) -> list[Decision]:
        if action == "accept":
            return [self._acceptance(check_of(self._records, check_id)) for check_id in check_ids]
        if not changes:
            raise FestpunktError(Message("decide_needs_line"))
        count = len(self._recorded)
        for change in changes:  # each sees what those before it have made of its line
            draft = self._correction if action == "correct" else self._exclusion
            self._recorded.append(draft(change))
        return self._recorded[count:]

    def _acceptance(self, check: Row) -> Decision:
        is_open = check["status"] == "fail" or check["kind"] == "system"
        if check["status"] == "pass" or not is_open or check["kind"] == "stale_decision":
            raise FestpunktError(Message("decide_nothing_to_accept", id=check["check_id"]))
        about = {key: check[key] for key in ("kind", "subject", "file", "line", "value")}
        if Acceptances(self._recorded).matching(**about):
            raise FestpunktError(Message("decide_accepted_already", id=check["check_id"]))
        seen = {row["decision_id"] for row in self._records.rows("from decisions")}
        for other in (d for d in self._recorded if d.decision_id not in seen):
            if (
                other.action != "accept"
                and other.file == check["file"]
                and other.line in check["lines"]
            ):
                where = place(check["file"], other.line)
                raise FestpunktError(Message("decide_line_decided", place=where))
        size = check["value"] or 0.0
        value = round(size, 4) if math.isfinite(size) else size
        return self._decision(action="accept", **about | {"value": value})

    def _exclusion(self, change: Change) -> Decision:
        """The whole line is quoted. In XML it may hold several elements, and `was` says which."""
        line = self._line(change).strip()
        text = change.was if _is_xml(line) and change.was else line
        # A part of a number would not be found.
        quote = text if len(text) <= _LONGEST_QUOTE else text[:_LONGEST_QUOTE].rstrip("0123456789")
        decision = self._decision(action="exclude", file=change.file, line=change.line, was=quote)
        if _is_xml(line) and not self._takes_effect(decision, change.file):
            where = place(change.file, change.line)
            raise FestpunktError(Message("decide_no_single_element", place=where))
        return decision

    def _takes_effect(self, decision: Decision, file: str) -> bool:
        earlier = (d for d in self._recorded if d.file == file and d.action != "accept")
        reading = Reading(replace(self._records.run.source(file), decisions=(*earlier, decision)))
        with suppress(RefusedFileError):
            deque(read_points(reading), maxlen=0)
        return decision.decision_id in reading.applied

    def _correction(self, change: Change) -> Decision:
        text, where = self._line(change), place(change.file, change.line)
        if change.now is None:
            raise FestpunktError(Message("decide_needs_now", place=where))
        start, end = self._span(change, text)
        new = text[:start] + change.now + text[end:]
        if new == text:
            raise FestpunktError(Message("decide_no_change", place=where))
        for was, now in _quotes(text, new, start, end):
            decision = self._decision(
                action="correct", file=change.file, line=change.line, was=was, now=now
            )
            if corrected(text, decision) == new:
                return decision
        raise AssertionError("a whole line stands exactly once in itself")

    def _line(self, change: Change) -> str:
        run, where = self._records.run, place(change.file, change.line)
        if change.file not in run.manifest.inputs:
            hint = closest(change.file, run.manifest.inputs)
            raise FestpunktError(Message("decide_no_file", file=change.file, hint=hint))
        excluded = ((d.file, d.line) for d in self._recorded if d.action == "exclude")
        if (change.file, change.line) in excluded:
            raise FestpunktError(Message("decide_excluded_already", place=where))
        lines = run.lines(change.file, change.line, change.line, self._recorded)
        if not (text := lines.get(change.line, "")).strip():
            raise FestpunktError(Message("decide_no_line", place=where))
        if change.was and not quoted_spans(text, change.was):
            quote = text[:_LONGEST_QUOTE]
            raise FestpunktError(
                Message("decide_not_in_line", place=where, was=change.was, text=quote)
            )
        return text

    def _span(self, change: Change, text: str) -> tuple[int, int]:
        """A text must stand only once in its line, but a suspected value of a table is the first.

        A line of XML may hold several points, and the first such text be another's.
        """
        if not change.was:
            return 0, len(text)
        first, *others = quoted_spans(text, change.was)
        query = "from suspected where (file, line, was) = ($1, $2, $3)"
        is_suspected = self._records.rows(query, change.file, change.line, change.was)
        if others and (_is_xml(text) or not is_suspected):
            where = place(change.file, change.line)
            raise FestpunktError(Message("decide_twice_in_line", place=where, was=change.was))
        return first

    def _decision(self, **values: Any) -> Decision:
        name, reason = self._signer.name.strip(), self._signer.reason.strip()
        if not (name and reason):
            raise FestpunktError(Message("decide_unsigned"))
        signature = {"name": name, "reason": reason, "date": datetime.date.today()}
        return settings.validate(Decision, values | signature, Message("decide_new_decision"))


def _is_xml(line: str) -> bool:
    return line.lstrip().startswith("<")


def _quotes(old: str, new: str, start: int, end: int) -> Iterator[tuple[str, str]]:
    """Yield ever longer `was` and `now` around a change, up to the whole line.

    The first is the text from `start` to `end`, or of a whole line only the words that differ.
    """
    words = _WORD.findall(old)
    cuts = [0, *accumulate(map(len, words))]
    if old[start:end].strip() == old.strip():
        same_start = _common_length(old, new)
        same_end = _common_length(old[same_start:][::-1], new[same_start:][::-1])
        start = max(cut for cut in cuts if cut <= same_start)
        end = min(cut for cut in cuts if cut >= len(old) - same_end)
    before, after = [cut for cut in reversed(cuts) if cut < start], [c for c in cuts if c > end]
    for first, last in [(start, end), *zip_longest(before, after)]:
        first, last = first or 0, last or len(old)
        if old[first:last].strip():
            yield old[first:last], new[first : len(new) - (len(old) - last)]


def _common_length(first: str, second: str) -> int:
    differing = (k for k, (a, b) in enumerate(zip(first, second, strict=False)) if a != b)
    return next(differing, min(len(first), len(second)))
