"""Points on and beside a measured line (Kleinpunktberechnung)."""

from geodcore.intersections import line_point
from pipelines.stages.fieldbook.book import MeasuredLine
from pipelines.stages.fieldbook.survey import Basis, Fix, Survey


def compute(survey: Survey, line: MeasuredLine) -> None:
    side, audit = line.side, survey.audit
    start, end = (survey.fixes[name].position for name in side.ends)
    survey.spent.add(side)
    span = abs(end - start)
    if span == 0:
        survey.obstacles |= {
            sight.target: f"the ends of {side.name} coincide" for sight, _ in line.marks
        }
        return
    misfit = None if line.end_mark is None else span - abs(line.end_mark) * side.scale
    ends_first = sorted(side.sights, key=lambda sight: sight.target != side.ends[1])
    check = audit.by_rule(
        "line_length", "length", side.name, misfit, ends_first, s=span, against_coordinates=True
    )
    for sight, mark in line.marks:
        position = line_point(start, end, line.end_mark or span / side.scale, mark.real, mark.imag)
        known = survey.fixes.get(sight.target)
        if known is None:
            basis = Basis(dict.fromkeys(side.ends), confirming=[check])
            sigma = max(survey.distance_sigma(abs(mark)), abs(misfit or 0) / 2)
            survey.fix(sight.target, Fix(position, "measured line", sight, basis, sigma))
        elif mark != line.end_mark:
            gap = abs(position - known.position)
            second = audit.by_rule(
                "determined_twice", "position", sight.target, gap, [sight], s=span
            )
            if known.origin:
                known.basis.confirming.append(second)
