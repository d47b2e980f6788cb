"""The order of the compute and tie stages, which each need the other.

A tie may use computed points as identical points, so it is normally fitted after all surveys. But a
survey that starts from points of another system needs them as they will be published. So the ties
of such a locality are fitted before each survey, and one that a survey has used is final.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from pipelines.errors import FestpunktError
from pipelines.graph.calls import computing
from pipelines.graph.calls.computing import Offer
from pipelines.graph.plan import Goal, Plan, Stage
from pipelines.graph.work import Call, Work
from pipelines.readers.tables import NETWORKS, SIGHTS
from schemas.identity import Locality
from schemas.job import SurveySettings
from schemas.parts import ReadPart, Route, SurveyPart, TiePart
from schemas.working import SOURCE_POINTS


class ReadSource(NamedTuple):
    """A file that has been read, the number of its group, and its route before any tie."""

    part: ReadPart
    group: int
    route: Route | None

    @property
    def has_points(self) -> bool:
        return SOURCE_POINTS.name in self.part.tables

    @property
    def is_book(self) -> bool:
        return SIGHTS.name in self.part.tables or NETWORKS.name in self.part.tables


@dataclass(frozen=True)
class Surveys:
    """`routes` are the final ones by name. `late` surveys came after their own tie was final."""

    computed: list[tuple[SurveyPart, Route | None]]
    routes: dict[str, Route]
    late: list[SurveyPart]


def compute_and_tie(
    plan: Plan, work: Work, sources: Sequence[ReadSource], controls: Mapping[str, ReadPart]
) -> Surveys:
    """Each group's books are one survey. It may use what earlier groups of its locality found."""
    order = _Order(plan, work, sources, controls)
    waiting: dict[Locality, dict[int, list[ReadSource]]] = defaultdict(lambda: defaultdict(list))
    for source in sources:
        if source.is_book:
            waiting[source.part.locality][source.group].append(source)
    while turn := [groups.pop(min(groups)) for groups in waiting.values() if groups]:
        order.compute(turn)
    return order.finish()


class _Order:
    def __init__(
        self,
        plan: Plan,
        work: Work,
        sources: Sequence[ReadSource],
        controls: Mapping[str, ReadPart],
    ) -> None:
        self.plan, self.work, self.sources, self.controls = plan, work, sources, controls
        self.offers: dict[Locality, list[Offer]] = defaultdict(list)
        self.computed: list[tuple[SurveyPart, Route | None]] = []
        self.late: list[SurveyPart] = []
        self.final: dict[str, Route] = {}
        self.earlier: dict[Locality, list[SurveyPart | TiePart]] = defaultdict(list)
        for source in sources:
            if source.has_points:
                self.offers[source.part.locality].append(Offer(source.part, source.route))
        self.with_lists = {s.route.name for s in sources if s.route and not s.is_book}

    def compute(self, turn: Sequence[Sequence[ReadSource]]) -> None:
        """Compute one survey of each locality. They need nothing of each other."""
        offers = [self._offers(books[0]) for books in turn]
        crossing: list[Route | None] = []
        for books, offered in zip(turn, offers, strict=True):
            routes = [books[0].route, *(offer.route for offer in offered)]
            if len({route and route.name for route in routes}) > 1:
                crossing += routes
        tied = self._tied(crossing)
        calls = [self._call(books, own, tied) for books, own in zip(turn, offers, strict=True)]
        for books, survey in zip(turn, self.work.do(Stage.COMPUTE, calls), strict=True):
            self._take(survey, books[0].route, tied)

    def _take(self, survey: SurveyPart, route: Route | None, tied: Mapping[str, Route]) -> None:
        if survey.refusal and self.plan.goal is not Goal.PUBLISH:
            raise FestpunktError(survey.refusal)
        for used in (tied[name] for name in survey.used_routes if name not in self.final):
            if used.tie and used.tie.fit:
                self.final[used.name] = used
                self.earlier[survey.locality].append(used.tie)
        if route and route.name in self.final:
            self.late.append(survey)
        self.computed.append((survey, route))
        self.offers[survey.locality].append(Offer(survey, route))
        self.earlier[survey.locality].append(survey)

    def finish(self) -> Surveys:
        taken = [s.route for s in self.sources if s.has_points or s.part.has_outlines]
        taken += [route for survey, route in self.computed if SOURCE_POINTS.name in survey.tables]
        routes = self._tied(taken) | self.final
        for route in routes.values():
            if route.tie and route.tie.refusal:
                raise FestpunktError(route.tie.refusal)
        return Surveys(self.computed, routes, self.late)

    def _offers(self, book: ReadSource) -> list[Offer]:
        """Control points are known points to a book that is in their system."""
        offers, control = (
            self.offers[book.part.locality],
            self.plan.groups[book.group].settings.control,
        )
        if not control:
            return list(offers)
        if self.plan.goal is not Goal.PUBLISH:
            return [Offer(self.controls[control], None), *offers]
        in_target = book.part.system == self.work.context.target.id
        return [*offers, Offer(self.controls[control], None)] if in_target else list(offers)

    def _call(
        self, books: Sequence[ReadSource], offers: Sequence[Offer], tied: Mapping[str, Route]
    ) -> Call[SurveyPart]:
        first = books[0]
        own, *routes = (
            tied.get(route.name, route) if route else None
            for route in (first.route, *(offer.route for offer in offers))
        )
        provisional = {r.name: r.tie for r in routes if r and r.tie and r.name not in self.final}
        return Call(
            computing.compute_books,
            [book.part for book in books],
            self.plan.groups[first.group].settings.only(SurveySettings),
            own,
            [Offer(offer.part, route) for offer, route in zip(offers, routes, strict=True)],
            [*self.earlier[first.part.locality], *provisional.values()],
            self.plan.acceptances,
        )

    def _tied(self, routes: Iterable[Route | None]) -> dict[str, Route]:
        """Return the routes by name, each tied on the identical points that there are so far."""
        result = {route.name: self.final.get(route.name, route) for route in routes if route}
        untied = [route for route in result.values() if self._wants_tie(route) and not route.tie]
        for route, tie in zip(
            untied, self.work.do(Stage.TIE, list(map(self._tie, untied))), strict=True
        ):
            result[route.name] = route.model_copy(update={"tie": tie})
        return result

    def _wants_tie(self, route: Route) -> bool:
        """Books in the target system are computed on the control points, and need no tie."""
        has_only_books = route.name not in self.with_lists
        is_in_target = route.system == self.work.context.target.id
        return route.settings.control is not None and not (has_only_books and is_in_target)

    def _tie(self, route: Route) -> Call[TiePart]:
        members = [
            part for part, own in self.offers[route.locality] if own and own.name == route.name
        ]
        has_surveys = any(isinstance(part, SurveyPart) for part in members)
        return Call(
            computing.fit_tie,
            route,
            self.controls[route.settings.control or ""],
            members,
            self.earlier[route.locality] if has_surveys else [],
            self.plan.acceptances if has_surveys else (),
        )
