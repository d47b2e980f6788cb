"""The order of a computation: at each moment, the best-checked method that can fix a point."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple, get_args

from pipelines.stages.fieldbook import (
    broken,
    chains,
    constructions,
    junctions,
    paths,
    single_points,
    traverses,
)
from pipelines.stages.fieldbook.book import Setup, Side
from pipelines.stages.fieldbook.queues import Outlook, PointQueue
from pipelines.stages.fieldbook.survey import Survey


class _Method(NamedTuple):
    """`attempt` fixes the named point, or else starts a traverse or a measured line there."""

    attempt: Callable[[str], None]
    is_for_new_points: bool = False


def solve(survey: Survey) -> None:
    def traverse(naming: paths.Naming, *, oriented: bool) -> _Method:
        def attempt(start: str) -> None:
            for path in paths.closed_paths(survey, start, naming=naming, oriented=oriented):
                if not junctions.compute_on(survey, path):
                    traverses.compute(survey, path)

        return _Method(attempt)

    def meeting(start: str) -> None:
        for branches in paths.meetings(survey, start):
            junctions.compute(survey, branches, fewest=2)

    def open_traverse(start: str) -> None:
        for path in paths.open_paths(survey, start):
            traverses.compute(survey, path)

    _work_off(
        survey,
        [
            traverse("named", oriented=True),
            traverse("unnamed", oriented=True),
            _single_point(survey, spare_traverses=True),
            _Method(partial(chains.between_ends, survey)),
            traverse("mixed", oriented=True),
            traverse("named", oriented=False),
            traverse("unnamed", oriented=False),
            traverse("mixed", oriented=False),
            _Method(meeting),
            _Method(open_traverse),
            _single_point(survey, spare_traverses=False),
            *_for_sketches(survey, _Method(partial(chains.extended, survey))),
        ],
    )
    for path in paths.floating_rings(survey):
        traverses.compute(survey, path)
    broken.check_numbers(survey)


def approximate(survey: Survey) -> None:
    """Fix points one at a time, each from all its fixed neighbours, to start an adjustment.

    A further call goes on from the points that have been fixed in between.
    """
    fitting_lines = _Method(partial(chains.approximately, survey, strictly=True))
    any_lines = _Method(partial(chains.approximately, survey, strictly=False))
    _work_off(
        survey,
        [
            *([fitting_lines] if survey.book.lines else []),
            _single_point(survey, spare_traverses=False),
            *_for_sketches(survey, any_lines),
        ],
    )


def _single_point(survey: Survey, *, spare_traverses: bool) -> _Method:
    attempt = partial(single_points.determine, survey, spare_traverses=spare_traverses)
    return _Method(attempt, is_for_new_points=True)


def _for_sketches(survey: Survey, lines: _Method) -> list[_Method]:
    if not (survey.book.lines or survey.book.conditions):
        return []
    return [lines] + [
        _Method(partial(constructions.construct, survey, choice=choice), is_for_new_points=True)
        for choice in get_args(constructions.Choice)
    ]


def _work_off(survey: Survey, methods: Sequence[_Method]) -> None:
    """Each method has a queue of the points near new fixes, so the work grows linearly."""
    outlook = Outlook(survey)
    queues = [
        PointQueue(survey, outlook.is_new if method.is_for_new_points else outlook.may_start)
        for method in methods
    ]
    while True:
        near = _neighbourhood(survey, survey.order[survey.announced :])
        new = [item for item in near if item not in survey.fixes]
        for queue, method in zip(queues, methods, strict=True):
            queue.extend(new if method.is_for_new_points else near)
        survey.announced = len(survey.order)
        turn = next((k for k, queue in enumerate(queues) if queue), None)
        if turn is None:
            return
        while queues[turn] and len(survey.order) == survey.announced:
            methods[turn].attempt(queues[turn].pop())


def _neighbourhood(survey: Survey, names: Sequence[str]) -> dict[str | Setup, None]:
    """Return the points for which new fixes may change something."""
    book, near, lines = survey.book, list[str | Setup](), set[Side]()
    for name in names:
        near += [name, *book.sides.get(name, ())]
        near += [target for setup in book.setups.get(name, ()) for target in setup.rays]
        near += [other for own in book.conditions_at.get(name, ()) for other in own.points]
        for line in book.lines_at.get(name, ()):
            if line.side not in survey.spent and line.side not in lines:
                lines.add(line.side)
                near += line.first_marks
        for ray in book.rays_to.get(name, ()):
            near.append(ray.setup.station)
            if ray.setup.station in survey.fixes and ray.setup not in survey.orientations:
                near.append(ray.setup)  # the fix may orient that set-up
    return dict.fromkeys(near)
