"""The verdict on each district, by the same rule as that on the run."""

from collections import Counter, defaultdict
from collections.abc import Iterator

from pipelines.publish.exports import districts
from pipelines.publish.report.elements import Command, Element, Tone
from pipelines.publish.report.page import IS_UNCONFIRMED_SYSTEM, Page, Shown
from pipelines.stages import verdict
from pipelines.store import sql
from schemas.manifest import Manifest
from schemas.message import Message, Text
from schemas.parts import ReadPart, SurveyPart, TiePart
from schemas.summary import Summary

_OUTCOMES: dict[str, tuple[Tone, Message]] = {
    "findings": ("fail", Message("report_district_findings")),
    "incomplete": ("unchecked", Message("report_district_incomplete")),
    "passed": ("pass", Message("report_district_passed")),
}
_OWN_CHECKS = "own.checks o join checks c using (check_id)"
# Each gives some of the counts of a `Summary`, under their names there.
_COUNTS = (
    """select district, count(*) as points, count_if(status = 'flagged') as flagged_points,
        count_if(status = 'unchecked') as unchecked_points,
        count(*) filter (outside_control) as points_outside_control from points group by all""",
    """select district, count(*) as parcels, count_if(status = 'flagged') as flagged_parcels,
        count_if(status = 'unchecked') as unchecked_parcels from parcels group by all""",
    f"""select o.district, count(accepted) as checks_accepted,
        count_if(accepted is null and status = 'pass') as checks_passed,
        count_if(accepted is null and status = 'fail') as checks_failed,
        count_if(accepted is null and status = 'unchecked') as checks_unchecked
    from {_OWN_CHECKS} group by all""",
    "select district, count(*) as rejected from own.files join rejected using (file) group by all",
    "select district, count(*) as sources from own.files group by all",
    "select district, count(*) as observations from observations group by all",
)
_UNCONFIRMED_LISTS = f"""select o.district, file from {_OWN_CHECKS}
    where {IS_UNCONFIRMED_SYSTEM} order by all"""


def table(page: Page) -> Iterator[Element]:
    """The districts that need work come first."""
    if page.district is not None or not _may_have_several(page):
        return
    districts.trace(page.connection, page.manifest)
    summaries = _summaries(page.connection, page.manifest)
    if len(summaries) < 2:
        return
    current = Counter[tuple[str, str | None]]()
    query = "select district, status, count(*) as n from drawn_points group by all"
    for row in page.rows(query):
        current.update({(row["district"], status): row["n"] for status in (row["status"], None)})
    headings = [
        Message("report_district"),
        Message("report_verdict"),
        Message("report_points"),
        Message("report_of_them_flagged"),
        Message("report_of_them_unchecked"),
        Message("report_failed_checks"),
        Message("report_rejected"),
        Message("report_unconfirmed_lists"),
        Message("report_unchecked_parcels"),
    ]
    lists, rows = _unconfirmed_lists(page.connection), list[list[Shown]]()
    for name in sorted(summaries, key=lambda name: [*_OUTCOMES].index(summaries[name].verdict)):
        own = summaries[name]
        points = (current[name, status] for status in (None, "flagged", "unchecked"))
        counts = (*points, own.checks_failed, own.rejected, len(lists[name]), own.unchecked_parcels)
        outcome = page.marked(*_OUTCOMES[own.verdict])
        rows.append([named(name), outcome, *(page.number(count, 0) for count in counts)])
    yield page.table(headings, rows, dense=True)
    yield page.paragraph(Message("report_districts_note"))
    yield Command("festpunkt export report.pdf --district NAME")


def named(district: str) -> Text:
    return district or Message("report_no_district")


def _may_have_several(page: Page) -> bool:
    query = """select district from points union select district from parcels
        union select district from sources where district != ''"""
    return page.count(query) > 1


def _unconfirmed_lists(connection: sql.Connection) -> dict[str, list[str]]:
    files = defaultdict(list)
    for row in sql.rows_of(connection, _UNCONFIRMED_LISTS):
        files[row["district"]].append(row["file"])
    return files


def _summaries(connection: sql.Connection, manifest: Manifest) -> dict[str, Summary]:
    """Return the counts and verdict of each district, with no notes and no adjustments."""
    zeros = {name: 0 for name, value in manifest.summary if isinstance(value, int)}
    counts = {name: dict(zeros) for name in districts.names(connection)}
    for query in _COUNTS:
        for row in sql.rows_of(connection, query):
            counts.get(row.pop("district"), {}).update(row)
    lists, summaries = _unconfirmed_lists(connection), {}
    for name, own in counts.items():
        tally = verdict.VerdictCounts(
            findings=own["checks_failed"] + own["rejected"],
            results=own["checks_passed"] + own["checks_failed"] + own["checks_accepted"],
            unchecked_points=own["unchecked_points"],
            unchecked_parcels=own["unchecked_parcels"],
            unconfirmed_lists=lists[name],
        )
        outcome, missing = verdict.judge(tally)
        # Format 1 checked no systems. There it was an unchecked check that stood in the way.
        if manifest.format_version == 1 and outcome == "passed" and own["checks_unchecked"]:
            outcome = "incomplete"
        words = {"verdict": outcome, "missing": missing, "findings": (), "notes": ()}
        summaries[name] = Summary.model_validate(own | words | {"adjustments": ()})
    return summaries


def of_district(connection: sql.Connection, manifest: Manifest, district: str) -> Summary:
    """Return the summary of the district to which the views have been narrowed."""
    files = set(sql.values_of(connection, "select file from sources"))
    # A survey goes by the name of its first book, which may be another district's.
    query = "select first_file from own.surveys where file in (select file from sources)"
    surveys = files.union(sql.values_of(connection, query))
    adjustments = tuple(own for own in manifest.summary.adjustments if own.file in surveys)
    notes = (*_borrowing(connection, district), *_notes(connection, manifest, surveys))
    summary = _summaries(connection, manifest)[district]
    return summary.model_copy(update={"adjustments": adjustments, "notes": notes})


def _borrowing(connection: sql.Connection, district: str) -> Iterator[Message]:
    query = """select distinct file from own.borrowed
        where district = $1 and file not in (select file from sources) order by all"""
    if files := sql.values_of(connection, query, district):
        yield Message("report_rests_on_others", files=files)


def _notes(connection: sql.Connection, manifest: Manifest, files: set[str]) -> tuple[Text, ...]:
    """Return all notes but those that are known to concern only other districts."""

    def values(query: str) -> set[str]:
        return set(sql.values_of(connection, query))

    whole = districts.WHOLE_RUN
    foreign = values(f"select warning from {whole}.steps except select warning from steps")
    if manifest.format_version == 1:  # its notes are sentences, and a file's begin with its name
        others = tuple(f"{file}:" for file in values(f"select file from {whole}.sources") - files)
        kept = (note for note in manifest.summary.notes if str(note) not in foreign)
        return tuple(note for note in kept if not str(note).startswith(others))
    conversions, parts = values("select conversion from steps"), manifest.parts.values()
    ties = (route.tie for route in manifest.routes if route.name in conversions)
    own = [
        *(part for part in parts if isinstance(part, SurveyPart) and part.file in files),
        *filter(None, ties),
        *(part for part in parts if not isinstance(part, SurveyPart | TiePart)),
    ]
    notes = (note for part in own for note in part.notes if str(note) not in foreign)
    sources = [part for part in parts if isinstance(part, ReadPart) and part.file in files]
    return verdict.list_notes(notes, sources)
