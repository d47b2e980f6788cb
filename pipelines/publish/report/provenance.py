"""Where the numbers come from: steps, sources, assumptions, and the run itself."""

from collections.abc import Iterator

from pipelines.publish.report.elements import Cell, Element, Signature
from pipelines.publish.report.page import Page, Shown
from pipelines.store.sql import Row
from schemas.message import Message, Text, term
from schemas.table import worded

_MOST_CONVERSIONS = 20
_MOST_SOURCES = 100
_COUNTS = ("lines", "record_lines", "rejected_lines", "other_lines")


def steps(page: Page) -> Iterator[Element]:
    conversions = "select distinct conversion from steps"
    shown = page.values(f"{conversions} order by all limit {_MOST_CONVERSIONS}")
    headings = [
        Message("report_step"),
        Message("report_name"),
        Message("report_parameters"),
        Message("report_source"),
    ]
    for name in shown:
        rows = page.rows("from steps where conversion = $1 order by sequence", name)
        yield page.heading(name)
        yield page.table(headings, (_step_row(page, row) for row in rows), dense=True)
    yield from page.rest(len(shown), conversions)


def _step_row(page: Page, step: Row) -> list[Shown]:
    grid_hash = f"; SHA-256 {step['sha256']}" if step["sha256"] else ""
    source = worded(step, "source")
    return [
        term("step", step["kind"]),
        worded(step, "name"),
        page.stored(step, "parameters") + grid_hash,
        source if step["confirmed"] else Message("report_unconfirmed", source=source),
    ]


def sources(page: Page) -> Iterator[Element]:
    order = "rejected_lines = 0, sha256 is null, file"  # files that are not data come last
    rows = page.rows(f"from sources order by {order} limit {_MOST_SOURCES}")
    total = page.rows(f"select {', '.join(f'sum({c}) as {c}' for c in _COUNTS)} from sources")[0]
    total |= {"file": "Σ", "content": "", "sha256": ""}
    headings = [
        Message("report_file"),
        Message("report_content"),
        Message("report_hash_begins"),
        Message("report_lines"),
        Message("report_read"),
        Message("report_rejected"),
        Message("report_no_content"),
        Message("report_sum"),
    ]
    yield page.table(headings, (_source_row(page, row) for row in [*rows, total]), dense=True)
    yield from page.rest(len(rows), "from sources")


def _source_row(page: Page, source: Row) -> list[Shown]:
    adds_up = source["lines"] == sum(source[key] for key in _COUNTS[1:])
    return [
        source["file"],
        term("content", source["content"]),
        Cell((source["sha256"] or "")[:16], "code"),
        *(page.number(source[key], 0) for key in _COUNTS),
        page.status("pass" if adds_up else "fail"),
    ]


def assumptions(page: Page) -> Iterator[Element]:
    summary = page.summary
    entries: list[Text] = [*summary.notes, *_unconfirmed_definitions(page)]
    if count := summary.points_outside_control:
        entries.append(Message("report_outside_control", count=count))
    yield page.bullets([*entries, Message("report_accuracy_note")])


def _unconfirmed_definitions(page: Page) -> Iterator[Message]:
    # Rows with the same English text have the same message for it, so any one of them serves.
    systems = """select name, source, min(messages) as messages from steps
        where not confirmed group by all order by all"""
    for row in page.rows(systems):
        yield Message(
            "report_system_unconfirmed", name=worded(row, "name"), source=worded(row, "source")
        )
    limits = """select rule, kind, rule_source, min(messages) as messages from checks
        where not rule_confirmed group by all order by all"""
    for row in page.rows(limits):
        yield Message(
            "report_limit_unconfirmed",
            rule=row["rule"],
            kind=term("check", row["kind"]),
            source=worded(row, "rule_source"),
        )


def signature(page: Page) -> Iterator[Element]:
    manifest = page.manifest
    software = ", ".join(f"{name} {version}" for name, version in manifest.software.items())
    items = {} if page.district is None else {Message("report_district"): page.district}
    items |= {
        Message("report_run"): f"{manifest.number} ({manifest.run_id}), {manifest.finished}",
        Message("report_hash_of_settings"): manifest.settings_sha256,
        Message("report_hash_of_inputs"): manifest.fingerprint,
        Message("report_software"): software,
    }
    yield page.table(
        [Message("report_item"), Message("report_value")],
        ([label, Cell(value, "code")] for label, value in items.items()),
        dense=True,
    )
    labels = (
        Message("report_place_and_date"),
        Message("report_name_and_office"),
        Message("report_signature"),
    )
    yield Signature(tuple(map(page.say, labels)))
