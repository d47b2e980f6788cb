"""What a survey's results rest on, as the edges that the status stage follows."""

from collections.abc import Container, Iterable, Mapping
from itertools import pairwise

from pipelines.stages.audit import Audit, Check
from pipelines.stages.fieldbook.heights import Heights, Level
from pipelines.stages.fieldbook.survey import Basis, Fix, Survey
from pipelines.stages.items import Entry, Item, reached

_OF_PLACES = ("tie_distance", "orientation", "condition", "line_length", "determined_twice")
"""These checks compare a reading with coordinates, and so with all that led to them."""


def attach_to_new(results: Mapping[str, Fix | Level], check: Check, names: Iterable[str]) -> None:
    """Let a check bear on those of these points that this survey has computed."""
    for name in dict.fromkeys(names):
        if (result := results.get(name)) and result.known is None:
            result.basis.checks.append(check)


def record_edges(survey: Survey, heights: Heights, entries: Mapping[str, Entry]) -> None:
    """`entries` are the rows that the survey publishes, by the names of their points.

    Known points have edges too: a check of this survey may flag what an earlier one computed.
    """
    positions = {
        name: item
        for name, fix in survey.fixes.items()
        if (item := entries[name].position if fix.row else fix.known and fix.known.item)
    }
    levels = {
        name: level.known.item if level.known else entries[name].height
        for name, level in heights.levels.items()
    }
    audit = survey.audit
    for name, item in positions.items():
        _record(audit, item, survey.fixes[name].basis, positions)
    for name, item in levels.items():
        level = heights.levels[name]
        _record(audit, item, level.basis, levels)
        audit.rest(item, (positions[p] for p in level.on_positions if p in positions))
        if level.known and name in entries:  # the new row repeats the known height
            audit.rest(entries[name].height, [item])
            audit.confirm([entries[name].height])
            audit.need(entries[name].height, [] if level.is_listed else [item])


def blame_unchecked_origins(
    survey: Survey, entries: Mapping[str, Entry], unchecked: Container[str]
) -> None:
    """Let a failure reach back to the points before it that no check at all has tested.

    The slip that makes a station of an open traverse miss a tie may lie in any of its sides, and
    has moved all stations after it.
    """
    fixes = survey.fixes
    untested = {
        name
        for name, fix in fixes.items()
        if fix.row and name in unchecked and all(c.value is None for c in fix.basis.checks)
    }
    origins = {name: untested.intersection(fix.basis.depends_on) for name, fix in fixes.items()}
    # A station `depends_on` the start of its traverse, and not on the stations beside it.
    for traverse in (own for own in survey.traverses if own.kind == "open"):
        for first, second in pairwise(traverse.stations):
            origins[second] |= untested & {first}
            origins[first] |= untested & {second} if fixes[first].row else set()
    for name, fix in fixes.items() if untested else ():
        if failed := [c for c in fix.basis.checks if c.status == "fail" and c.kind in _OF_PLACES]:
            for origin in sorted(set(reached([name], origins)) - {name}):
                survey.audit.subject_to(entries[origin].position, failed)


def _record(audit: Audit, item: Item, basis: Basis, items: Mapping[str, Item]) -> None:
    audit.rest(item, (items[name] for name in basis.depends_on if name in items))
    audit.subject_to(item, basis.checks)
