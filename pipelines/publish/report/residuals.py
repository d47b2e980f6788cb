"""The observations of each adjustment as an office reads them, and their variance factors."""

from collections.abc import Iterator, Sequence

from pipelines.publish.report.elements import Cell, Element, Grid
from pipelines.publish.report.page import Page, Shown
from pipelines.store.shelves import StoreShelf
from pipelines.store.sql import Row
from schemas.message import Message, Text, term
from schemas.tables import RESIDUALS

_MOST_ADJUSTMENTS = 10
_MOST_ROWS = 30
_LEAST_REDUNDANCY = 2
"""A factor's relative deviation is the root of 2 over its redundancy, and so 100% here."""
_POORLY_CHECKED = 0.1
_OWN = "from residuals where file in (select unnest($1::text[]))"
_WORST_FIRST = "order by status != 'blunder', abs(normalised_residual) desc nulls last"
_RANKED = f"{_OWN} {_WORST_FIRST}, file, line, kind, station, target"
_FACTORS = f"""select file, coalesce(condition, kind) as sort, count(*) as members,
        sum(redundancy_number) as redundancy,
        if(round(redundancy, 1) >= {_LEAST_REDUNDANCY}, sum((residual / sigma) ** 2) / redundancy,
            null) as factor
    {_OWN} and status = 'used' group by grouping sets ((sort), (sort, file))
    order by factor desc nulls last, file, sort"""


def of_each_adjustment(page: Page) -> Iterator[Element]:
    adjustments = _worst_first(page, list(_files_of_adjustments(page)))
    for files in adjustments[:_MOST_ADJUSTMENTS]:
        name: Text = files[0]
        if len(files) > 1:
            name = Message("and_more", names=name, count=len(files) - 1)
        yield page.heading(Message("report_observations_of", files=name))
        yield from _observations(page, files)
        yield page.heading(Message("report_variance_factors_of", files=name))
        yield from _variance_factors(page, files)
    if len(adjustments) > _MOST_ADJUSTMENTS:
        yield page.paragraph(
            Message("report_more_adjustments", shown=_MOST_ADJUSTMENTS, total=len(adjustments))
        )


def _files_of_adjustments(page: Page) -> Iterator[list[str]]:
    """No column tells adjustments apart, but each has stored its residuals as one part."""
    shelf = StoreShelf(page.run.store)
    for part in page.manifest.parts.values():
        batches = shelf.batches([part], RESIDUALS, columns=["file"])
        if files := {file for batch in batches for file in batch["file"].unique().to_pylist()}:
            yield sorted(files)


def _worst_first(page: Page, adjustments: Sequence[list[str]]) -> list[list[str]]:
    files = page.values(
        """select file from residuals group by file order by not bool_or(status = 'blunder'),
        max(abs(normalised_residual)) desc nulls last, file"""
    )
    rank = {file: number for number, file in enumerate(files)}
    shown = ([file for file in own if file in rank] for own in adjustments)  # a district has some
    return sorted(filter(None, shown), key=lambda own: min(rank[file] for file in own))


def _observations(page: Page, files: list[str]) -> Iterator[Element]:
    rows = page.rows(f"{_RANKED} limit {_MOST_ROWS}", files)
    districts = page.count(f"select distinct district {_OWN}", files)
    yield page.paragraph(Message("report_residuals_legend"))
    yield observation_table(page, rows, with_district=districts > 1)
    yield from _others(page, files)


def observation_table(page: Page, rows: Sequence[Row], *, with_district: bool = False) -> Grid:
    """Tabulate rows of the view `residuals`."""
    headings: list[Text] = [
        Message("report_observation"),
        Message("report_source"),
        "v",
        "EV\xa0%",
        "NV",
        "GF",
        "EP",
        Message("report_status"),
    ]
    cells = [_observation(page, row) for row in rows]
    if with_district:
        headings.insert(0, Message("report_district"))
        cells = [[row["district"], *own] for row, own in zip(rows, cells, strict=True)]
    return page.table(headings, cells, dense=True)


def _others(page: Page, files: list[str]) -> Iterator[Element]:
    (rest,) = page.rows(
        f"""select count(*) as members, count_if(status = 'blunder') as blunders,
            coalesce(max(abs(normalised_residual)) filter (status = 'used'), 0) as largest,
            count_if(status = 'used' and redundancy_number < {_POORLY_CHECKED}) as poor
        from ({_RANKED} offset {_MOST_ROWS})""",
        files,
    )
    if rest["members"]:
        yield page.paragraph(
            Message(
                "report_other_observations",
                count=rest["members"],
                blunders=rest["blunders"],
                largest=rest["largest"],
                poor=rest["poor"],
            )
        )
        yield page.command(f"from residuals {_WORST_FIRST}")


def _observation(page: Page, row: Row) -> list[Shown]:
    share = row["redundancy_number"]
    return [
        f"{_kind(page, row['condition'] or row['kind'])} {_ends(page, row)}",
        page.place(row["file"], [row["line"]]),
        _size(page, row["residual"], row["unit"]),
        page.number(None if share is None else share * 100, 0),
        page.number(row["normalised_residual"], 1, "+"),
        _size(page, row["estimated_blunder"], row["unit"]),
        _size(page, row["point_effect_m"], "m", sign=""),
        page.status(row["status"]),
    ]


def _ends(page: Page, row: Row) -> str:
    """The row's section is that of its station. A target elsewhere names its own, as in `3:17`."""
    if row["station"] == row["target"]:
        return page.name(row, "station")
    if ":" in row["target"]:
        return f"{page.name(row, 'station')} > {row['target']}"
    return f"{row['station']} > {page.name(row, 'target')}"


def _size(page: Page, value: float | None, unit: str, sign: str = "+") -> Cell:
    if value is None:
        return Cell("")
    small, factor = ("ppm", 1) if unit == "ppm" else (f"m{unit}", 1000)
    return Cell(f"{page.number(value * factor, 1, sign).text}\xa0{small}", "number")


def _kind(page: Page, keyword: str) -> str:
    """The English term is the keyword itself, such as `slope_distance`."""
    words = page.say(term("observation", keyword)).replace("_", " ")
    return words[:1].upper() + words[1:]


def _variance_factors(page: Page, files: list[str]) -> Iterator[Element]:
    rows = page.rows(_FACTORS, files)
    of_files = [row for row in rows if row["file"]]
    totals = [row for row in rows if not row["file"]] if len(files) > 1 else []
    headings = [
        Message("report_source"),
        Message("report_kind"),
        Message("report_observations"),
        Message("report_redundancy"),
        Message("report_variance_factor"),
    ]
    cells: Iterator[list[Shown]] = (
        [
            row["file"] or Message("report_all_sources"),
            _kind(page, row["sort"]),
            page.number(row["members"], 0),
            page.number(row["redundancy"], 1),
            page.number(row["factor"], 2),
        ]
        for row in (*totals, *of_files[:_MOST_ROWS])
    )
    yield page.paragraph(Message("report_variance_legend", least=_LEAST_REDUNDANCY))
    yield page.table(headings, cells, dense=True)
    if len(of_files) > _MOST_ROWS:
        yield page.paragraph(Message("report_more_factors", shown=_MOST_ROWS, total=len(of_files)))
