"""How many current points there are in each of the classes of ALKIS."""

import math
from collections.abc import Iterator

from pipelines.publish.report.elements import Element
from pipelines.publish.report.page import STATUSES, Page, Shown
from pipelines.store.sql import Row
from schemas.message import Message, Text, term
from schemas.shipped import shipped


def classes(page: Page) -> Iterator[Element]:
    points, entries = page.count_points(), page.summary.points
    if not points:
        return
    if entries > points:
        yield page.paragraph(Message("report_current_entries", points=points, entries=entries))
    counted = [*(term("status", status) for status in STATUSES), Message("report_all_points")]
    yield page.table(
        [Message("report_accuracy_class"), Message("report_meaning"), *counted],
        (_row(page, row, _accuracy(row["code"])) for row in _counts(page, "accuracy_class")),
    )
    yield page.table(
        [Message("report_trust_class"), Message("report_meaning"), *counted],
        (_row(page, row, _trust(row["code"])) for row in _counts(page, "trust_class")),
    )


def _counts(page: Page, column: str) -> list[Row]:
    each = ", ".join(f"sum(if(status = '{s}', members, 0)) as {s}" for s in STATUSES)
    return page.rows(
        f"""select {column} as code, {each}, sum(members) as total from point_counts
        group by code order by code nulls last"""
    )


def _row(page: Page, row: Row, meaning: Text) -> list[Shown]:
    counts = (page.number(row[key], 0) for key in (*STATUSES, "total"))
    return [row["code"] or "–", meaning, *counts]


def _accuracy(code: str | None) -> Text:
    if code is None:
        return Message("report_accuracy_unknown")
    limits = shipped("alkis")["accuracy"]
    if math.isinf(limits[code]):
        return Message("report_accuracy_over", size=max(filter(math.isfinite, limits.values())))
    return Message("report_accuracy_up_to", size=limits[code])


def _trust(code: str | None) -> Text:
    return Message("report_height_only") if code is None else term("trust", code)
