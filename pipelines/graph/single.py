"""The single-file commands, as plans for the graph. Their tables stay in memory."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pipelines.errors import FestpunktError
from pipelines.filenames import locate, readable, side_paths
from pipelines.graph.build import Dataset, build
from pipelines.graph.context import Context, OwnFile
from pipelines.graph.inputs import read
from pipelines.graph.plan import Goal, Plan, SourceGroup
from pipelines.graph.work import Work
from pipelines.progress import Say
from pipelines.readers.frame import Frame
from pipelines.reference.conversion import Conversion
from pipelines.settings import validate
from pipelines.stages.transformer import ARRAY_SETTINGS, Transformer
from pipelines.store.shelves import MemoryShelf, Shelf
from schemas.job import OF_CONTROL, ConversionSettings, Settings, names_file
from schemas.message import Message
from schemas.parts import StoredFile
from schemas.working import SOURCE_POINTS

if TYPE_CHECKING:
    from pipelines.stages.identify import Identification


@dataclass(frozen=True)
class Request:
    """The settings of one command. `frames` has the DataFrames that stand in for files."""

    settings: Settings
    systems: Path | None = None
    rules: Path | None = None
    frames: Mapping[str, Frame] = field(default_factory=dict)
    say: Say = lambda _: None

    @classmethod
    def of(
        cls, values: Mapping[str, Any], systems: Path | None = None, rules: Path | None = None
    ) -> "Request":
        """A key such as `control_settings.decimal` is one of the control file's settings."""
        given = {key: value for key, value in values.items() if value is not None}
        for key in [key for key in given if key.startswith(OF_CONTROL)]:
            inner = {key.removeprefix(OF_CONTROL): given.pop(key)}
            given["control_settings"] = dict(given.get("control_settings", {})) | inner
        return cls(validate(Settings, given, "the settings"), systems, rules)

    def plan(self, goal: Goal, files: Sequence[str], target: str | None = None) -> Plan:
        step, control = self.settings.datum_step, self.settings.control
        paths: dict[str, Path] = {}
        for given in [*files, *([control] if control else [])]:
            name, path = readable(given), locate(Path(), given)
            if paths.setdefault(name, path) != path:
                raise FestpunktError(Message("job_names_alike", file=name))
            paths |= side_paths(name, path)
        if names_file(step):
            paths[str(step)] = locate(Path(), str(step))
        settings = self.settings.model_copy(update={"control": control and readable(control)})
        group = SourceGroup(settings, tuple(map(readable, files)))
        return Plan(goal, (group,), {name: _unstored(path) for name, path in paths.items()}, target)

    def work(self, target: str | None = None, shelf: Shelf | None = None) -> Work:
        systems, rules = (
            OwnFile(str(path), _unstored(path)) if path else None
            for path in (self.systems, self.rules)
        )
        context = Context(shelf or MemoryShelf(), None, target, systems, rules, self.frames)
        return Work(context, say=self.say)

    def changed(self, **settings: str | None) -> "Request":
        return replace(self, settings=self.settings.model_copy(update=settings))


def _unstored(path: Path) -> StoredFile:
    return StoredFile(path=str(path), sha256="", size=0)


def read_file(name: str, request: Request) -> Dataset:
    return build(request.changed(control=None).plan(Goal.READ, [name]), request.work())


def compute_files(names: Sequence[str], request: Request) -> Dataset:
    """Compute or adjust field books, on the points of `control` and those that they list."""
    return build(request.plan(Goal.COMPUTE, names), request.work())


def identify_file(name: str, target: str, request: Request) -> "Identification":
    from pipelines.stages.identify import identify  # SciPy is slow to load

    work = request.work(target)
    context = work.context
    as_they_stand = request.changed(axis_order="east-north").plan(Goal.READ, [name], target)
    sources, controls = read(as_they_stand, work)
    points = context.shelf.read([sources[0].part], SOURCE_POINTS)
    control = context.shelf.read(controls.values(), SOURCE_POINTS)
    return identify(points, control, context.target, context.catalogue)


def transformer(target: str, request: Request, threads: int | None) -> Transformer:
    settings, context = request.settings, request.work(target).context
    if unfit := sorted(settings.model_fields_set - {"system", *ARRAY_SETTINGS}):
        raise FestpunktError(Message("arrays_setting_unfit", key=unfit[0], known=ARRAY_SETTINGS))
    source = context.system(settings.system)
    if source is None:
        raise FestpunktError(Message("convert_no_system"))
    conversion = Conversion(
        source, context.target, settings.only(ConversionSettings), partial(locate, Path())
    )
    return Transformer(conversion, settings, threads)
