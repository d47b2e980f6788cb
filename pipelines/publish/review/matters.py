"""All that waits for a person: failed checks, rejected rows and unconfirmed systems."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import pyarrow as pa

from pipelines.errors import FestpunktError
from pipelines.publish.report import findings
from pipelines.publish.report.page import IS_UNCONFIRMED_SYSTEM, WORST_FAILURES, Page
from pipelines.stages.audit import Acceptances
from pipelines.store import sql
from pipelines.store.sql import Row
from schemas.base import Strict
from schemas.decisions import Decision
from schemas.message import Message, term

PAGE_SIZE = 200
_UNCONFIRMED = f"from checks where {IS_UNCONFIRMED_SYSTEM}"
# A rejected row has no id of its own. Several may share a line, as the points of one XML line do.
_TABLE = """create or replace temp table matters as
select row_number() over (order by tier, rank, file, line) as place, * exclude (tier, rank) from (
    select if(c.kind = 'system', 2, 0) as tier, g.rank, c.check_id as id, g.check_ids, c.kind,
        c.district, c.file, c.line,
        concat_ws(' ', c.subject, c.suspect, c.file, c.suggestion) as words
    from groups g join checks c on c.check_id = g.check_ids[1]
    union all
    select 1, 0, concat(r.file, ':', r.line), [], 'rejected', min(s.district), r.file, r.line,
        concat_ws(' ', r.file, min(r.text), min(r.reason))
    from rejected r left join sources s using (file) group by r.file, r.line)"""


class Filter(Strict):
    """An empty field lets all pass."""

    kind: str = ""
    district: str = ""
    text: str = ""
    shown: int = PAGE_SIZE


@dataclass(frozen=True)
class Matter:
    """One finding: the `checks` that fail for one cause, or else a line's `rejections`."""

    id: str
    kind: str
    file: str | None
    line: int | None
    checks: Sequence[Row]
    rejections: Sequence[Row]
    suspected: Sequence[Row]

    def title(self, page: Page) -> str:
        if not self.checks:
            return page.say(term("review", "rejected" if self.line else "refused"))
        return page.check_title(self.checks[0])

    def lines(self) -> set[tuple[str | None, int | None]]:
        """Return all lines that it rests on."""
        own = {(c["file"], line) for c in self.checks for line in c["lines"] or ()}
        return own | {(self.file, self.line), *((r["file"], r["line"]) for r in self.suspected)}

    def settled_by(self, decisions: Iterable[Decision]) -> list[Decision]:
        """Return those of the decisions that accept it, or change one of its lines."""
        lines, keys = self.lines(), ("kind", "subject", "file", "line", "value")

        def settles(decision: Decision) -> bool:
            if decision.action != "accept":
                return (decision.file, decision.line) in lines
            acceptance = Acceptances([decision])
            return any(acceptance.matching(*(c[key] for key in keys)) for c in self.checks)

        return list(filter(settles, decisions))


class Matters:
    """The worst come first, in the order of the report."""

    def __init__(self, page: Page) -> None:
        self._rows = page.rows
        checks = page.rows(WORST_FAILURES)
        groups = [*findings.by_cause(checks), *([own] for own in page.rows(_UNCONFIRMED))]
        ids = pa.array([[c["check_id"] for c in own] for own in groups], pa.list_(pa.string()))
        ranks = pa.array(range(len(ids)), pa.int64())
        sql.add_table(page.connection, "groups", pa.table({"rank": ranks, "check_ids": ids}))
        page.connection.execute(_TABLE)

    def counts(self, column: str) -> dict[str, int]:
        """Count them by `kind` or by `district`."""
        query = f"""select {column} as own, count(*) as members from matters where {column} != ''
            group by all order by min(place)"""
        return {row["own"]: row["members"] for row in self._rows(query)}

    def listed(self, wanted: Filter) -> tuple[list[Matter], int]:
        """Return the first that pass a filter, and how many do."""
        query = """select *, count(*) over () as total from matters
            where $1 in ('', kind) and $2 in ('', coalesce(district, ''))
                and contains(lower(words), lower($3))
            order by place limit $4"""
        rows = self._rows(query, wanted.kind, wanted.district, wanted.text, max(wanted.shown, 1))
        return self._whole(rows), rows[0]["total"] if rows else 0

    def __getitem__(self, key: str) -> Matter:
        if not (rows := self._rows("from matters where id = $1", key)):
            raise FestpunktError(Message("review_gone"))
        return self._whole(rows)[0]

    def _whole(self, rows: Sequence[Row]) -> list[Matter]:
        ids = [key for row in rows for key in row["check_ids"]]
        among = "where check_id in (select unnest($1::text[]))"
        checks = {row["check_id"]: row for row in self._rows(f"from checks {among}", ids)}
        suspected = _by("check_id", self._rows(f"from suspected {among} order by is_rival", ids))
        query = """select *, concat(file, ':', line) as id from rejected
            where id in (select unnest($1::text[]))"""
        rejected = _by("id", self._rows(query, [row["id"] for row in rows]))
        return [
            Matter(
                **{key: row[key] for key in ("id", "kind", "file", "line")},
                checks=[checks[key] for key in row["check_ids"]],
                rejections=rejected.get(row["id"], []),
                suspected=suspected.get(row["id"], []),
            )
            for row in rows
        ]


def _by(column: str, rows: Iterable[Row]) -> dict[str, list[Row]]:
    found: dict[str, list[Row]] = {}
    for row in rows:
        found.setdefault(row[column], []).append(row)
    return found
