"""Working out an archive's job file from its files. docs/init.md says what each setting rests on.

files → official lists → systems of the other lists → districts → books → registers → job file
"""

from pathlib import Path

from pipelines.errors import FestpunktError
from pipelines.graph.init.books import settle_books
from pipelines.graph.init.districts import settle_districts
from pipelines.graph.init.draft import Ask, Draft
from pipelines.graph.init.files import look_through
from pipelines.graph.init.lists import settle_lists
from pipelines.graph.init.metres import assume_metres
from pipelines.graph.init.registers import settle_registers
from pipelines.graph.init.writing import closing_words, job_text
from pipelines.reference.catalogue import Catalogue
from schemas.job import JOB_FILE, Job
from schemas.message import Message


def write_job_file(folder: Path, ask: Ask | None = None) -> list[Message]:
    """Return what was found and what is left open. Without `ask`, nobody is asked."""
    job_file = folder / JOB_FILE
    if not folder.is_dir():
        raise FestpunktError(Message("init_no_folder", folder=str(folder)))
    if job_file.exists():
        raise FestpunktError(Message("init_job_exists", path=str(job_file)))
    own_systems = folder / Job.model_fields["systems"].default
    systems_file = own_systems if own_systems.is_file() else None
    draft = Draft(Catalogue.load(systems_file), systems_file, ask)
    look_through(folder, draft)
    settle_lists(draft)
    homes = settle_districts(draft)
    settle_books(draft, homes)
    settle_registers(draft, homes)
    assume_metres(draft, homes)  # once more, since a register may have shown an old unit
    job_file.write_text(job_text(draft), encoding="utf-8")
    return [Message("init_wrote", path=str(job_file)), *closing_words(draft, folder)]
