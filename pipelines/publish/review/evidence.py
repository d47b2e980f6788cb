"""What a person needs to decide a finding: its lines in context, and its computation."""

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Literal, NamedTuple

from pipelines.publish.labels import locality_of
from pipelines.publish.report import evidence, residuals
from pipelines.publish.report.elements import Element, Grid
from pipelines.publish.report.page import Page, Shown
from pipelines.publish.review.matters import Matter
from pipelines.publish.trail.explain import explanation_of, parcel_explanation
from pipelines.publish.trail.records import Records
from pipelines.publish.trail.wording import Explanation
from pipelines.store.sql import Row
from schemas.decisions import Decision
from schemas.identity import PointId
from schemas.message import Message, term

_AROUND, _MOST_LINES, _MOST_ROWS = 3, 40, 30
_HEADING_LINES, _LONGEST_LINE = 3, 2000
_REDUCTIONS = (
    *("direction_gon", "mean_direction_gon", "direction_residual_gon", "along_m", "offset_m"),
    *("horizontal_distance_m", "grid_distance_m", "distance_residual_m"),
    "reduced_height_difference_m",
)
_OF_ADJUSTMENTS = ("blunder", "largest_residual", "global_test", "control_point")
_OF_POINTS = ("duplicate_point", "resurvey", "survey_order", "stray_point", "determined_twice")


class QuotedLine(NamedTuple):
    """`text` has the corrections so far. `decided` is the action of the last one on the line."""

    number: int
    text: str
    role: Literal["suspect", "rival", "used", "context"]
    decided: str


class Excerpt(NamedTuple):
    file: str
    lines: list[QuotedLine]


def excerpts(page: Page, matter: Matter, decisions: Sequence[Decision]) -> Iterator[Excerpt]:
    """Of a check on many lines, only those around its suspects and its own are shown."""
    used = {(file, line) for file, line in matter.lines() if file and line}
    rivals = {(row["file"], row["line"]): row["is_rival"] for row in reversed(matter.suspected)}
    chief = [*reversed(rivals), (matter.file, matter.line)][:_MOST_ROWS]
    centres = used if len(used) <= _MOST_LINES else used.intersection(chief)
    decided = {(d.file, d.line): d.action for d in decisions if d.action != "accept"}

    def quoted(file: str, number: int, text: str) -> QuotedLine:
        own = QuotedLine(number, text[:_LONGEST_LINE], "context", decided.get((file, number), ""))
        if (file, number) in rivals or ((file, number) in used and matter.rejections):
            return own._replace(role="rival" if rivals.get((file, number)) else "suspect")
        return own._replace(role="used") if (file, number) in used else own

    for file in sorted({file for file, _ in centres}, key=lambda name: (name != matter.file, name)):
        texts = page.run.lines(file, 1, _HEADING_LINES, decisions)
        for first, last in _runs(line for own, line in centres if own == file):
            texts |= page.run.lines(file, first, last, decisions)
        if texts:
            yield Excerpt(file, [quoted(file, number, texts[number]) for number in sorted(texts)])


def _runs(lines: Iterable[int]) -> list[tuple[int, int]]:
    runs: list[tuple[int, int]] = []
    for line in sorted(lines):
        is_joined = runs and line - _AROUND <= runs[-1][1] + 1
        first = runs.pop()[0] if is_joined else max(line - _AROUND, 1)
        runs.append((first, line + _AROUND))
    return runs


def named_points(check: Row) -> list[str]:
    """Return the words of its subject and suspect, of which some are points."""
    words = f"{check['subject']} {check['suspect'] or ''}"
    return [check["subject"], *re.split(r" > | ", words)]


def computation(page: Page, matter: Matter) -> Iterator[Element]:
    if not matter.checks:
        return
    check, records = matter.checks[0], Records(page.connection, page.run)
    parcels = page.values(
        """select parcel_id from parcels where status = 'flagged' and file = $1 and line = $2
        and list_contains(flagged_by, $3)""",
        check["file"],
        check["line"],
        check["check_id"],
    )
    if page.rows("from traverses where traverse_id = $1 limit 1", check["traverse_id"]):
        yield from evidence.traverse_form(page, check["traverse_id"])
    elif parcels:
        if check["kind"] == "area":
            yield _parcel_table(page, parcels[0])
        yield from explained(page, [parcel_explanation(records, parcels[0])])
    elif check["kind"] in _OF_ADJUSTMENTS:
        yield residuals.observation_table(page, _residuals_around(page, check))
    elif check["kind"] in ("identical_point", "tie_fit"):
        query = f"""select *, sqrt(residual_easting_m ** 2 + residual_northing_m ** 2) as size
            from identical_points where district = $1 order by size desc limit {_MOST_ROWS}"""
        yield evidence.residual_table(page, page.rows(query, check["district"]))
    elif point := _checked_point(records, check):
        yield from explained(page, explanation_of(records, point))
    elif sights := _sights(page, check):
        yield _sight_table(page, sights)


def _checked_point(records: Records, check: Row) -> PointId | None:
    """Return the point that a check is about, unless only a control file has it."""
    if check["kind"] not in _OF_POINTS:
        return None
    names = records.as_written([check["subject"]])
    point = names.find(check["subject"], locality_of(check))
    return point if point and names.directory.is_known(point) else None


def explained(page: Page, explanations: Iterable[Explanation]) -> Iterator[Element]:
    for explanation in explanations:
        yield page.heading(explanation.title)
        for heading, lines in explanation.sections:
            yield page.paragraph(heading)
            yield page.bullets(lines)


def _parcel_table(page: Page, parcel_id: str) -> Grid:
    (row,) = page.rows("from parcels where parcel_id = $1 limit 1", parcel_id)
    headings = [term("review", "registered"), term("review", "from_coordinates")]
    areas = [page.number(row[key], 1) for key in ("official_area_m2", "area_m2")]
    return page.table(headings, [areas])


def _residuals_around(page: Page, check: Row) -> list[Row]:
    """Return the check's own observations, and then the worst of those at its points."""
    query = f"""from residuals where district = $1
        and ($4 = 'global_test' or list_has_any([station, target], $5::text[]))
        order by (file, line) is distinct from ($2, $3), status != 'blunder',
            abs(normalised_residual) desc nulls last, file, line, kind limit {_MOST_ROWS}"""
    keys = (check[key] for key in ("district", "file", "line", "kind"))
    return page.rows(query, *keys, named_points(check))


def _sights(page: Page, check: Row) -> list[Row]:
    query = f"""from observations where file = $1 and list_contains($2::bigint[], line)
        order by line limit {_MOST_ROWS}"""
    return page.rows(query, check["file"], check["lines"])


def _sight_table(page: Page, sights: Sequence[Row]) -> Grid:
    """Only the columns that have a value are shown."""
    columns = [name for name in _REDUCTIONS if any(row[name] is not None for row in sights)]
    rows: Iterator[list[Shown]] = (
        [
            page.number(row["line"], 0),
            f"{row['station']} > {row['target']}",
            *(page.number(row[column], 4 if column.endswith("gon") else 3) for column in columns),
        ]
        for row in sights
    )
    headings = [term("review", "line"), Message("report_observation")]
    return page.table([*headings, *(term("sight", column) for column in columns)], rows, dense=True)
