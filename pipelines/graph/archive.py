"""An archive folder: its job file, the files that this names, and their hashes."""

import glob
import hashlib
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, partial
from importlib import metadata, resources
from pathlib import Path

from pipelines import settings
from pipelines.errors import FestpunktError, TransientError
from pipelines.graph.retries import retried
from pipelines.store import Store, sha256_of
from schemas.identity import digest
from schemas.job import JOB_FILE, Job, Source, names_file
from schemas.manifest import Manifest
from schemas.message import Message
from schemas.parts import StoredFile
from schemas.shipped import CONFIG

_LIBRARIES = ("festpunkt", "duckdb", "numba", "numpy", "pyarrow", "pyproj", "scipy", "shapely")
_LITTER = ("thumbs.db", "desktop.ini")


@cache
def software() -> dict[str, str]:
    """Return the versions, and a hash of our own code and catalogue."""
    code = hashlib.sha256()
    packages = (Path(str(resources.files(name))) for name in ("geodcore", "pipelines", "schemas"))
    for root in (CONFIG, *packages):
        for path in sorted(
            p for p in root.rglob("*") if p.suffix in (".py", ".toml", ".gsb", ".html")
        ):
            code.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return {name: metadata.version(name) for name in _LIBRARIES} | {"code": code.hexdigest()[:16]}


@dataclass(frozen=True)
class Snapshot:
    """An archive at one moment: all that a run depends on. Files go by their paths in it."""

    job: Job
    assigned: tuple[tuple[str, ...], ...]
    inputs: dict[str, StoredFile]

    @classmethod
    def of_run(cls, manifest: Manifest) -> "Snapshot":
        return cls(Job.model_validate(manifest.job), manifest.assigned, manifest.inputs)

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
        return digest([software(), self.settings_sha256, self.assigned, hashes])


class Archive:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        if not (folder / JOB_FILE).is_file():
            raise FestpunktError(Message("job_missing", path=str(folder / JOB_FILE)))
        self.job = settings.load(Job, folder / JOB_FILE, JOB_FILE)
        self.store = Store(folder / self.job.store)
        if folder.resolve().is_relative_to(self.store.root.resolve()):
            raise FestpunktError(Message("job_store_holds_archive"))

    def snapshot(self) -> Snapshot:
        helpers = dict.fromkeys(self._helper_files())
        assigned, owners = [], dict[str, int]()
        for number, source in enumerate(self.job.source, 1):
            assigned.append(tuple(sorted(set(self._matches(source, set(helpers))))))
            for name in assigned[-1]:
                if owners.setdefault(name, number) != number:
                    raise FestpunktError(
                        Message("job_matched_twice", file=name, first=owners[name], second=number)
                    )
        inputs = {name: retried(partial(self._describe, name)) for name in (*helpers, *owners)}
        return Snapshot(self.job, tuple(assigned), inputs)

    def _describe(self, name: str) -> StoredFile:
        path = self.folder / name
        try:
            before, sha256, after = path.stat(), sha256_of(path), path.stat()
        except FileNotFoundError:
            raise FestpunktError(Message("job_file_missing", file=name)) from None
        except OSError as error:
            cause = str(error.strerror or error)
            raise TransientError(Message("job_file_unreadable", file=name, cause=cause)) from None
        if (before.st_size, before.st_mtime_ns) != (after.st_size, after.st_mtime_ns):
            raise FestpunktError(Message("job_file_changed", file=name))
        return StoredFile(path=f"sources/{sha256}", sha256=sha256, size=after.st_size)

    def _helper_files(self) -> Iterator[str]:
        yield JOB_FILE
        for key in ("systems", "rules", "decisions"):
            name = getattr(self.job, key)
            if key in self.job.model_fields_set or (self.folder / name).is_file():
                yield name
        for source in self.job.source:
            if source.control:
                yield source.control
            if names_file(source.datum_step):
                yield str(source.datum_step)

    def _matches(self, source: Source, helpers: set[str]) -> Iterator[str]:
        """A pattern leaves out the store, the job's own files, and those that Windows drops."""
        store = self.store.root.resolve()
        for pattern in (pattern.replace("\\", "/") for pattern in source.patterns):
            if (self.folder / pattern).is_file():
                yield Path(pattern).as_posix()
                continue
            wide = (
                f"{glob.escape(pattern)}/**"
                if (self.folder / pattern).is_dir()
                else _any_case(pattern)
            )
            paths = map(Path, glob.glob(wide, root_dir=self.folder, recursive=True))  # noqa: PTH207
            found = [
                path.as_posix()
                for path in paths
                if (self.folder / path).is_file()
                and not (self.folder / path).resolve().is_relative_to(store)
                and not path.name.startswith("~$")
                and path.name.lower() not in _LITTER
                and path not in map(Path, helpers)
            ]
            if not found:
                raise FestpunktError(Message("job_no_match", pattern=pattern))
            yield from found


def _any_case(pattern: str) -> str:
    """Let *.csv find LIST.CSV too, on every system as on Windows."""
    stem, dot, ending = pattern.rpartition(".")
    if "*" not in stem or not ending.isalnum():
        return pattern
    return stem + dot + "".join(f"[{c.lower()}{c.upper()}]" for c in ending)
