"""Points on and beside a measured line (Kleinpunktberechnung), and on its extensions."""

import math
from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

from geodcore.intersections import line_point
from geodcore.loci import unit
from pipelines.stages.audit import Check
from pipelines.stages.fieldbook.book import MeasuredLine
from pipelines.stages.fieldbook.doubts import in_readings
from pipelines.stages.fieldbook.lengths import blame_length
from pipelines.stages.fieldbook.survey import Basis, Fix, Step, Survey
from pipelines.stages.suspects import sigma_of
from schemas.message import Message

_SHORTEST_BASE_M = 0.5
_AGREES_M, _AGREES_SHARE = 0.3, 0.003
"""Our own bound, within which a base is taken to fit its measure when blunders are expected."""
_MOST_BASES = 8


class _Base(NamedTuple):
    """Two fixed points of a line. `measured` leads from the first to the second, if it is known."""

    first: str
    second: str
    origin: complex
    measured: complex | None


def between_ends(survey: Survey, name: str) -> None:
    for line in _waiting(survey, name):
        if all(end in survey.fixes for end in line.side.ends):
            _compute(survey, line, _Base(*line.side.ends, 0j, line.end_mark))


def extended(survey: Survey, name: str) -> None:
    """Compute the lines that have a new end, from the two fixed points farthest apart."""
    for line in _waiting(survey, name):
        if bases := _bases(survey, line):
            _compute(survey, line, bases[0])


def approximately(survey: Survey, name: str, *, strictly: bool) -> None:
    """Take the longest base that fits its measure. Unless `strictly`, any will do, unstretched."""
    for line in _waiting(survey, name):
        bases = _bases(survey, line)
        if line.end_mark is None and all(end in survey.fixes for end in line.side.ends):
            bases.append(_Base(*line.side.ends, 0j, None))
        fitting = (base for base in bases if _fits(survey, line, base))
        if base := next(fitting, None):
            _compute(survey, line, base, is_checked=False)
        elif bases and not strictly:
            _compute(survey, line, bases[0], is_checked=False, may_stretch=False)


def _waiting(survey: Survey, name: str) -> Iterator[MeasuredLine]:
    return (line for line in survey.book.lines_at.get(name, ()) if line.side not in survey.spent)


def _bases(survey: Survey, line: MeasuredLine) -> list[_Base]:
    fixed = [(n, mark) for n, (_, mark) in line.first_marks.items() if n in survey.fixes]
    fixed.sort(key=lambda pair: pair[1].real)
    outer = (
        fixed
        if len(fixed) <= _MOST_BASES
        else fixed[: _MOST_BASES // 2] + fixed[-_MOST_BASES // 2 :]
    )
    bases = [
        _Base(first, second, origin, mark - origin)
        for (first, origin), (second, mark) in combinations(outer, 2)
        if abs(mark - origin) > _SHORTEST_BASE_M
    ]
    return sorted(bases, key=lambda base: -abs(base.measured or 0))


def _fits(survey: Survey, line: MeasuredLine, base: _Base) -> bool:
    span = abs(survey.fixes[base.second].position - survey.fixes[base.first].position)
    misfit = 0.0 if base.measured is None else span - abs(base.measured) * line.side.scale
    return abs(misfit) <= _AGREES_M + _AGREES_SHARE * span


def _compute(
    survey: Survey,
    line: MeasuredLine,
    base: _Base,
    *,
    is_checked: bool = True,
    may_stretch: bool = True,
) -> None:
    side, names = line.side, base[:2]
    start, end = (survey.fixes[name].position for name in names)
    survey.spent.add(side)
    span = abs(end - start)
    if span == 0:
        obstacle = Message("obstacle_ends_coincide", line=side.name)
        survey.obstacles |= {sight.target: obstacle for sight, _ in line.marks}
        return
    measured = base.measured or span / side.scale
    is_extended = names != side.ends
    # A short base would pass its error of scale on to a long extension.
    if not may_stretch or (is_extended and 2 * span < max(abs(m) for _, m in line.marks)):
        measured = unit(measured) * span / side.scale
    checks = _check_base(survey, line, base, span) if is_checked else []
    step = Step(list(side.sights)) if is_extended else None
    marks = [(sight.target, sight, mark) for sight, mark in line.marks]
    marks += [(side.ends[0], side.sights[0], 0j)] if base.first != side.ends[0] else []
    has_new_points = any(name not in survey.fixes for name, _, _ in marks)
    for name, sight, mark in marks:
        arm = mark - base.origin
        position = line_point(start, end, measured, arm.real, arm.imag)
        known = survey.fixes.get(name)
        if known is None:
            basis = Basis(dict.fromkeys(names), list(checks), step or Step())
            survey.fix(name, Fix(position, "measured line", sight, basis))
        elif is_checked and (name, arm) not in ((base.first, 0), (base.second, base.measured)):
            gap = abs(position - known.position)
            second = survey.audit.by_rule(
                "determined_twice", "position", name, gap, [sight], s=span
            )
            if known.is_computed:
                known.basis.checks.append(second)
    if not has_new_points:  # the line is then only a tie distance between its ends
        for fix in (survey.fixes[name] for name in names):
            fix.basis.checks += checks if fix.is_computed else []


def _check_base(survey: Survey, line: MeasuredLine, base: _Base, span: float) -> list[Check]:
    """A measure that has served to construct one of the two points fits by itself."""
    side = line.side
    is_measured = base.measured is not None and not any(survey.uses[s] for s in side.sights)
    misfit = span - abs(base.measured or 0) * side.scale if is_measured else None
    ends_first = sorted(side.sights, key=lambda sight: sight.target != base.second)
    subject = f"{base.first} > {base.second}"
    check = survey.audit.by_rule(
        "line_length", "length", subject, misfit, ends_first, s=span, against_coordinates=True
    )
    if check.status == "fail":
        change = (misfit or 0.0) / side.scale * math.copysign(1, (base.measured or 0j).real)
        sigma, tape, doubts = sigma_of(check), survey.book.settings.tape_length, []
        for name, sign in ((base.second, 1), (base.first, -1)):
            sight = next((own for own in side.sights if own.target == name), None)
            if sight and sight.along:
                doubts += in_readings([sight], "along", sign * change, sigma, tape)
        blame_length(survey, check, doubts, base[:2])
    return [check]
