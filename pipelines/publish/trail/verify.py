"""Checking a store's hashes, and comparing a run with its replay."""

from collections.abc import Iterator, Mapping
from pathlib import Path

from pipelines import settings
from pipelines.errors import FestpunktError
from pipelines.filenames import locate
from pipelines.store import Store, format_1, sha256_of, sql
from pipelines.store.layout import LATEST_COPIES
from schemas.job import JOB_FILE, Job
from schemas.manifest import Manifest
from schemas.parts import StoredFile
from schemas.table import NUMBER
from schemas.tables import CHECKS, STEPS, TABLES

WHAT_HASHES_PROVE = (
    "Hashes show that no file has changed since its manifest was written. They do not show who "
    "wrote it, or that the sources were right. Someone who can write to the store can replace "
    "files and manifests together, or remove the newest runs; to rule that out, keep this hash "
    "elsewhere."
)
_MOST_NAMED = 5


def check_store(store: Store) -> tuple[list[Manifest], list[str]]:
    """Return the manifests that can be read, and all the damage that is found."""
    if not store.manifest_paths():
        store.run()  # raises the error for an empty store
    problems, manifests = list[str](), list[Manifest]()
    before: Path | None = None
    for path in store.manifest_paths():
        try:
            manifests.append(store.read_manifest(path))
        except FestpunktError as error:
            problems.append(str(error))
        else:
            if before and manifests[-1].previous != sha256_of(before):
                problems.append(
                    f"runs/{path.name}: the chain is broken, since it does not "
                    f"follow runs/{before.name}"
                )
        before = path
    return manifests, [*problems, *_changed_files(store, manifests)]


def _changed_files(store: Store, manifests: list[Manifest]) -> Iterator[str]:
    originals = {
        file.path: name for manifest in manifests for name, file in manifest.inputs.items()
    }
    for file in {file.path: file for manifest in manifests for file in manifest.files()}.values():
        if not store.is_intact(file):
            copy = f" (the copy of {originals[file.path]})" if file.path in originals else ""
            yield f"{file.path}{copy}: {'changed' if store.path(file).exists() else 'missing'}"
    reports = {file.sha256 for manifest in manifests for file in manifest.reports}
    for name in LATEST_COPIES.values():
        if (store.root / name).is_file() and sha256_of(store.root / name) not in reports:
            yield f"{name}: changed"


def has_changed(path: Path, stored: StoredFile) -> bool:
    return not path.is_file() or sha256_of(path) != stored.sha256


def changed_inputs(folder: Path, manifest: Manifest) -> Iterator[str]:
    """Yield the run's files that have changed since. The job file counts by its settings."""
    for name, file in manifest.inputs.items():
        path = locate(folder, name)
        if name == JOB_FILE:
            now, then = settings.load(Job, path, name), Job.model_validate(manifest.job)
            if now.model_dump() != then.model_dump():
                yield name
        elif has_changed(path, file):
            yield name


def changed_sources(folder: Path, manifest: Manifest) -> Iterator[str]:
    for name in changed_inputs(folder, manifest):
        if name == JOB_FILE:
            yield f"{name}: the settings differ from those of run {manifest.number}"
        else:
            state = "differs from" if locate(folder, name).exists() else "is missing since"
            yield f"{name}: the archive's file {state} run {manifest.number}"


def differences(
    store: Store,
    manifest: Manifest,
    again: Store,
    replayed: Mapping[str, tuple[str, ...]],
    *,
    same_software: bool,
) -> list[str]:
    """Return where a run differs from the tables that its replay wrote into another store."""
    with sql.connect() as connection:
        sql.add_views(connection, store, manifest.tables, manifest.format_version, "stored")
        sql.add_views(connection, again, replayed, schema="replayed")
        changed = (
            name for name in TABLES if replayed[name] != manifest.tables.get(name, replayed[name])
        )
        version = manifest.format_version
        return [
            difference
            for name in changed
            for difference in _differences(connection, name, version, same_software=same_software)
        ]


def _differences(
    connection: sql.Connection, table: str, version: int, *, same_software: bool
) -> Iterator[str]:
    declared = TABLES[table].columns
    skipped, wanted = format_1.incomparable(table) if version == 1 else ((), "true")
    names = [name for name in declared if name not in ("geometry", *skipped)]
    columns = [f'"{name}"' for name in names]
    if table == STEPS.name and not same_software:  # fitted figures stand there as text
        fitted = "kind in ('fit', 'distribution', 'path')"
        columns[names.index("parameters")] = f"if({fitted}, '', parameters) as parameters"
    exact = ", ".join(f'"{name}"' for name in names if declared[name][0] != NUMBER)
    stored, replayed = (
        f"(select *, count(*) over (partition by {exact}) as repeats "
        f"from (select {', '.join(columns)} from {schema}.{table} where {wanted}))"
        for schema in ("stored", "replayed")
    )
    agree = " and ".join(
        ["a.repeats = b.repeats", *(_agrees(table, name, same_software) for name in names)]
    )
    keys = ", ".join(
        n for n in ("point", "parcel", "subject", "conversion", "file", "line") if n in declared
    )
    query = (
        f"select distinct {keys} from (from {stored} a anti join {replayed} b on {agree} "
        f"union all from {replayed} a anti join {stored} b on {agree}) order by all"
    )
    rows = sql.table_of(connection, query)
    for row in rows[:_MOST_NAMED].to_pylist():
        where = ", ".join(f"{key} {value}" for key, value in row.items() if value is not None)
        yield f"replay: {table} differs at {where}"
    if len(rows) > _MOST_NAMED:
        yield f"replay: {table} differs in {len(rows) - _MOST_NAMED} more rows"


def _agrees(table: str, column: str, same_software: bool) -> str:
    """Return the condition that the rows `a` and `b` agree in a column.

    Another processor may round the last bit differently. Another release may fit other polynomials
    for the fast path, which stay within 0.01 mm, and so within 0.01 m² on a boundary of 1 km.
    """
    equal = f'a."{column}" is not distinct from b."{column}"'
    if TABLES[table].columns[column][0] != NUMBER:
        return equal
    slack = "1e-6" if same_software else "1e-5"
    if not same_software and column.endswith(("_m2", "yield_index")):
        slack = "1e-2"
    elif not same_software and table == CHECKS.name:
        slack = "if(a.unit = 'm2', 1e-2, 1e-5)"
    return f'({equal} or abs(a."{column}" - b."{column}") <= {slack})'
