"""A job file as a plan for the graph."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from pipelines import settings
from pipelines.errors import FestpunktError
from pipelines.filenames import comparable
from pipelines.graph.archive import Snapshot
from pipelines.graph.context import Context, OwnFile
from pipelines.graph.plan import Goal, Plan, SourceGroup
from pipelines.graph.routes import Routes
from pipelines.reference.catalogue import length_unit
from pipelines.store import Store
from pipelines.store.shelves import StoreShelf
from schemas.decisions import Decision, Decisions
from schemas.job import JOB_FILE
from schemas.joining import all_of
from schemas.message import Message


def plan_job(snapshot: Snapshot, sources: Store, results: Store) -> tuple[Plan, Context]:
    """The inputs are the copies in `sources`. Only a replay puts its results somewhere else."""
    job, inputs = snapshot.job, snapshot.inputs
    sources, results = Store(sources.root.resolve()), Store(results.root.resolve())
    systems, rules = (
        OwnFile(n, inputs[n]) if n in inputs else None for n in (job.systems, job.rules)
    )
    decisions: tuple[Decision, ...] = ()
    if job.decisions in inputs:
        listed = settings.load(Decisions, sources.path(inputs[job.decisions]), job.decisions)
        decisions = tuple(dict.fromkeys(with_names_of(inputs, listed.decision)))
    groups = tuple(_groups(snapshot))
    unfilled: dict[str, list[str]] = defaultdict(list)
    for group in groups:
        for key in job.source[group.entry - 1].required:
            if not group.settings.is_filled_in(key):
                unfilled[key] += group.files
    plan = Plan(
        Goal.PUBLISH,
        groups,
        inputs,
        job.target,
        decisions,
        job.decisions,
        snapshot.not_data,
        unfilled,
    )
    return plan, Context(StoreShelf(results), sources, job.target, systems, rules)


def _groups(snapshot: Snapshot) -> Iterator[SourceGroup]:
    entries = zip(snapshot.job.source, snapshot.assigned, strict=True)
    for number, (source, names) in enumerate(entries, 1):
        files: dict[str | None, list[str]] = defaultdict(list)
        for name in names:
            files[snapshot.districts.get(name)].append(name)
        for district in files if source.is_for_each_district else [None]:
            yield SourceGroup(source.in_district(district), tuple(files[district]), number)


def with_names_of(inputs: Iterable[str], decisions: Iterable[Decision]) -> list[Decision]:
    """Return each decision with its file spelt as the run spells it."""
    names = {comparable(name): name for name in inputs}
    return [
        d.model_copy(update={"file": names.get(comparable(d.file), d.file)}) if d.file else d
        for d in decisions
    ]


def check_settings(plan: Plan, context: Context) -> None:
    """Find every wrong name in the job file before any work starts."""
    routes, problems = Routes(plan, context), dict[Message, None]()

    @contextmanager
    def noting(place: str) -> Iterator[None]:
        try:
            yield
        except FestpunktError as error:
            problems[Message("job_at", place=place, error=error.message)] = None

    with noting(JOB_FILE):
        if context.target.projection is None or context.target.unit != 1:
            raise FestpunktError(Message("job_wrong_target", system=context.target.id))
    places = [f"{JOB_FILE}, [[source]] {group.entry}" for group in plan.groups]
    for place, (own, _, _) in zip(places, plan.groups, strict=True) if not problems else ():
        for look_up, name in (
            (context.catalogue.rule, own.rules),
            (length_unit, own.length_unit),
            (context.system, own.control_settings and own.control_settings.system),
            (context.system, own.system),
        ):
            with noting(place):
                if name:
                    look_up(name)  # type: ignore[arg-type]
    # A route looks at the systems of its whole district, so it needs all names to be right.
    for number, group in enumerate(() if problems else plan.groups):
        with noting(places[number]):
            if group.settings.system:
                context.placement(routes.of(number, group.settings.system))
    if problems:
        raise FestpunktError(all_of(list(problems)))
