"""The instrument's stored coordinates and heights against ours, in the instrument's own frame."""

import cmath
import math
from bisect import bisect_left
from collections.abc import Iterable, Iterator, Sequence

from geodcore.sights import trigonometric_height
from pipelines.readers.records import InstrumentFrame, Sight
from pipelines.stages.fieldbook.book import Book, Setup
from pipelines.stages.fieldbook.edges import attach_to_new
from pipelines.stages.fieldbook.heights import Heights
from pipelines.stages.fieldbook.survey import Survey
from schemas.message import Message

_LIMIT_M = 0.003
_REASON, _HEIGHT_REASON = Message("stored_coordinates_limit"), Message("stored_height_limit")
_Miss = tuple[Sight, complex]


def check_stored(survey: Survey, heights: Heights) -> None:
    _check_namesakes(survey, heights)
    _check_levels(survey, heights)
    for setup in survey.book.all_setups():
        if setup.frame:
            _check_positions(survey, setup, setup.frame)
            _check_heights(survey, heights, setup, setup.frame)


def _sights(setup: Setup) -> list[Sight]:
    sights = {sight: None for ray in setup.rays.values() for sight in ray.sights}
    return sorted(sights, key=lambda sight: sight.line)


def _subject(run: Sequence[_Miss]) -> str | Message:
    first = run[0][0]
    shots = Message("station_from_line", station=first.station, line=first.line)
    return first.target if len(run) == 1 else shots


def _position_misses(book: Book, setup: Setup, frame: InstrumentFrame) -> Iterator[_Miss]:
    for sight in _sights(setup):
        reduced = book.reductions[sight]
        bearing = sight.bearing
        if sight.direction is not None and frame.orientation is not None:
            bearing = sight.direction + frame.orientation - math.pi * (reduced.face == 2)
        if sight.stored is not None and bearing is not None and reduced.horizontal:
            shot = cmath.rect(reduced.horizontal * sight.scale, bearing + reduced.swing)
            yield sight, sight.stored - (frame.position + shot)


def _check_positions(survey: Survey, setup: Setup, frame: InstrumentFrame) -> None:
    """A run of shots that all miss by one shift is one finding: the station had changed."""
    for run in _runs(_position_misses(survey.book, setup, frame)):
        sights, shift = [sight for sight, _ in run], sum(miss for _, miss in run) / len(run)
        check = survey.audit.by_limit(
            "stored_coordinates", _subject(run), abs(shift), _LIMIT_M, _REASON, sights
        )
        if len(run) > 1:
            implied, check.suspect = frame.position + shift, setup.station
            check.suggestion = Message(
                "station_changed",
                count=len(run),
                line=sights[0].line,
                easting=implied.imag,
                northing=implied.real,
                stated_easting=frame.position.imag,
                stated_northing=frame.position.real,
            )
        attach_to_new(survey.fixes, check, [sight.target for sight in sights])


def _check_heights(survey: Survey, heights: Heights, setup: Setup, frame: InstrumentFrame) -> None:
    """A stored height of zero is a placeholder, as in a survey without heights."""
    reductions = survey.book.reductions
    misses = (
        (sight, complex(sight.stored_height - frame.height - rise))
        for sight in _sights(setup)
        if sight.stored_height and frame.height is not None
        if (rise := reductions[sight].rise) is not None
    )
    for run in _runs(misses):
        sights, shift = [sight for sight, _ in run], sum(miss.real for _, miss in run) / len(run)
        # The file does not say whether the instrument allowed for the Earth's curvature.
        longest = max(reductions[sight].horizontal or 0.0 for sight in sights)
        limit = _LIMIT_M + trigonometric_height(longest, math.pi / 2, 0.0)
        check = survey.audit.by_limit(
            "stored_height", _subject(run), shift, limit, _HEIGHT_REASON, sights
        )
        if len(run) > 1 and check.status == "fail":
            check.suggestion = Message("stored_heights_shifted", count=len(run))
        attach_to_new(heights.levels, check, [sight.target for sight in sights])


def _check_levels(survey: Survey, heights: Heights) -> None:
    """A level's result stands for all the sections of its line since the result before."""
    lines: dict[tuple[str, str | None], list[Sight]] = {}
    for sight in survey.book.reductions:
        sections = lines.setdefault((sight.file, sight.traverse), []) if sight.traverse else []
        sections.append(sight)
        if result := sight.level_result:
            sights = sections[bisect_left(sections, result.first_line, key=lambda s: s.line) :]
            check = survey.audit.by_limit(
                "stored_height", sight.target, result.misfit, result.limit, _HEIGHT_REASON, sights
            )
            attach_to_new(heights.levels, check, [s.target for s in sights])


def _check_namesakes(survey: Survey, heights: Heights) -> None:
    for sight in survey.book.reductions:
        if first := sight.namesake:
            advice = Message("another_position", file=first.file, line=first.line)
            check = survey.audit.fail("duplicate_point", first.target, advice, [sight, first])
            results = survey.fixes if sight.level_length is None else heights.levels
            attach_to_new(results, check, [sight.target, first.target])


def _runs(misses: Iterable[_Miss]) -> list[list[_Miss]]:
    runs: list[list[_Miss]] = []
    for entry in misses:
        shift = runs[-1][0][1] if runs else 0j
        if abs(shift) > 2 * _LIMIT_M and abs(entry[1] - shift) <= 2 * _LIMIT_M:
            runs[-1].append(entry)
        else:
            runs.append([entry])
    return runs
