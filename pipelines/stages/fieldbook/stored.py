"""The instrument's stored coordinates against ours, in the instrument's own frame."""

import cmath
import math
from collections.abc import Sequence

from pipelines.readers.records import Sight
from pipelines.stages.audit import Audit, Check
from pipelines.stages.fieldbook.book import Book
from pipelines.stages.fieldbook.survey import Survey
from schemas.message import Message

_LIMIT_M = 0.003
_REASON = Message("stored_coordinates_limit")


def check_stored(book: Book, survey: Survey, audit: Audit) -> None:
    """A run of shots that all miss by one shift is one finding: the station had changed."""
    _check_namesakes(book, survey, audit)
    for setup in book.all_setups():
        frame = setup.frame
        if frame is None or frame.orientation is None:
            continue
        misses = []
        for sight in sorted(
            {s: 0 for ray in setup.rays.values() for s in ray.sights}, key=lambda s: s.line
        ):
            reduced = book.reductions[sight]
            if sight.stored is not None and reduced.horizontal and sight.direction is not None:
                turn = frame.orientation + reduced.swing - math.pi * (reduced.face == 2)
                ours = frame.position + cmath.rect(reduced.horizontal, sight.direction + turn)
                misses.append((sight, sight.stored - ours))
        for run in _runs(misses):
            first, shift = run[0][0], sum(miss for _, miss in run) / len(run)
            shots = Message("station_from_line", station=setup.station, line=first.line)
            subject = first.target if len(run) == 1 else shots
            check = audit.by_limit(
                "stored_coordinates", subject, abs(shift), _LIMIT_M, _REASON, [s for s, _ in run]
            )
            if len(run) > 1:
                implied, check.suspect = frame.position + shift, setup.station
                check.suggestion = Message(
                    "station_changed",
                    count=len(run),
                    line=first.line,
                    easting=implied.imag,
                    northing=implied.real,
                    stated_easting=frame.position.imag,
                    stated_northing=frame.position.real,
                )
            _attach(survey, check, [sight.target for sight, _ in run])


def _check_namesakes(book: Book, survey: Survey, audit: Audit) -> None:
    for sight in book.reductions:
        if first := sight.namesake:
            advice = Message("another_position", file=first.file, line=first.line)
            check = audit.fail("duplicate_point", first.target, advice, [sight, first])
            _attach(survey, check, [sight.target, first.target])


def _attach(survey: Survey, check: Check, names: Sequence[str]) -> None:
    for name in names:
        if (fix := survey.fixes.get(name)) and fix.sight:
            fix.basis.checks.append(check)


def _runs(misses: Sequence[tuple[Sight, complex]]) -> list[list[tuple[Sight, complex]]]:
    runs: list[list[tuple[Sight, complex]]] = []
    for entry in misses:
        shift = runs[-1][0][1] if runs else 0j
        if abs(shift) > 2 * _LIMIT_M and abs(entry[1] - shift) <= 2 * _LIMIT_M:
            runs[-1].append(entry)
        else:
            runs.append([entry])
    return runs
