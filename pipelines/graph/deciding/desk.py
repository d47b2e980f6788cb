"""An archive whose findings are being worked through, from the page or the command line."""

import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

from pipelines.errors import FestpunktError
from pipelines.graph.archive import Archive
from pipelines.graph.deciding.drafts import Change, Drafts, Signer
from pipelines.graph.deciding.ledger import Ledger
from pipelines.graph.deciding.trial import try_out
from pipelines.graph.job import with_names_of
from pipelines.publish.review.effects import DecisionEffect
from pipelines.publish.stored_run import StoredRun
from pipelines.publish.trail.records import Records
from pipelines.publish.trail.verify import has_changed
from pipelines.store import sql
from schemas.base import Strict
from schemas.decisions import Action, Decision
from schemas.message import Message


class Proposal(Strict):
    """What a person wants to do about some checks, or about lines."""

    action: Action
    check_ids: tuple[str, ...] = ()
    changes: tuple[Change, ...] = ()
    name: str = ""
    reason: str = ""


class Desk:
    """Keeps the latest run open. It follows a new one, whoever has made that."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.archive = folder, Archive(folder)
        self.ledger = Ledger(self.archive)
        self._turn, self._open = threading.RLock(), ExitStack()
        self._latest: tuple[Path, Records] | None = None

    @property
    def has_run(self) -> bool:
        return bool(self.archive.store.manifest_paths())

    @contextmanager
    def latest(self) -> Iterator[Records]:
        """One thread at a time gets the run, since they share its connection."""
        store = self.archive.store
        with self._turn:
            paths = store.manifest_paths()
            if not (self._latest and [self._latest[0]] == paths[-1:]):
                self.close()
                manifest = store.read_manifest(paths[-1]) if paths else store.run()
                connection = self._open.enter_context(sql.open_run(store, manifest))
                self._latest = paths[-1], Records(connection, StoredRun(store, manifest))
            yield self._latest[1]

    def close(self) -> None:
        self._open.close()
        self._latest = None

    def recorded(self, records: Records) -> dict[str, Decision]:
        """Return the decisions of the file by their ids there, spelt as a run would take them."""
        inputs = records.run.manifest.inputs
        written = {decision.decision_id: decision for decision in self.ledger.read()}
        return dict(zip(written, with_names_of(inputs, written.values()), strict=True))

    def preview(self, proposal: Proposal) -> DecisionEffect:
        """It needs no name or reason yet. Decisions that no run has seen count too."""
        with self.latest() as records:
            recorded = list(self.recorded(records).values())
            drafts = self._drafted(records, recorded, proposal, Signer("trial", "trial"))
            return try_out(records, [*recorded, *drafts], proposal.check_ids)

    def decide(self, proposal: Proposal) -> list[Decision]:
        with self.latest() as records, self.ledger.locked():
            recorded = list(self.recorded(records).values())
            signer = Signer(proposal.name, proposal.reason)
            drafts = self._drafted(records, recorded, proposal, signer)
            self.ledger.add(drafts)
            return drafts

    def withdraw(self, decision_id: str, signer: Signer) -> None:
        if not signer.name.strip():
            raise FestpunktError(Message("decide_unsigned"))
        self.ledger.withdraw(decision_id, signer.name.strip(), signer.reason.strip())

    def _drafted(
        self, records: Records, recorded: Sequence[Decision], proposal: Proposal, signer: Signer
    ) -> list[Decision]:
        """The person has seen the run's copy. In a changed file, the line may be another row."""
        action, ids, changes = proposal.action, proposal.check_ids, proposal.changes
        drafts = Drafts(records, recorded, signer).of(action, ids, changes)
        inputs = records.run.manifest.inputs
        for file in {draft.file for draft in drafts if draft.file} & inputs.keys():
            if has_changed(self.archive.path(file), inputs[file]):
                raise FestpunktError(Message("decide_file_changed", file=file))
        return drafts
