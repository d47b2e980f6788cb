"""What a unit of work needs besides its own arguments, small enough to send to any worker."""

from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

from pipelines import settings
from pipelines.graph.archive import Plan
from pipelines.readers import SourceFile
from pipelines.reference.catalogue import Catalogue
from pipelines.reference.conversion import Conversion
from pipelines.reference.system import System
from pipelines.stages.transform import Placement
from pipelines.store import Store, parts
from schemas.base import Strict
from schemas.decisions import Decision, Decisions
from schemas.job import Settings, names_file
from schemas.manifest import Part, StoredFile
from schemas.tables import IDENTICAL_POINTS


class Input(Strict):
    """A stored source, with the settings and decisions that apply to it."""

    name: str
    file: StoredFile
    settings: Settings = Settings()
    decisions: tuple[Decision, ...] = ()


class Route(Strict):
    """The way from one source system to the target. `tie` is the part that holds its fit."""

    name: str
    settings: Settings
    grid: StoredFile | None = None
    tie: Part | None = None


@dataclass(frozen=True)
class Context:
    """Sources are read from `sources` and results go to `store`; only a replay has two."""

    sources: Store
    store: Store
    target_name: str
    systems: tuple[str, Path] | None
    rules: tuple[str, Path] | None

    @classmethod
    def of(cls, plan: Plan, sources: Store, store: Store) -> "Context":
        sources, store = Store(sources.root.resolve()), Store(store.root.resolve())
        systems, rules = (
            (name, sources.path(plan.inputs[name])) if name in plan.inputs else None
            for name in (plan.job.systems, plan.job.rules)
        )
        return cls(sources, store, plan.job.target, systems, rules)

    @property
    def catalogue(self) -> Catalogue:
        return _catalogue(self.systems, self.rules)

    @property
    def target(self) -> System:
        return self.catalogue.system(self.target_name)

    def identity(self) -> list[str | None]:
        """Return what results depend on, which is not where the store lies."""
        return [self.target_name, *(own and own[1].name for own in (self.systems, self.rules))]

    def decisions(self, plan: Plan) -> tuple[Decision, ...]:
        name = plan.job.decisions
        if name not in plan.inputs:
            return ()
        return tuple(
            dict.fromkeys(
                settings.load(Decisions, self.sources.path(plan.inputs[name]), name).decision
            )
        )

    def source_file(self, given: Input) -> SourceFile:
        system = self.catalogue.system(given.settings.system) if given.settings.system else None
        return SourceFile(
            given.name, self.sources.path(given.file), given.settings, system, given.decisions
        )

    def placement(self, route: Route) -> Placement:
        return _placement(self, route.model_dump_json())


def route_for(name: str, chosen: Settings, plan: Plan) -> Route:
    grid = plan.inputs[str(chosen.datum_step)] if names_file(chosen.datum_step) else None
    return Route(name=name, settings=chosen, grid=grid)


@lru_cache(maxsize=4)
def _catalogue(systems: tuple[str, Path] | None, rules: tuple[str, Path] | None) -> Catalogue:
    names = systems[0] if systems else "", rules[0] if rules else ""
    return Catalogue.load(systems and systems[1], rules and rules[1], names)


@lru_cache(maxsize=8)
def _placement(context: Context, route_json: str) -> Placement:
    """Cached, so that a worker fits its tiles and its spline once for all files."""
    route = Route.model_validate_json(route_json)
    source = context.catalogue.system(route.settings.system or "")
    conversion = Conversion(
        source, context.target, route.settings, lambda _: context.sources.path(route.grid or "")
    )
    if route.tie is None:
        return Placement(conversion)
    from pipelines.stages.identical import FittedTie

    identical = parts.read(context.store, [route.tie], IDENTICAL_POINTS)
    return Placement(conversion, FittedTie(route.tie.model_dump()["facts"]["tie"], identical))
