"""What a reviewer must look at: failed checks, rejected rows and decisions."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from pipelines.publish.report.elements import Cell, Element, Finding
from pipelines.publish.report.page import OPEN_FAILURES, WORST_FAILURES, Page, Shown
from pipelines.store.sql import Row
from schemas.message import Message, Text, term
from schemas.table import worded

_MOST_FINDINGS = 40
_MOST_ROWS = 100
_MOST_QUOTED = 6
# A point counts once for a finding, however many entries it has and however many checks flag it.
_FLAGGED_COUNTS = """
with members as (select unnest($1::bigint[]) as finding, unnest($2::text[]) as check_id),
flagged as (
    select true as is_point, [district, section, point] as item, flagged_by
    from points where status = 'flagged'
    union all select false, [district, section, parcel], flagged_by
    from parcels where status = 'flagged')
select finding, count(distinct item) filter (is_point) as points,
    count(distinct item) filter (not is_point) as parcels
from (select item, is_point, unnest(flagged_by) as check_id from flagged)
join members using (check_id) group by finding"""


def failed_checks(page: Page) -> Iterator[Element]:
    checks = page.rows(f"{WORST_FAILURES} limit {_MOST_FINDINGS}")
    if not checks:
        return
    groups = by_cause(checks)
    flagged = _flagged(page, groups)
    for number, group in enumerate(groups, 1):
        found = _finding(page, group, flagged.get(number))
        yield replace(found, title=f"✗ {number}. {found.title}")
    yield from page.rest(len(checks), OPEN_FAILURES)


def by_cause(checks: Sequence[Row]) -> list[list[Row]]:
    """The closures of one traverse fail together, for one cause, so they make one finding."""
    groups: dict[tuple[str | None, ...], list[Row]] = {}
    for check in checks:
        checked = (check[c] for c in ("district", "section", "traverse_id", "subject", "file"))
        cause = check["suggestion"] or check["kind"]
        groups.setdefault((*checked, cause), []).append(check)
    return list(groups.values())


def _flagged(page: Page, groups: Sequence[Sequence[Row]]) -> dict[int, str]:
    """Say how many points and parcels each finding flags, by its number. Format 1 cannot tell."""
    numbers = [number for number, group in enumerate(groups, 1) for _ in group]
    check_ids = [check["check_id"] for group in groups for check in group]
    return {
        row["finding"]: ", ".join(map(page.say, _counted(row["points"], row["parcels"])))
        for row in page.rows(_FLAGGED_COUNTS, numbers, check_ids)
    }


def _counted(points: int, parcels: int) -> Iterator[Message]:
    if points == 1:
        yield Message("report_one_point")
    elif points:
        yield Message("report_many_points", count=points)
    if parcels == 1:
        yield Message("report_one_parcel")
    elif parcels:
        yield Message("report_many_parcels", count=parcels)


def finding(page: Page, group: Sequence[Row]) -> Finding:
    """Word one group of `by_cause`."""
    return _finding(page, group, _flagged(page, [group]).get(1))


def _finding(page: Page, group: Sequence[Row], flagged: str | None) -> Finding:
    first = group[0]
    facts: list[tuple[Text, str]] = [
        (term("check", c["kind"]), _size(page, c)) for c in group if c["value"] is not None
    ]
    if first["rule_source"]:
        facts.append((Message("report_rule"), f"{first['rule']}: {page.say(_rule_source(first))}"))
    facts.append((Message("report_source"), page.place(first["file"], first["lines"])))
    if flagged:
        facts.append((Message("report_flags"), flagged))
    district = f" ({first['district']})" if first["district"] else ""
    return Finding(
        title=page.check_title(first) + district,
        cause=page.stored(first, "suggestion"),
        facts=tuple((page.say(label), text) for label, text in facts),
        quoted=_quoted(page, first),
    )


def _rule_source(check: Row) -> Text:
    source = worded(check, "rule_source")
    if check["rule_confirmed"] is None:  # the limit is our own, and cites no rule
        return source
    if check["rule_confirmed"]:
        return Message("report_confirmed", source=source)
    return Message("report_unconfirmed", source=source)


def _size(page: Page, check: Row) -> str:
    value, limit = (page.check_size(check, key).text for key in ("value", "limit"))
    share = page.share(check).text
    size = f"{value}; {page.say(Message('report_limit'))} {limit}"
    return f"{size} ({share})" if share else size


def _quoted(page: Page, check: Row) -> tuple[str, ...]:
    """Return the field book's lines on the suspect station or side, or else the check's first."""
    query = """select distinct line, original from observations
        where file = $1 and list_contains($2::bigint[], line) and original is not null
        and ($3::text is null or station = $3 or station || ' > ' || target = $3
            or (target || ' > ' || station = $3
                and mean_distance_m is not null and horizontal_distance_m is not null))
        order by line limit $4"""
    rows = page.rows(query, check["file"], check["lines"], check["suspect"], _MOST_QUOTED)
    return tuple(f"{row['line']:>5} | {row['original'][:200]}" for row in rows)


def rejected(page: Page) -> Iterator[Element]:
    rows = page.rows(f"from rejected order by line is not null, file, line limit {_MOST_ROWS}")
    if rows:
        headings = [Message("report_source"), Message("report_text"), Message("report_reason")]
        yield page.table(headings, (_rejected_row(page, row) for row in rows))
        yield from page.rest(len(rows), "from rejected")


def _rejected_row(page: Page, row: Row) -> list[Shown]:
    text = " ".join((row["text"] or "")[:200].split())
    return [page.place(row["file"], [row["line"]]), Cell(text, "code"), worded(row, "reason")]


def decisions(page: Page) -> Iterator[Element]:
    recorded = page.rows("from decisions")
    if not recorded:
        return
    # A decision names its check in English. The check itself has the subject in every language.
    accepted = page.rows("from checks where accepted is not null")
    subjects = {check["accepted"]: page.subject(check) for check in accepted}
    headings = [
        Message("report_action"),
        Message("report_subject"),
        Message("report_name"),
        Message("report_date"),
        Message("report_reason"),
        Message("report_status"),
    ]
    rows = (
        [
            term("action", d["action"]),
            _decided(page, d, subjects.get(d["decision_id"], d["subject"])),
            d["name"],
            d["date"],
            d["reason"],
            page.status("applied" if d["applied"] else "stale"),
        ]
        for d in recorded
    )
    yield page.table(headings, rows)


def _decided(page: Page, decision: Row, subject: str | None) -> str:
    if decision["action"] == "accept":
        value = "" if decision["value"] is None else f" ({page.number(decision['value']).text})"
        return f"{page.check_name(decision['kind'])}: {subject}{value}"
    change = f" → {decision['now']}" if decision["action"] == "correct" else ""
    return f"{page.place(decision['file'], [decision['line']])}: {decision['was']}{change}"
