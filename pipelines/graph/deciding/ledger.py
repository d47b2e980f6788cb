"""The decisions file. It stays the only record, and people may edit it by hand at any time."""

import datetime
import re
import tomllib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import pairwise

from filelock import FileLock

from pipelines import settings
from pipelines.console import printable
from pipelines.errors import FestpunktError
from pipelines.graph.archive import Archive
from pipelines.publish.exports import replacing
from schemas.decisions import Decision, Decisions
from schemas.message import Message

_HEADER = re.compile(r"""^[ \t]*\[\[\s*["']?decision["']?\s*]]""", re.M)
_KEYS = ("action", "kind", "subject", "value", "file", "line", "was", "now")
_SIGNATURE = ("name", "date", "reason")
_TRIES = 5


class _EditedMeanwhileError(Exception):
    pass


class Ledger:
    def __init__(self, archive: Archive) -> None:
        self._name, self._store = archive.job.decisions, archive.store
        self._path = archive.path(self._name)
        self._lock = FileLock(archive.store.root / "decisions.lock")

    def read(self) -> tuple[Decision, ...]:
        return self._decisions(self._text())

    def require(self, decision_id: str, present: Sequence[Decision]) -> None:
        if decision_id not in (decision.decision_id for decision in present):
            raise FestpunktError(Message("decide_no_decision", id=decision_id, file=self._name))

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Keep other tabs and commands out, from the look at a line until it is decided."""
        self._store.root.mkdir(parents=True, exist_ok=True)
        with self._lock:
            yield

    def add(self, decisions: Sequence[Decision]) -> None:
        def appended(text: str) -> tuple[str, list[Decision]]:
            present = self._decisions(text)
            new = [decision for decision in dict.fromkeys(decisions) if decision not in present]
            kept = [text.rstrip("\n") + "\n"] if text.strip() else []
            return "\n".join([*kept, *map(_as_toml, new)]), [*present, *new]

        self._rewrite(appended)

    def withdraw(self, decision_id: str, name: str, reason: str) -> None:
        """Turn the entry into a comment, so that the file still shows what was once decided."""
        note = f"# Withdrawn by {name} on {datetime.date.today()}" + f": {reason}" * bool(reason)

        def commented(text: str) -> tuple[str, list[Decision]]:
            present = self._decisions(text)
            self.require(decision_id, present)
            parts, *entries = _split(text)
            for entry, decision in zip(entries, present, strict=False):
                if decision.decision_id == decision_id:
                    entry = f"{printable(note)}\n" + re.sub(r"(?m)^(?=.)(?!#)", "# ", entry)
                parts += entry
            return parts, [decision for decision in present if decision.decision_id != decision_id]

        self._rewrite(commented)

    def _rewrite(self, change: Callable[[str], tuple[str, list[Decision]]]) -> None:
        """`change` gives the new text and the decisions that it must hold, which is tested."""
        with self.locked():
            for _ in range(_TRIES):
                old = self._text()
                text, expected = change(old.replace("\r\n", "\n"))
                self._test(text, expected)
                with suppress(_EditedMeanwhileError), replacing(self._path) as aside:
                    aside.write_bytes(
                        text.replace("\n", "\r\n" if "\r\n" in old else "\n").encode()
                    )
                    if self._text() != old:
                        raise _EditedMeanwhileError
                    return
        raise FestpunktError(Message("job_file_changed", file=self._name))

    def _test(self, text: str, expected: Sequence[Decision]) -> None:
        with suppress(tomllib.TOMLDecodeError, FestpunktError):
            if list(self._decisions(text)) == list(expected):
                return
        raise FestpunktError(Message("decide_unusual_file", file=self._name))

    def _text(self) -> str:
        return settings.read_toml(self._path, self._name)[1] if self._path.exists() else ""

    def _decisions(self, text: str) -> tuple[Decision, ...]:
        return settings.validate(Decisions, tomllib.loads(text), self._name, text).decision


def _split(text: str) -> list[str]:
    """Return what stands before the first entry, and then each entry."""
    starts = [match.start() for match in _HEADER.finditer(text)]
    return [text[start:end] for start, end in pairwise([0, *starts, len(text)])]


def _as_toml(decision: Decision) -> str:
    values = ((key, getattr(decision, key)) for key in (*_KEYS, *_SIGNATURE))
    lines = (
        f"{key} = {settings.toml_literal(value)}\n" for key, value in values if value is not None
    )
    return "[[decision]]\n" + "".join(lines)
