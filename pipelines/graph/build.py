"""The order of the stages: read, compute, tie, transform, check."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from pipelines.errors import FestpunktError
from pipelines.graph import units
from pipelines.graph.archive import JOB_FILE, Plan
from pipelines.graph.closing import close
from pipelines.graph.context import Context, Input, Route, route_for
from pipelines.graph.work import Unit, Work
from pipelines.reference.catalogue import length_unit
from pipelines.store.parts import SOURCE_POINTS
from schemas.decisions import Decision
from schemas.job import Settings, Source
from schemas.manifest import Part
from schemas.tables import POINTS, TABLES

_TIE_KEYS = ("control", "fit", "distribution")
_DATUM_KEYS = ("datum_step", "datum_accuracy_m")


@dataclass(frozen=True)
class _Item:
    """A part that holds something of one [[source]] entry, with the file that it began as."""

    entry: int
    given: Input
    part: Part
    system: str


def settings_of(source: Source) -> Settings:
    return Settings(**source.model_dump(exclude={"files"}, exclude_unset=True))


def check_settings(plan: Plan, context: Context) -> None:
    """Find every wrong name in the job file before any work starts."""
    catalogue, where = context.catalogue, JOB_FILE
    context.decisions(plan)
    try:
        target = context.target
        if target.projection is None or target.unit != 1:
            raise FestpunktError(
                f"the target {target.id} is not one projected zone in metres; give "
                "one such as EPSG:25832."
            )
        for number, source in enumerate(plan.job.source, 1):
            where = f"{JOB_FILE}, [[source]] {number}"
            if source.rules:
                catalogue.rule(source.rules)
            if source.length_unit:
                length_unit(source.length_unit)
            if source.system:
                context.placement(
                    route_for("", _route_settings(plan, context, number - 1, source.system), plan)
                )
    except FestpunktError as error:
        raise FestpunktError(f"{where}: {error}") from None


def _route_settings(plan: Plan, context: Context, entry: int, system: str) -> Settings:
    """Sources of one district and system are one network, so they share a tie and a datum step.

    Otherwise a list that is tied in would part from its own field books by a metre.
    """
    own, catalogue = plan.job.source[entry], context.catalogue
    mine = catalogue.system(system)
    siblings = []
    for other in plan.job.source:
        theirs = catalogue.system(other.system) if other.system else None
        if theirs and other.district == own.district:
            if mine in theirs.zones.values():
                mine = theirs
            if theirs is mine or theirs in mine.zones.values():
                siblings.append(other)
    values: dict[str, Any] = {"system": mine.id, "district": own.district}
    for keys in (_TIE_KEYS, _DATUM_KEYS):
        donors = [own] if getattr(own, keys[0]) else [s for s in siblings if getattr(s, keys[0])]
        choices = {tuple(getattr(donor, key) for key in keys) for donor in donors}
        if len(choices) > 1:
            raise FestpunktError(
                f"other sources of this district and system differ in {keys[0]}; "
                "say which one holds here."
            )
        values |= dict(zip(keys, choices.pop(), strict=True)) if choices else {}
    return Settings(**values)


def build(plan: Plan, work: Work) -> dict[str, tuple[str, ...]]:
    """Do all the work of a run. Return the files of each view."""
    decisions = work.context.decisions(plan)
    accepted = tuple(d for d in decisions if d.action == "accept")
    read, controls = _read(plan, work, decisions)
    computed = _compute(plan, work, read, controls, accepted)
    located = [item for item in read + computed if SOURCE_POINTS in item.part.tables]
    figures = [item for item in read if item.part.facts.get("figures")]
    routes = _routes(
        plan, work, located, [item for item in figures if item.system], controls, accepted
    )
    transforms = [
        Unit(
            units.transform_points,
            (i.part, routes[i.entry, i.system], i.given.name),
            i.part.tables[SOURCE_POINTS].size,
        )
        for i in located
    ]
    placed = {
        part.key: item
        for part, item in zip(work.do("transform", transforms), located, strict=True)
        if POINTS.name in part.tables
    }
    final = _flag_duplicates(plan, work, placed, accepted)
    registers = [
        (i.given, routes[i.entry, i.system] if i.part.facts["figures"] == "drawn" else None)
        for i in figures
    ]
    work.do(
        "parcels", [Unit(units.check_parcels, (registers, final, accepted))] if registers else []
    )
    close(
        work,
        list({route.name: route for route in routes.values()}.values()),
        decisions,
        plan.job.decisions,
    )
    tables = {
        name: [part for part in work.parts.values() if name in part.tables] for name in TABLES
    }
    return {
        name: tuple(part.tables[name].path for part in found)
        for name, found in (tables | {POINTS.name: final}).items()
    }


def _read(
    plan: Plan, work: Work, decisions: Sequence[Decision]
) -> tuple[list[_Item], dict[str, Part]]:
    def given(name: str, settings: Settings) -> Input:
        own = tuple(
            d
            for d in decisions
            if d.action != "accept" and (d.file or "").replace("\\", "/") == name
        )
        return Input(name=name, file=plan.inputs[name], settings=settings, decisions=own)

    entries = [
        (k, given(name, settings_of(source)))
        for k, source in enumerate(plan.job.source)
        for name in plan.assigned[k]
    ]
    controls = [
        given(name, Settings(system=plan.job.target))
        for name in dict.fromkeys(s.control for s in plan.job.source)
        if name
    ]
    inputs = [*(source for _, source in entries), *controls]
    done = work.do(
        "read", [Unit(units.read_file, (source,), source.file.size) for source in inputs]
    )
    errors = [part.facts.get("error") for part in done]
    if fatal := next(filter(None, errors[len(entries) :]), None) or (
        all(errors[: len(entries)]) and errors[0]
    ):
        raise FestpunktError(str(fatal))
    items = [
        _Item(k, source, part, str(part.facts.get("system") or ""))
        for (k, source), part in zip(entries, done, strict=False)
    ]
    return items, {
        control.name: part for control, part in zip(controls, done[len(entries) :], strict=True)
    }


def _compute(
    plan: Plan,
    work: Work,
    read: Sequence[_Item],
    controls: dict[str, Part],
    accepted: Sequence[Decision],
) -> list[_Item]:
    """Each entry's books are one survey. It may use what earlier entries of its district found."""
    waiting: dict[str, dict[int, list[_Item]]] = defaultdict(lambda: defaultdict(list))
    known: dict[str, list[Part]] = defaultdict(list)
    for item in read:
        if item.part.facts.get("observations"):
            waiting[item.given.settings.district][item.entry].append(item)
        if SOURCE_POINTS in item.part.tables:
            known[item.given.settings.district].append(item.part)
    computed = []
    while turn := {district: books.pop(min(books)) for district, books in waiting.items() if books}:
        todo = []
        for district, books in turn.items():
            control = books[0].given.settings.control
            in_target = control and books[0].system == work.context.target.id
            lists = [*known[district], *([controls[control]] if control and in_target else [])]
            todo.append(
                Unit(
                    units.compute_books,
                    ([b.given for b in books], lists, accepted),
                    20 * sum(b.given.file.size for b in books),
                )
            )
        for (district, books), part in zip(turn.items(), work.do("compute", todo), strict=True):
            known[district].append(part)
            computed.append(_Item(books[0].entry, books[0].given, part, books[0].system))
    return computed


