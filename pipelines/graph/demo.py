"""The example archive, and the faults that it holds on purpose."""

import shutil
from pathlib import Path

from pipelines.errors import FestpunktError
from pipelines.graph.archive import Archive
from pipelines.store import sql
from schemas.job import JOB_FILE
from schemas.manifest import Manifest
from schemas.message import Message
from schemas.shipped import CONFIG

PLANTED = {("linear_closure", "17 > 18"), ("area", "12/3"), ("rejected", "lists/soldner-1891.txt")}


def copy_demo(folder: Path) -> None:
    """Copy the example. A folder that holds it already is left as its user has changed it."""
    source = CONFIG / "demo"
    title = (source / JOB_FILE).read_bytes().splitlines()[0]
    if (folder / JOB_FILE).is_file() and (folder / JOB_FILE).read_bytes().startswith(title):
        return
    if folder.exists() and (folder.is_file() or any(folder.iterdir())):
        raise FestpunktError(Message("demo_folder_not_empty", folder=str(folder)))
    shutil.copytree(source, folder, copy_function=shutil.copyfile, dirs_exist_ok=True)


def found_faults(folder: Path, manifest: Manifest) -> set[tuple[str, str]]:
    query = """select kind, coalesce(suspect, subject) from checks where status = 'fail'
        union all select 'rejected', file from rejected"""
    with sql.open_run(Archive(folder).store, manifest) as connection:
        return set(connection.execute(query).fetchall())
