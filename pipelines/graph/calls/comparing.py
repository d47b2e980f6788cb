"""The checks that compare the entries of one point with each other."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cache, partial

import pyarrow as pa
import pyarrow.compute as pc

from pipelines.graph.calls.shared import resurveyed_in, statuses_so_far, write_audits
from pipelines.graph.context import Context
from pipelines.stages import duplicates, open_ends
from pipelines.stages.audit import Audit
from pipelines.stages.later_surveys import History
from pipelines.store.shelves import Writer
from schemas.decisions import Decision
from schemas.identity import Locality
from schemas.job import RuleSettings
from schemas.parts import PlacedPart, PlainPart, ReadPart, SourcePart, SurveyPart, TiePart
from schemas.tables import OBSERVATIONS, POINTS, TRAVERSES
from schemas.working import KNOWN_POINTS, SOURCE_POINTS, STARTING_POINTS


def check_duplicates(
    context: Context,
    out: Writer,
    placed: Sequence[SourcePart],
    judged: Sequence[SurveyPart | TiePart],
    rules: Mapping[str, str],
    ways: Mapping[str, str],
    acceptances: Sequence[Decision],
) -> PlainPart:
    """Take all parts of some districts. `rules` has the rule of each file that has one."""
    shelf, sources = context.shelf, [*placed, *(p for p in judged if isinstance(p, SurveyPart))]
    localities = {place for part in sources for place in part.localities}
    identities = partial(duplicates.identities, localities=localities)
    unpublished = shelf.read(judged, KNOWN_POINTS)
    columns = ["point", "district", "section"] if len(localities) > 1 else ["point"]

    def every() -> Iterator[pa.Array]:
        yield from map(identities, [unpublished] if len(unpublished) else [])
        yield from map(identities, shelf.batches(placed, POINTS, columns=columns))

    @cache
    def audit_with(rule: str | None) -> Audit:
        settings = RuleSettings(rules=rule, earlier_survey=True)
        audits.append(Audit(sources[0].locality, context.catalogue, settings))
        return audits[-1]

    audits: list[Audit] = []
    if len(repeated := duplicates.repeated_names(every)):
        names = pc.list_element(pc.split_pattern(repeated, "\0"), 0)
        batches = shelf.batches(placed, POINTS, names=names)
        published = POINTS.concat(b.filter(pc.is_in(identities(b), repeated)) for b in batches)
        history = History(
            resurveyed_in(context, judged),
            cache(partial(statuses_so_far, context, judged, acceptances)),
            lambda file: audit_with(rules.get(file)),
            ways,
            cache(partial(shelf.read, judged, STARTING_POINTS)),
            _own_frames(placed, judged),
        )
        others = unpublished.filter(pc.is_in(identities(unpublished), repeated))
        duplicates.check_duplicates(published, others, history, audit_with(None))
    write_audits(out, audits)
    return PlainPart(tables=out.finish())


def _own_frames(
    placed: Sequence[SourcePart], judged: Sequence[SurveyPart | TiePart]
) -> dict[str, Sequence[str]]:
    free = {part.file for part in judged if isinstance(part, SurveyPart) and part.has_own_frame}
    surveys = (p.files_with_points for p in placed if isinstance(p, PlacedPart) and p.file in free)
    return {file: files for files in surveys for file in files}


def check_open_ends(
    context: Context, out: Writer, placed: Sequence[PlacedPart], surveys: Sequence[SurveyPart]
) -> PlainPart:
    shelf, audit = context.shelf, Audit(Locality(), context.catalogue)
    traverses = []
    for survey in surveys:
        stations = shelf.read([survey], TRAVERSES)
        if "open" in stations["kind"].to_pylist():
            traverses += open_ends.open_traverses(stations, shelf.read([survey], OBSERVATIONS))
    if traverses:
        published = shelf.read(placed, POINTS, open_ends.names_in(traverses))
        open_ends.check_open_ends(traverses, published, audit)
    write_audits(out, [audit])
    return PlainPart(tables=out.finish())


def check_latecomers(
    context: Context, out: Writer, placed: PlacedPart, control: ReadPart
) -> PlainPart:
    from pipelines.stages import identical  # SciPy is slow to load

    audit, shelf = Audit(placed.locality, context.catalogue), context.shelf
    points = shelf.read([placed], POINTS)
    official = shelf.read([control], SOURCE_POINTS, points["point"].combine_chunks())
    identical.check_latecomers(points, official, audit)
    write_audits(out, [audit])
    return PlainPart(tables=out.finish())
