"""Points on and beside a measured line (Kleinpunktberechnung)."""

from geodcore.intersections import line_point
from pipelines.stages.fieldbook.book import MeasuredLine
from pipelines.stages.fieldbook.survey import Basis, Fix, Survey
from schemas.message import Message


def compute(survey: Survey, line: MeasuredLine) -> None:
    side, audit = line.side, survey.audit
    start, end = (survey.fixes[name].position for name in side.ends)
    survey.spent.add(side)
    span = abs(end - start)
    if span == 0:
        obstacle = Message("obstacle_ends_coincide", line=side.name)
        survey.obstacles |= {sight.target: obstacle for sight, _ in line.marks}
        return
    misfit = None if line.end_mark is None else span - abs(line.end_mark) * side.scale
    ends_first = sorted(side.sights, key=lambda sight: sight.target != side.ends[1])
    check = audit.by_rule(
        "line_length", "length", side.name, misfit, ends_first, s=span, against_coordinates=True
    )
    has_new_points = any(sight.target not in survey.fixes for sight, _ in line.marks)
    for sight, mark in line.marks:
        position = line_point(start, end, line.end_mark or span / side.scale, mark.real, mark.imag)
        known = survey.fixes.get(sight.target)
        if known is None:
            basis = Basis(dict.fromkeys(side.ends), [check])
            survey.fix(sight.target, Fix(position, "measured line", sight, basis))
        elif mark != line.end_mark:
            gap = abs(position - known.position)
            second = audit.by_rule(
                "determined_twice", "position", sight.target, gap, [sight], s=span
            )
            if known.is_computed:
                known.basis.checks.append(second)
    if not has_new_points:  # the line is then only a tie distance between its ends
        for fix in (survey.fixes[name] for name in side.ends):
            fix.basis.checks += [check] if fix.is_computed else []
