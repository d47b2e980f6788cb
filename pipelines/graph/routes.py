"""Which route each source takes to the target."""

from typing import Any

from pipelines.errors import FestpunktError
from pipelines.graph.context import Context
from pipelines.graph.plan import Plan, SourceGroup
from schemas.job import ConversionSettings, names_file
from schemas.message import Message
from schemas.parts import Route

_SHARED_SETTINGS = (("control", "fit", "distribution"), ("datum_step", "datum_accuracy_m"))
"""Each of these groups is taken as a whole from a source that sets its first key."""


class Routes:
    """Hands out routes, not yet tied, and the same one to all that go the same way."""

    def __init__(self, plan: Plan, context: Context) -> None:
        self._plan, self._context = plan, context
        self._by_source: dict[tuple[int, str], Route] = {}
        self._neighbours: dict[object, list[SourceGroup]] = {}
        self._issued: dict[object, list[Route]] = {}
        for group in plan.groups:
            self._neighbours.setdefault(group.locality, []).append(group)

    def of(self, group_number: int, system: str) -> Route:
        """Return the route of those points of a group that are in `system`."""
        if (group_number, system) not in self._by_source:
            group = self._plan.groups[group_number]
            self._by_source[group_number, system] = self._issue(group, *self._way(group, system))
        return self._by_source[group_number, system]

    def _way(self, group: SourceGroup, system: str) -> tuple[str, ConversionSettings]:
        """Sources of one locality and system are one network, and share a tie and a datum step.

        Otherwise a list that is tied in would part from its own field books by a metre.
        """
        mine, siblings = self._context.catalogue.system(system), []
        for other in self._neighbours[group.locality]:
            if theirs := self._context.system(other.settings.system):
                if mine in theirs.zones.values():
                    mine = theirs
                if theirs is mine or theirs in mine.zones.values():
                    siblings.append(other.settings)
        values: dict[str, Any] = {}
        for keys in _SHARED_SETTINGS:
            own = [group.settings] if getattr(group.settings, keys[0]) else []
            donors = own or [settings for settings in siblings if getattr(settings, keys[0])]
            choices = {tuple(getattr(donor, key) for key in keys) for donor in donors}
            if len(choices) > 1:
                raise FestpunktError(Message("job_siblings_differ", key=keys[0]))
            values |= dict(zip(keys, choices.pop(), strict=True)) if choices else {}
        return mine.id, ConversionSettings(**values)

    def _issue(self, group: SourceGroup, system: str, settings: ConversionSettings) -> Route:
        alike = self._issued.setdefault((group.locality, system), [])
        for route in alike:
            if route.settings == settings:
                return route
        name = f"{system} > {self._context.target.id}"
        name += f" ({', '.join(filter(None, group.locality))})" if any(group.locality) else ""
        name += f" no. {len(alike) + 1}" if alike else ""
        grid = (
            self._plan.inputs[str(settings.datum_step)] if names_file(settings.datum_step) else None
        )
        alike.append(
            Route(name=name, system=system, locality=group.locality, settings=settings, grid=grid)
        )
        return alike[-1]
