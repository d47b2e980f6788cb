"""The read stage of the graph: which files are read, and with which settings."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import starmap

from pipelines.errors import FestpunktError
from pipelines.filenames import side_files
from pipelines.graph.calls import reading
from pipelines.graph.calls.reading import Input
from pipelines.graph.plan import Goal, Plan, Stage
from pipelines.graph.routes import Routes
from pipelines.graph.turns import ReadSource
from pipelines.graph.work import Call, Work
from schemas.identity import Locality
from schemas.job import ReadSettings, Settings
from schemas.joining import all_of
from schemas.message import Message, term
from schemas.parts import NOT_DATA, LineCounts, ReadPart


def source_input(plan: Plan, group: int, name: str) -> Input:
    return _input(plan, name, plan.groups[group].settings.only(ReadSettings))


def _input(plan: Plan, name: str, settings: ReadSettings) -> Input:
    sides = side_files(name, plan.inputs)
    return Input(
        name=name,
        file=plan.inputs[name],
        settings=settings,
        decisions=plan.decisions_on(name),
        side_files={ending: plan.inputs[side] for ending, side in sides.items()},
    )


def read(plan: Plan, work: Work) -> tuple[list[ReadSource], dict[str, ReadPart]]:
    """Parse each file once. Return the sources, and the control files by name."""
    named = [(k, name) for k, group in enumerate(plan.groups) for name in group.files]
    controls = _control_inputs(plan)
    inputs = [*(source_input(plan, k, name) for k, name in named), *controls]
    parts = work.do(Stage.READ, [Call(reading.read_file, given) for given in inputs])
    own, control_parts = parts[: len(named)], parts[len(named) :]
    sources = []
    for (group, _), part in zip(named, own, strict=True):
        is_shared = plan.groups[group].settings.shared
        sources.append(ReadSource(part.model_copy(update={"is_shared": is_shared}), group, None))
    _require_settings(plan, sources, control_parts)
    if plan.goal is Goal.PUBLISH:
        routes = Routes(plan, work.context)
        sources = [
            source._replace(route=routes.of(source.group, source.part.system))
            if _has_coordinates(source) and source.part.system
            else source
            for source in sources
        ]
    return sources, {part.file: part for part in control_parts}


def _has_coordinates(source: ReadSource) -> bool:
    holds_any = source.is_book or source.part.has_outlines or source.has_points
    return holds_any and not source.part.refusal


def _require_settings(
    plan: Plan, sources: Sequence[ReadSource], controls: Sequence[ReadPart]
) -> None:
    """A run goes on without a refused source. If it must stop, it names all that is missing."""
    own = [source.part for source in sources]
    refusals = [part.refusal for part in (*controls, *own) if part.refusal]
    if plan.goal is not Goal.PUBLISH:
        if refusals:
            raise FestpunktError(refusals[0])
        return
    unplaced = [s.part.file for s in sources if _has_coordinates(s) and not s.part.system]
    is_unusable = any(part.refusal for part in controls) or all(part.refusal for part in own)
    if not (unplaced or plan.unfilled or is_unusable):
        return
    unplaced += [
        part.file
        for part in own
        if part.refusal and not part.system and part.content not in ("", "parcel register")
    ]
    lacking = {**plan.unfilled, "system": [*unplaced, *plan.unfilled.get("system", ())]}
    missing = [
        Message("job_setting_unfilled", key=key, files=list(dict.fromkeys(files)))
        for key, files in lacking.items()
        if files
    ]
    raise FestpunktError(all_of([*missing, *refusals]))


def _control_inputs(plan: Plan) -> list[Input]:
    """A control file is read once, by the `control_settings` of any entry that names it."""
    users: dict[str, list[Settings]] = defaultdict(list)
    for group in plan.groups:
        if group.settings.control:
            users[group.settings.control].append(group.settings)
    inputs = []
    for name, entries in users.items():
        stated = {entry.control_settings for entry in entries if entry.control_settings}
        if len(stated) > 1:
            raise FestpunktError(Message("control_settings_differ", file=name))
        district = "" if plan.goal is Goal.PUBLISH else entries[0].district
        own = (stated.pop() if stated else ReadSettings()).model_copy(update={"district": district})
        role = {"is_control": True, "needed_in": plan.target or entries[0].system}
        inputs.append(_input(plan, name, own).model_copy(update=role))
    return inputs


def in_order(
    plan: Plan, sources: Sequence[ReadPart], controls: Mapping[str, ReadPart]
) -> list[ReadPart]:
    """Return all files as the table `sources` lists them."""
    if plan.goal is Goal.PUBLISH:
        return [*sources, *controls.values(), *starmap(_only_listed, plan.not_data.items())]
    return [*controls.values(), *sources]


def _only_listed(name: str, kind: str) -> ReadPart:
    return ReadPart(
        file=name,
        sha256=None,
        locality=Locality(),
        format=kind,
        content=NOT_DATA,
        system=None,
        states_system=False,
        is_geographic=False,
        has_outlines=False,
        detected=(Message("file_is_not_data", kind=term("not_data", kind)),),
        counts=LineCounts(lines=0, record_lines=0, rejected_lines=0, other_lines=0),
    )
