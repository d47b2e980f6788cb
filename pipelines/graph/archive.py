"""An archive folder: its job file, the files that this names, and their hashes."""

import hashlib
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, partial
from importlib import metadata, resources
from pathlib import Path

from pipelines import filenames, settings
from pipelines.errors import FestpunktError, TransientError
from pipelines.graph.job_exports import JobExports
from pipelines.graph.retries import retried
from pipelines.readers import not_data
from pipelines.store import Store, sha256_of
from schemas.identity import digest
from schemas.job import DISTRICT, JOB_FILE, Job, Source, names_file
from schemas.manifest import Manifest
from schemas.message import Message
from schemas.parts import StoredFile
from schemas.shipped import CONFIG

_LIBRARIES = ("festpunkt", "duckdb", "numpy", "pyarrow", "pyproj", "scipy", "shapely")


@cache
def software() -> dict[str, str]:
    """Return the versions, and a hash of our own code and catalogue."""
    code = hashlib.sha256()
    packages = (Path(str(resources.files(name))) for name in ("geodcore", "pipelines", "schemas"))
    for root in (CONFIG, *packages):
        for path in sorted(
            p for p in root.rglob("*") if p.suffix in (".py", ".toml", ".gsb", ".html", ".css")
        ):
            code.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return {name: metadata.version(name) for name in _LIBRARIES} | {"code": code.hexdigest()[:16]}


@dataclass(frozen=True)
class Snapshot:
    """An archive at one moment: all that a run depends on. Files go by their paths in it."""

    job: Job
    assigned: tuple[tuple[str, ...], ...]
    inputs: dict[str, StoredFile]
    not_data: dict[str, str]
    districts: dict[str, str]

    @classmethod
    def of_run(cls, manifest: Manifest) -> "Snapshot":
        job = Job.model_validate(manifest.job)
        return cls(job, manifest.assigned, manifest.inputs, manifest.not_data, manifest.districts)

    @property
    def sources(self) -> set[str]:
        return {name for names in self.assigned for name in names}

    @property
    def settings_sha256(self) -> str:
        return digest(self.job.model_dump(mode="json", exclude_unset=True))

    @property
    def fingerprint(self) -> str:
        """The job file counts by its settings, so a changed comment is no change."""
        hashes = {name: file.sha256 for name, file in self.inputs.items() if name != JOB_FILE}
        return digest([software(), self.settings_sha256, self.assigned, hashes, self.not_data])


