"""Where the numbers come from: steps, sources, assumptions, and the run itself."""

from collections.abc import Iterator

from pipelines.publish.report.blocks import Cell, Element, Page

_MOST_CONVERSIONS = 20
_MOST_SOURCES = 100
_COUNTS = ("lines", "record_lines", "rejected_lines", "other_lines")


def steps(page: Page) -> Iterator[Element]:
    names = page.rows(
        f"select distinct conversion from steps order by all limit {_MOST_CONVERSIONS}"
    )
    for name in (row["conversion"] for row in names):
        rows = []
        for s in page.rows("from steps where conversion = $1 order by sequence", name):
            definition = page.say(s["parameters"]) + (
                f"; SHA-256 {s['sha256']}" if s["sha256"] else ""
            )
            origin = page.say(s["source"]) + ("" if s["confirmed"] else page.say(" (unconfirmed)"))
            rows.append([page.say(f"{s['kind']} step"), page.say(s["name"]), definition, origin])
        yield page.heading(name)
        yield page.table("Step|Name|Parameters|Source", rows, dense=True)
    yield from page.rest(len(names), "select distinct conversion from steps")


def sources(page: Page) -> Iterator[Element]:
    rows = page.rows(f"from sources order by rejected_lines = 0, file limit {_MOST_SOURCES}")
    total = page.rows(f"select {', '.join(f'sum({c}) as {c}' for c in _COUNTS)} from sources")[0]
    cells = []
    for row in [*rows, total | {"file": "Σ", "content": "", "sha256": ""}]:
        adds_up = row["lines"] == sum(row[key] for key in _COUNTS[1:])
        counts = (page.number(row[key], 0) for key in _COUNTS)
        cells.append(
            [
                row["file"],
                page.say(row["content"]),
                Cell(row["sha256"][:16], "code"),
                *counts,
                page.status("pass" if adds_up else "fail"),
            ]
        )
    yield page.table(
        "File|Content|SHA-256 begins|Lines|Read|Rejected|No content|Sum", cells, dense=True
    )
    yield from page.rest(len(rows), "from sources")


def assumptions(page: Page) -> Iterator[Element]:
    items = [page.say(note) for note in page.summary["notes"]]
    for row in page.rows(
        "select distinct name, source from steps where not confirmed order by all"
    ):
        items.append(page.say(f"The system {row['name']} is unconfirmed. Source: {row['source']}"))
    for row in page.rows(
        "select distinct rule, kind, rule_source from checks where not rule_confirmed order by all"
    ):
        items.append(
            page.say(
                f"The limit of {row['rule']} for “{page.kind(row['kind'])}” is unconfirmed. "
                f"Source: {row['rule_source']}"
            )
        )
    if count := page.summary["points_outside_control"]:
        items.append(page.say(f"Points outside the hull of their identical points: {count}"))
    if count := page.summary["unchecked_points"]:
        items.append(
            page.say(f"Computed points that no check confirms, such as polar shots: {count}")
        )
    items.append(
        page.say(
            "The accuracy of a point covers its computation and conversion, not the "
            "errors of the old survey."
        )
    )
    yield {"type": "list", "entries": items}


def signature(page: Page) -> Iterator[Element]:
    manifest = page.manifest
    rows = {
        "Run": f"{manifest.number} ({manifest.run_id}), {manifest.finished}",
        "SHA-256 of the settings": manifest.settings_sha256,
        "SHA-256 of all inputs": manifest.fingerprint,
        "Software": ", ".join(f"{name} {version}" for name, version in manifest.software.items()),
    }
    yield page.table(
        "Item|Value",
        ([page.say(key), Cell(value, "code")] for key, value in rows.items()),
        dense=True,
    )
    yield {
        "type": "signature",
        "entries": [page.say(word) for word in ("Place and date", "Name and office", "Signature")],
    }
