"""Units of work as values: named by their inputs, reused if done before, and run in batches."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from multiprocessing import get_context
from typing import Any, TypeAlias

from pydantic_core import to_jsonable_python

from pipelines.graph.archive import digest, software
from pipelines.graph.context import Context
from pipelines.store.parts import PartWriter
from schemas.manifest import Part

_BATCH_BYTES = 2**23
_BATCH_UNITS = 50


@dataclass(frozen=True)
class Unit:
    """A call of a function of `units`. `size` is a measure of its work in bytes."""

    function: Callable[..., None]
    arguments: tuple[Any, ...]
    size: int = 0

    def key(self, context: Context) -> str:
        return digest(
            [
                software(),
                context.identity(),
                self.function.__name__,
                to_jsonable_python(self.arguments),
            ]
        )


class Batch:
    """What one task does. It is no dataclass, because Prefect would walk through that."""

    def __init__(self, label: str, context: Context, units: list[tuple[str, Unit]]) -> None:
        self.label, self.context, self.units = label, context, units

    def run(self) -> list[Part]:
        done = []
        for key, unit in self.units:
            out = PartWriter(self.context.store)
            unit.function(self.context, out, *unit.arguments)
            done.append(out.finish(key))
        return done


Executor: TypeAlias = Callable[[Sequence[Batch]], Iterable[list[Part]]]
"""Runs batches, and gives their results in order."""


@contextmanager
def direct_executor(workers: int) -> Iterator[Executor]:
    if workers == 1:
        yield lambda batches: map(Batch.run, batches)
        return
    with ProcessPoolExecutor(workers, mp_context=get_context("spawn")) as pool:
        yield lambda batches: pool.map(Batch.run, batches)


class Work:
    """Does the units of one run, and remembers all their parts."""

    def __init__(
        self,
        context: Context,
        execute: Executor,
        earlier: Iterable[Part],
        say: Callable[[str], None],
    ) -> None:
        self.context, self._execute, self._say = context, execute, say
        self._earlier = {part.key: part for part in earlier}
        self.parts: dict[str, Part] = {}

    def do(self, stage: str, units: Sequence[Unit]) -> list[Part]:
        keys, todo = [unit.key(self.context) for unit in units], {}
        done = dict[str, Part]()
        for key, unit in zip(keys, units, strict=True):
            old = self._earlier.get(key)
            if old and all(map(self.context.store.is_intact, old.tables.values())):
                done[key] = old
            else:
                todo[key] = unit
        reused, batches = len(done), list(self._batches(stage, todo))
        for number, finished in enumerate(self._execute(batches), 1):
            done |= {part.key: part for part in finished}
            if number < len(batches) and number % max(1, len(batches) // 5) == 0:
                self._say(f"{stage}: {len(done)} of {len(units)}")
        if units:
            self._say(f"{stage}: {len(units)} done" + (f", {reused} unchanged" if reused else ""))
        self.parts |= {key: done[key] for key in keys}
        return [done[key] for key in keys]

    def _batches(self, stage: str, todo: dict[str, Unit]) -> Iterator[Batch]:
        members: list[tuple[str, Unit]] = []
        for count, item in enumerate(todo.items(), 1):
            members.append(item)
            full = (
                len(members) == _BATCH_UNITS
                or sum(unit.size for _, unit in members) >= _BATCH_BYTES
            )
            if full or count == len(todo):
                yield Batch(f"{stage} {count - len(members) + 1}-{count}", self.context, members)
                members = []
