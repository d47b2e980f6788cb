"""What a reviewer must look at: failed checks, rejected rows and decisions."""

from collections.abc import Iterator

from pipelines.publish.report.blocks import Cell, Element, Page, Row
from pipelines.publish.report.summary import OPEN_FAILURES

_MOST_FINDINGS = 40
_MOST_ROWS = 100
_MOST_QUOTED = 6


def failed_checks(page: Page) -> Iterator[Element]:
    checks = page.rows(f"{OPEN_FAILURES} limit {_MOST_FINDINGS}")
    # The closures of one traverse fail together, for one cause; they make one finding.
    groups: dict[tuple[str, ...], list[Row]] = {}
    for check in checks:
        groups.setdefault(
            (
                check["district"],
                check["subject"],
                check["file"],
                check["suggestion"] or check["kind"],
            ),
            [],
        ).append(check)
    for number, group in enumerate(groups.values(), 1):
        first = group[0]
        facts = [(page.kind(c["kind"]), _size(page, c)) for c in group if c["value"] is not None]
        if first["rule_source"]:
            mark = {True: " (confirmed)", False: " (unconfirmed)"}.get(first["rule_confirmed"], "")
            facts.append(
                (
                    page.say("Rule"),
                    f"{first['rule']}: {page.say(first['rule_source'])}{page.say(mark)}",
                )
            )
        facts.append((page.say("Source"), page.place(first["file"], first["lines"])))
        district = f" ({first['district']})" if first["district"] else ""
        yield {
            "type": "finding",
            "title": f"✗ {number}. {page.kind(first['kind'])}: {first['subject']}{district}",
            "cause": page.say(first["suggestion"]),
            "facts": facts,
            "quoted": _quoted(page, first),
        }
    yield from page.rest(len(checks), "from checks where status = 'fail' and accepted is null")


def _size(page: Page, check: Row) -> str:
    value, limit = (page.measure(check[key], check["unit"]).text for key in ("value", "limit"))
    share = page.share(check).text
    return f"{value}; {page.say('Limit')} {limit}" + (f" ({share})" if share else "")


def _quoted(page: Page, check: Row) -> list[str]:
    """Return the suspect's lines of the field book, or else the check's first ones."""
    query = """select distinct line, original from observations
        where file = $1 and list_contains($2::bigint[], line) and original is not null
        and ($3::text is null or station = $3 or station || ' > ' || target = $3
            or (target || ' > ' || station = $3 and mean_distance_m is not null and
            horizontal_distance_m is not null))
        order by line limit $4"""
    rows = page.rows(query, check["file"], check["lines"], check["suspect"], _MOST_QUOTED)
    return [f"{row['line']:>5} | {row['original'][:200]}" for row in rows]


def rejected(page: Page) -> Iterator[Element]:
    rows = page.rows(f"from rejected order by line is not null, file, line limit {_MOST_ROWS}")
    if rows:
        cells: Iterator[list[Cell | str]] = (
            [
                page.place(r["file"], [r["line"]]),
                Cell(" ".join((r["text"] or "")[:200].split()), "code"),
                page.say(r["reason"]),
            ]
            for r in rows
        )
        yield page.table("Source|Text|Reason", cells)
        yield from page.rest(len(rows), "from rejected")


def decisions(page: Page) -> Iterator[Element]:
    rows: list[list[Cell | str]] = []
    for d in page.rows("from decisions"):
        if d["action"] == "accept":
            what = f"{page.kind(d['kind'])}: {d['subject']} ({page.number(d['value']).text})"
        else:
            what = f"{page.place(d['file'], [d['line']])}: {d['was']}" + (
                f" → {d['now']}" if d["action"] == "correct" else ""
            )
        state = (
            Cell(f"✓\xa0{page.say('applied')}", "pass")
            if d["applied"]
            else Cell(f"✗\xa0{page.say('stale')}", "fail")
        )
        rows.append([page.say(d["action"]), what, d["name"], d["date"], d["reason"], state])
    if rows:
        yield page.table("Action|Subject|Name|Date|Reason|Status", rows)