def _routes(
    plan: Plan,
    work: Work,
    located: Sequence[_Item],
    figures: Sequence[_Item],
    controls: dict[str, Part],
    accepted: Sequence[Decision],
) -> dict[tuple[int, str], Route]:
    """Return the route of each entry and system, with its tie fitted."""
    drawn = [item for item in figures if item.part.facts["figures"] == "drawn"]
    keys = dict.fromkeys((item.entry, item.system) for item in (*located, *drawn))
    chosen = {key: _route_settings(plan, work.context, *key) for key in keys}
    routes: dict[Settings, Route] = {}
    ties: dict[Settings, Unit] = {}
    for settings in dict.fromkeys(chosen.values()):
        name = f"{settings.system} > {work.context.target.id}" + (
            f" ({settings.district})" if settings.district else ""
        )
        same = sum(
            route.name.startswith(name)
            for route in routes.values()
            if route.settings.district == settings.district
        )
        routes[settings] = route_for(f"{name} no. {same + 1}" if same else name, settings, plan)
        members = [item for item in located if chosen[item.entry, item.system] == settings]
        # Books in the target system are computed on the control points, and need no tie to them.
        only_books = (
            all(i.part.facts.get("observations", True) for i in members)
            and settings.system == work.context.target.id
        )
        if settings.control and not only_books:
            arguments = (
                routes[settings],
                controls[settings.control],
                [item.part for item in members],
                accepted,
            )
            ties[settings] = Unit(units.fit_tie, arguments, 2**30)
    for settings, part in zip(ties, work.do("identical points", list(ties.values())), strict=True):
        # Named by its content, so that a list which leaves the fit alone redoes no other list.
        routes[settings] = routes[settings].model_copy(
            update={"tie": part.model_copy(update={"key": ""})}
        )
    return {key: routes[settings] for key, settings in chosen.items()}


def _flag_duplicates(
    plan: Plan, work: Work, placed: dict[str, _Item], accepted: Sequence[Decision]
) -> list[Part]:
    """Return the parts that hold the final points."""
    districts: dict[str, list[Part]] = defaultdict(list)
    for key, item in placed.items():
        districts[item.given.settings.district].append(work.parts[key])
    searches = [
        Unit(units.find_duplicates, (own, accepted), sum(p.tables[POINTS.name].size for p in own))
        for own in districts.values()
    ]
    flags: dict[str, list[Any]] = defaultdict(list)
    for part in work.do("check", searches):
        for entry in part.model_dump()["facts"]["flags"]:
            flags[entry[0]].append(entry)
    amendments = {}
    for key, item in placed.items():
        files = (
            (item.given.name,) if "observations" in item.part.facts else plan.assigned[item.entry]
        )
        if own := [entry for file in files for entry in flags.get(file, ())]:
            amendments[key] = Unit(units.flag_points, (work.parts[key], own))
    amended = dict(zip(amendments, work.do("flag", list(amendments.values())), strict=True))
    return [amended.get(key) or work.parts[key] for key in placed]
