"""The files that `exports` in the job file names, and keeping them up to date.

They are no part of a run. The store only notes which run each was written from, and its hash. That
note tells a current export from a stale one, and any export from a source in the same folder.
"""

import hashlib
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path

from pydantic import TypeAdapter

from pipelines import filenames
from pipelines.errors import FestpunktError
from pipelines.store import Store, sha256_of
from schemas.base import Strict
from schemas.identity import digest
from schemas.job import JOB_FILE
from schemas.manifest import Manifest
from schemas.message import Message, Text

_NOTES_FILE = "exports.json"
_SPARE_FILE = "exports.spare"
"""The same notes under a line with their hash. Either file makes up for damage to the other."""
_SIDE_FILES = ("", "-wal", "-shm", "-journal", ".wal")
"""The file itself, and what SQLite and DuckDB put beside it while it is open."""


class _Written(Strict):
    """Run and hash are empty until the file has been written for the first time."""

    run_id: str = ""
    sha256: str = ""
    link: str = ""


_NOTES = TypeAdapter(dict[str, _Written])


class JobExports:
    def __init__(self, folder: Path, store: Store, names: Sequence[str]) -> None:
        self._folder, self._store = folder, store
        self._names = [name.replace("\\", "/") for name in names]
        seen: dict[str, str] = {}
        for name in self._names:
            self._check_entry(name)
            # Windows takes names that differ only in the case of letters for one file.
            key = filenames.comparable(str(self._target(name))).casefold()
            if key in seen:
                raise FestpunktError(Message("job_export_twice", first=seen[key], second=name))
            seen[key] = name

    def _path(self, name: str) -> Path:
        with suppress(OSError):  # a folder out of reach fails its export, and not the run
            return filenames.locate(self._folder, name)
        return self._folder / name

    def _target(self, name: str) -> Path:
        return filenames.real(self._path(name))

    def _link(self, name: str) -> str:
        """Return a hash of where a link leads, and nothing for a plain file."""
        if not os.path.islink(self._path(name)):  # noqa: PTH114, since this never raises
            return ""
        target, folder = self._target(name), filenames.real(self._folder)
        way = target.relative_to(folder) if target.is_relative_to(folder) else target
        return digest(filenames.readable(way.as_posix()))

    def _check_entry(self, name: str) -> None:
        from pipelines.publish.exports import REPORT_ENDINGS, TABLE_ENDINGS

        path, known = self._path(name), [*TABLE_ENDINGS, *REPORT_ENDINGS]
        if self._target(name).is_relative_to(self._store.root.resolve()):
            raise _in_job_file(Message("output_is_source_or_store", path=name))
        if path.suffix.lower() not in known:
            raise _in_job_file(
                Message("export_unknown_ending", path=name, ending=path.suffix, known=known)
            )

    def check(self, inputs: Iterable[Path]) -> None:
        """Refuse, before the long work, an export that lacks its extra or replaces an input."""
        paths = {name: self._path(name) for name in self._names}
        if any(path.suffix.lower() == ".pdf" for path in paths.values()) and not find_spec("typst"):
            raise _in_job_file(Message("export_needs_typst"))
        taken = set(map(_file_identity, inputs)) - {None} if paths else set()
        for name, path in paths.items():
            if _file_identity(filenames.real(path)) in taken:
                raise FestpunktError(Message("job_export_is_source", path=name))

    def own_files(self) -> set[Path]:
        """Return what runs have written, which no pattern may take for a source."""
        paths = (self._target(name) for name in self._notes())
        return {Path(f"{path}{side}") for path in paths for side in _SIDE_FILES}

    def _notes(self) -> dict[str, _Written]:
        """A file that the job no longer names counts as an export until somebody changes it.

        The same holds behind a link that leads elsewhere by now, perhaps to a source.
        """
        spare = self._stored(_SPARE_FILE)
        data = spare.partition(b"\n")[2]
        try:
            notes = _NOTES.validate_json(
                data if spare == _with_hash(data) else self._stored(_NOTES_FILE)
            )
        except ValueError:  # without notes, every export is written anew
            return {}
        listed = {self._target(name): name for name in self._names}
        renamed = {listed.get(self._target(old), old): n for old, n in notes.items()}
        return {
            name: note
            for name, note in renamed.items()
            if (name in self._names and note.link == self._link(name))
            or self._is_as_written(name, note)
        }

    def _stored(self, file: str) -> bytes:
        try:
            return (self._store.root / file).read_bytes()
        except OSError:
            return b""

    def _is_as_written(self, name: str, note: _Written) -> bool:
        try:
            return sha256_of(self._path(name)) == note.sha256
        except OSError:
            return False

    def refresh(self, manifest: Manifest, say: Callable[[str], None]) -> Iterator[Text]:
        """Write each export that is missing, stale or changed. Yield why any of them failed."""
        notes = self._notes()
        if notes or self._stored(_NOTES_FILE):
            with suppress(OSError):  # this only mends and tidies them, which can wait
                self._save(notes)
        for name in self._names:
            note = notes.get(name, _Written())
            if note.run_id == manifest.run_id and self._is_as_written(name, note):
                continue
            try:
                self._write(name, manifest, notes)
            except FestpunktError as error:
                yield error.message
            else:
                say(str(Message("export_refreshed", path=name)))

    def _write(self, name: str, manifest: Manifest, notes: dict[str, _Written]) -> None:
        from pipelines.publish.export import export
        from pipelines.publish.exports import aside

        path, link = self._path(name), self._link(name)
        with aside.failures_explained(path):
            if name not in notes:  # noted first, or a kill could leave it to be read as a source
                notes[name] = _Written(link=link)
                self._save(notes)
            path.parent.mkdir(parents=True, exist_ok=True)
            aside.remove_leftovers(self._target(name))
            export(self._store, manifest, path)
            notes[name] = _Written(run_id=manifest.run_id, sha256=sha256_of(path), link=link)
            self._save(notes)

    def _save(self, notes: dict[str, _Written]) -> None:
        data = _NOTES.dump_json(notes, indent=1)
        for file, content in ((_SPARE_FILE, _with_hash(data)), (_NOTES_FILE, data)):
            if self._stored(file) != content:
                self._store.put(file, content)


def _with_hash(data: bytes) -> bytes:
    return hashlib.sha256(data).hexdigest().encode() + b"\n" + data


def _in_job_file(error: Message) -> FestpunktError:
    return FestpunktError(Message("job_at", place=f"{JOB_FILE}, exports", error=error))


def _file_identity(path: Path) -> tuple[int, int] | str | None:
    """Return the same value for all names of one file, and None if there is no such file."""
    try:
        status = path.stat()
    except OSError:
        return None
    if not status.st_ino:  # some network drives do not number their files
        return os.path.normcase(path.resolve())
    return status.st_dev, status.st_ino
