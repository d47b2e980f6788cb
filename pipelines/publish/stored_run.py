"""A published run, with the systems and conversions that it was made with."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

from pipelines.filenames import side_files
from pipelines.readers import SourceFile, source_lines
from pipelines.reference.catalogue import Catalogue
from pipelines.reference.system import System
from pipelines.stages.placement import Placement
from pipelines.store import Store
from pipelines.store.shelves import StoreShelf
from schemas.decisions import Decision
from schemas.job import Job, ReadSettings
from schemas.manifest import Manifest
from schemas.tables import IDENTICAL_POINTS


@dataclass(frozen=True)
class StoredRun:
    store: Store
    manifest: Manifest

    @cached_property
    def job(self) -> Job:
        return Job.model_validate(self.manifest.job)

    @cached_property
    def catalogue(self) -> Catalogue:
        own = self.manifest.inputs.get(self.job.systems)
        return Catalogue.load(
            self.store.checked(own) if own else None, None, (self.job.systems, "")
        )

    @property
    def target(self) -> System:
        return self.catalogue.system(self.job.target)

    def source(self, name: str) -> SourceFile:
        """Return the stored copy of an input, with its settings, and before any decision."""
        inputs = self.manifest.inputs
        settings, system = self._read_settings(name)
        sides = side_files(name, inputs)
        return SourceFile(
            name,
            self.store.checked(inputs[name]),
            settings,
            self.catalogue.system(system) if system else None,
            side_files={end: self.store.checked(inputs[side]) for end, side in sides.items()},
        )

    def lines(
        self, name: str, first: int, last: int, decisions: Iterable[Decision]
    ) -> dict[int, str]:
        """Return lines of an input as these decisions leave them."""
        own = tuple(d for d in decisions if d.action == "correct" and d.file == name)
        return source_lines(replace(self.source(name), decisions=own), first, last)

    def _read_settings(self, name: str) -> tuple[ReadSettings, str | None]:
        """Also return its system. A file that is both a source and control counts as a source."""
        as_control: list[ReadSettings | None] = []
        for entry, names in zip(self.job.source, self.manifest.assigned, strict=True):
            if name in names:
                own = entry.in_district(self.manifest.districts.get(name)).only(ReadSettings)
                return own, own.system
            districts = {self.manifest.districts.get(file) for file in names} or {None}
            if any(entry.in_district(district).control == name for district in districts):
                as_control.append(entry.control_settings)
        if not as_control:
            return ReadSettings(), None
        own = next(filter(None, as_control), ReadSettings())
        return own.model_copy(update={"district": ""}), own.system or self.job.target

    def placement(self, conversion: str) -> Placement:
        route = next(route for route in self.manifest.routes if route.name == conversion)
        batches = StoreShelf(self.store).batches([route.tie] if route.tie else [], IDENTICAL_POINTS)
        identical = IDENTICAL_POINTS.concat(map(IDENTICAL_POINTS.with_columns, batches))
        return Placement.of(route, identical, self.target, self.catalogue, self.store.checked)
