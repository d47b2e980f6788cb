"""A run in the background, whose headway the page asks for."""

import threading
from pathlib import Path

from pipelines.errors import text_for
from pipelines.progress import Headway
from pipelines.start import start
from schemas.message import Text


class Runner:
    """`problem` is what has ended the last run, if it failed."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._busy = folder, threading.Lock()
        self.headway: Headway | None = None
        self.problem: Text = ""

    @property
    def is_running(self) -> bool:
        return self._busy.locked()

    def start(self) -> None:
        """A second tab that asks meanwhile gets the run that is under way."""
        if self._busy.acquire(blocking=False):
            self.headway, self.problem = None, ""
            # The store survives a run that ends with the process.
            threading.Thread(target=self._run, daemon=True).start()

    def _run(self) -> None:
        try:
            start(self._folder, self._hear, direct=True)
        except Exception as error:
            self.problem = text_for(error)
        finally:
            self._busy.release()

    def _hear(self, news: str | Headway) -> None:
        if isinstance(news, Headway):
            self.headway = news
