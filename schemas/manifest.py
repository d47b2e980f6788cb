"""The manifest, which makes a run visible and names every file that belongs to it."""

from pydantic import JsonValue

from schemas.base import Strict

FORMAT_VERSION = 2


class StoredFile(Strict):
    """A file of the store. The path is relative to the store, with forward slashes."""

    path: str
    sha256: str
    size: int


class Part(Strict):
    """The tables that one unit of work wrote. `key` is the hash of all that went into it."""

    key: str
    tables: dict[str, StoredFile]
    facts: dict[str, JsonValue]


class Manifest(Strict):
    format_version: int
    number: int
    run_id: str
    previous: str | None
    """The SHA-256 of the manifest before."""
    fingerprint: str
    started: str
    finished: str
    software: dict[str, str]
    job: dict[str, JsonValue]
    settings_sha256: str
    target_crs: str | None
    inputs: dict[str, StoredFile]
    """The stored copy of each file that the run read, by its path in the archive."""
    assigned: tuple[tuple[str, ...], ...]
    """The files that each [[source]] entry matched."""
    parts: tuple[Part, ...]
    tables: dict[str, tuple[str, ...]]
    """The files of each view. Parts also hold files that only later stages read."""
    reports: tuple[StoredFile, ...]
    summary: dict[str, JsonValue]

    def files(self) -> list[StoredFile]:
        written = (file for part in self.parts for file in part.tables.values())
        return [*self.inputs.values(), *written, *self.reports]