class Archive:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        if not (folder / JOB_FILE).is_file():
            raise FestpunktError(Message("job_missing", path=str(folder / JOB_FILE)))
        self.job = settings.load(Job, folder / JOB_FILE, JOB_FILE)
        self.store = Store(self.path(self.job.store))
        if folder.resolve().is_relative_to(self.store.root.resolve()):
            raise FestpunktError(Message("job_store_holds_archive"))
        root = str(self.store.root.resolve())
        if filenames.is_in_code_page(root):
            raise FestpunktError(Message("job_store_in_code_page", path=filenames.readable(root)))
        for name in self.job.exports:
            _refuse_escapes(name)
        self.exports = JobExports(folder, self.store, self.job.exports)

    def path(self, name: str) -> Path:
        return filenames.locate(self.folder, name)

    def changed_since(self, manifest: Manifest) -> list[str]:
        """Return the files whose changes the run has not seen, a first decisions file included."""
        from pipelines.publish.trail.verify import changed_inputs

        name = self.job.decisions
        is_new = name not in manifest.inputs and self.path(name).is_file()
        return [*changed_inputs(self.folder, manifest), *([name] if is_new else [])]

    def snapshot(self) -> Snapshot:
        # The job's own files make no district, but which they are depends on the districts.
        candidates = [self._districts(source, set()) for source in self.job.source]
        own_files = self._own_files(candidates)
        found = [self._districts(source, own_files) for source in self.job.source]
        helpers = self._with_side_files(self._helper_files(found))
        assigned, owners = [], dict[str, int]()
        others, districts = dict[str, str](), dict[str, str]()
        for number, (source, own) in enumerate(zip(self.job.source, found, strict=True), 1):
            kinds = {} if own else self._matches(source.patterns, own_files)
            for district, patterns in own.items():
                matched = self._matches(patterns, own_files)
                kinds |= matched
                districts |= dict.fromkeys(matched, district)
            others |= {name: kind for name, kind in kinds.items() if kind}
            assigned.append(tuple(sorted(name for name, kind in kinds.items() if not kind)))
            for name in assigned[-1]:
                if owners.setdefault(name, number) != number:
                    raise FestpunktError(
                        Message("job_matched_twice", file=name, first=owners[name], second=number)
                    )
        if not owners:
            raise FestpunktError(Message("job_without_data", files=sorted(others)[:5]))
        names = (*helpers, *self._with_side_files(owners))
        if twin := filenames.first_ambiguous(self.folder, (*names, *others)):
            raise FestpunktError(Message("job_names_alike", file=twin))
        self.exports.check(map(self.path, (*names, *others)))
        inputs = {name: retried(partial(self._describe, name)) for name in names}
        listed = {name: others[name] for name in sorted(others.keys() - owners.keys())}
        return Snapshot(self.job, tuple(assigned), inputs, listed, districts)

    def _own_files(self, districts: Sequence[Iterable[str]]) -> set[Path]:
        helpers = self._with_side_files(self._helper_files(districts))
        return {self.path(name).resolve() for name in helpers} | self.exports.own_files()

    def _with_side_files(self, names: Iterable[str]) -> list[str]:
        groups = ((name, *filenames.side_paths(name, self.path(name))) for name in names)
        return list(dict.fromkeys(name for group in groups for name in group))

    def _describe(self, name: str) -> StoredFile:
        path = self.path(name)
        try:
            before, sha256, after = path.stat(), sha256_of(path), path.stat()
        except FileNotFoundError:
            _refuse_escapes(name)
            raise FestpunktError(Message("job_file_missing", file=name)) from None
        except OSError as error:
            cause = str(error.strerror or error)
            raise TransientError(Message("job_file_unreadable", file=name, cause=cause)) from None
        if (before.st_size, before.st_mtime_ns) != (after.st_size, after.st_mtime_ns):
            raise FestpunktError(Message("job_file_changed", file=name))
        return StoredFile(path=f"sources/{sha256}", sha256=sha256, size=after.st_size)

    def _districts(self, source: Source, own_files: set[Path]) -> dict[str, list[str]]:
        """Return each district that has files, with the patterns that find them."""
        found: dict[str, list[str]] = defaultdict(list)
        for pattern in source.patterns if source.is_for_each_district else ():
            names = filenames.names_at(self.folder, pattern, DISTRICT)
            filled = {name: pattern.replace(DISTRICT, name) for name in names}
            with_files = [name for name in names if any(self._paths(filled[name], own_files))]
            if not with_files:
                raise _no_match(pattern)
            for name in with_files:
                found[name].append(filled[name])
        return found

    def _helper_files(self, districts: Sequence[Iterable[str]]) -> Iterator[str]:
        yield JOB_FILE
        for key in ("systems", "rules", "decisions"):
            name = getattr(self.job, key)
            if key in self.job.model_fields_set or self.path(name).is_file():
                yield name
        for source, own in zip(self.job.source, districts, strict=True):
            for district in own or [source.district] if source.control else ():
                yield (source.control or "").replace(DISTRICT, district)
            if names_file(source.datum_step):
                yield str(source.datum_step)

    def _matches(self, patterns: Iterable[str], own_files: set[Path]) -> dict[str, str | None]:
        """Return an entry's files, each with what it is if it is not data."""
        kinds: dict[str, str | None] = {}
        for pattern in patterns:
            if self.path(pattern).is_file():
                kinds[self._name_of(self.path(pattern))] = None
                continue
            asks_for_backups = (
                "*" in pattern and not_data.kind_by_name(Path(pattern).name) == "backup"
            )
            if not (paths := list(self._paths(pattern, own_files))):
                raise _no_match(pattern)
            for path in paths:
                kind = None if asks_for_backups else not_data.kind_of(path)
                name = self._name_of(path)
                kinds[name] = kinds.get(name, kind) and kind
        return kinds

    def _paths(self, pattern: str, own_files: set[Path]) -> Iterator[Path]:
        """A pattern leaves out the store, the job's own files and its exports."""
        named, store = self.path(pattern), self.store.root.resolve()
        for path in (
            filenames.files_in(named) if named.is_dir() else filenames.matches(self.folder, pattern)
        ):
            real = path.resolve()
            if real not in own_files and not real.is_relative_to(store):
                yield path

    def _name_of(self, path: Path) -> str:
        inner = path.relative_to(self.folder) if path.is_relative_to(self.folder) else path
        return filenames.readable(inner.as_posix())


def _no_match(pattern: str) -> FestpunktError:
    _refuse_escapes(pattern)
    return FestpunktError(Message("job_no_match", pattern=pattern))


def _refuse_escapes(name: str) -> None:
    r"""Between double quotes, TOML takes the \n of "lists\new.csv" for the end of a line."""
    if any(letter < " " for letter in name):
        raise FestpunktError(Message("job_path_has_escape", path=name))
