"""Where things lie in a store, and how they get there without ever being seen half written."""

import hashlib
import json
import os
import re
import shutil
import uuid
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from filelock import FileLock, Timeout

from pipelines.errors import FestpunktError
from pipelines.store import format_1
from schemas.manifest import FORMAT_VERSION, Manifest
from schemas.message import Message
from schemas.parts import StoredFile

_MANIFEST_NAME = re.compile(r"\d{6,}-[0-9a-f]{16}\.json")
_OWN_FILE = re.compile(r"[0-9a-f]{64}(\.\w+)?")
_FOLDERS = ("sources", "tables", "reports")
_LOCK_WAIT_S = 600
LATEST_COPIES = {".html": "report.html", ".json": "summary.json"}


def sha256_of(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


@dataclass(frozen=True)
class Store:
    root: Path

    def path(self, file: StoredFile | str) -> Path:
        relative = file if isinstance(file, str) else file.path
        if not re.fullmatch(rf"(\w+/)+{_OWN_FILE.pattern}", relative):
            raise FestpunktError(Message("store_foreign_file", store=str(self.root), path=relative))
        return self.root / relative

    def is_intact(self, file: StoredFile | str) -> bool:
        """Tell whether a file can be read and has the hash that its name gives."""
        path = self.path(file)
        try:
            return sha256_of(path) == path.stem
        except PermissionError:  # says nothing about the content
            raise
        except OSError:
            return False

    def damaged(self, files: Iterable[str]) -> list[str]:
        """Return those that are not intact. Hashing runs on several cores."""
        distinct = sorted(set(files))
        with ThreadPoolExecutor(min(os.cpu_count() or 1, 8)) as pool:
            intact = pool.map(self.is_intact, distinct)
            return [file for file, is_intact in zip(distinct, intact, strict=True) if not is_intact]

    def require_intact(self, files: Iterable[str]) -> None:
        if damaged := self.damaged(files):
            raise FestpunktError(Message("store_damaged_file", path=str(self.path(damaged[0]))))

    def checked(self, file: StoredFile) -> Path:
        """Return the path of a file that is about to be read, if its hash is right."""
        self.require_intact([file.path])
        return self.path(file)

    @contextmanager
    def locked(self, say: Callable[[str], None]) -> Iterator[None]:
        """Hold the store for one writer. The system frees the lock when its holder dies."""
        self.root.mkdir(parents=True, exist_ok=True)
        lock = FileLock(self.root / "lock")
        try:
            lock.acquire(timeout=0)
        except Timeout:
            say("Another run is writing to this store; waiting for it.")
            try:
                lock.acquire(timeout=_LOCK_WAIT_S)
            except Timeout:
                raise FestpunktError(Message("store_held", store=str(self.root))) from None
        try:
            yield
        finally:
            lock.release()

    def scratch(self) -> Path:
        """Return a fresh path to write to, from which `keep` can rename."""
        folder = self.root / "unfinished"
        folder.mkdir(parents=True, exist_ok=True)
        return folder / uuid.uuid4().hex

    def keep(self, scratch: Path, folder: str, suffix: str = "") -> StoredFile:
        """Move a finished file to the name that its content gives it. Doing it twice is safe.

        It reaches the disk with `publish`. If the power fails before, its hash shows the damage.
        """
        digest = sha256_of(scratch)
        file = StoredFile(
            path=f"{folder}/{digest}{suffix}", sha256=digest, size=scratch.stat().st_size
        )
        if self.is_intact(file):
            scratch.unlink()
        else:
            self.path(file).parent.mkdir(parents=True, exist_ok=True)
            scratch.replace(self.path(file))
        return file

    def keep_bytes(self, data: bytes, folder: str, suffix: str) -> StoredFile:
        scratch = self.scratch()
        scratch.write_bytes(data)
        return self.keep(scratch, folder, suffix)

    def keep_input(self, name: str, original: Path, expected: StoredFile) -> None:
        """Copy a source in. The run reads only the copy, so it cannot change while it is read."""
        if not self.is_intact(expected):
            scratch = self.scratch()
            shutil.copyfile(original, scratch)
            if self.keep(scratch, "sources") != expected:
                raise FestpunktError(Message("job_file_changed", file=name))

    def manifest_paths(self) -> list[Path]:
        found = (p for p in (self.root / "runs").glob("*.json") if _MANIFEST_NAME.fullmatch(p.name))
        return sorted(found, key=_run_number)

    def read_manifest(self, path: Path) -> Manifest:
        data = path.read_bytes()
        with suppress(ValueError, TypeError, KeyError):
            values = json.loads(data)
            if (version := values["format_version"]) > FORMAT_VERSION:
                raise FestpunktError(
                    Message("store_too_new", path=str(path), version=version, known=FORMAT_VERSION)
                )
            if hashlib.sha256(data).hexdigest()[:16] == path.stem.partition("-")[2]:
                return Manifest.model_validate(
                    format_1.upgraded(values) if version == 1 else values
                )
        raise FestpunktError(Message("store_damaged_manifest", path=str(path)))

    def manifests(self) -> list[Manifest]:
        return [self.read_manifest(path) for path in self.manifest_paths()]

    def latest(self) -> Manifest | None:
        paths = self.manifest_paths()
        return self.read_manifest(paths[-1]) if paths else None

    def before(self, manifest: Manifest) -> Manifest | None:
        paths = [path for path in self.manifest_paths() if _run_number(path) < manifest.number]
        return self.read_manifest(paths[-1]) if paths else None

    def run(self, name: str | None = None) -> Manifest:
        """Return a run by its number or the start of its id; without a name, the latest."""
        latest = self.latest()
        if latest is None:
            raise FestpunktError(Message("store_empty", store=str(self.root)))
        if name is None:
            return latest
        runs = self.manifests()
        found = [m for m in runs if str(m.number) == name] or [
            m for m in runs if len(name) > 3 and m.run_id.startswith(name)
        ]
        if len(found) != 1:
            raise FestpunktError(Message("store_no_such_run", name=name))
        return found[0]

    def publish(self, manifest: Manifest) -> None:
        """Make a run visible, by one rename."""
        self.flush(manifest)
        data = manifest.model_dump_json(indent=1).encode()
        self.put(f"runs/{manifest.number:06}-{hashlib.sha256(data).hexdigest()[:16]}.json", data)

    def flush(self, manifest: Manifest) -> None:
        """Wait until the files of a run are on the disk. Many at once take less than each alone."""
        paths = {self.path(file) for file in manifest.files()}
        with ThreadPoolExecutor(8) as pool:
            list(pool.map(_flush_file, paths))
        for folder in {path.parent for path in paths}:
            _flush_folder(folder)

    def put(self, name: str, data: bytes) -> None:
        """Write a file that is not named by its content."""
        scratch = self.scratch()
        scratch.write_bytes(data)
        _rename(scratch, self.root / name)

    def copy_reports(self, manifest: Manifest) -> None:
        """Put the latest report and summary where people look for them."""
        for file in manifest.reports:
            copy = self.root / LATEST_COPIES[Path(file.path).suffix]
            if not copy.is_file() or sha256_of(copy) != file.sha256:
                scratch = self.scratch()
                shutil.copyfile(self.path(file), scratch)
                _rename(scratch, copy)

    def clean(self) -> None:
        """Remove what no run refers to. Call it with the lock held."""
        shutil.rmtree(self.root / "unfinished", ignore_errors=True)
        try:
            wanted = {self.path(file) for manifest in self.manifests() for file in manifest.files()}
        except FestpunktError:  # what a damaged manifest refers to cannot be known, so all stays
            return
        for path in (p for folder in _FOLDERS for p in (self.root / folder).rglob("*")):
            if _OWN_FILE.fullmatch(path.name) and path not in wanted:
                with suppress(OSError):  # Windows keeps a file that a reader has open
                    path.unlink()

    def prune(self, keep: int) -> int:
        """Remove all but the last `keep` runs, oldest first. Return how many went."""
        self.run()  # raises if there is no run, or the latest cannot be read
        old = self.manifest_paths()[:-keep]
        for path in old:
            path.unlink()
        self.clean()
        return len(old)


def _run_number(manifest_path: Path) -> int:
    return int(manifest_path.name.partition("-")[0])


def _rename(scratch: Path, final: Path) -> None:
    _flush_file(scratch)
    final.parent.mkdir(parents=True, exist_ok=True)
    scratch.replace(final)
    _flush_folder(final.parent)


def _flush_file(path: Path) -> None:
    # Windows flushes only what is open for writing. What is write-protected was flushed before.
    with suppress(PermissionError), path.open("r+b") as stream:
        os.fsync(stream.fileno())


def _flush_folder(path: Path) -> None:
    with suppress(OSError):  # Windows cannot open a folder, and needs no such step
        folder = os.open(path, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
