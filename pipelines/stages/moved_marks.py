"""Which older marks a dated survey contradicts, when it fails on the points that it builds on.

It is tried without one known point at a time. If it then fixes that point by itself and the failure
is gone, the point gets a second entry, and the comparison of the two shows how far it has moved.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

from pipelines.errors import FestpunktError
from pipelines.readers.records import Measurement, Sight
from pipelines.stages.audit import Audit, Check
from pipelines.stages.fieldbook.tables import Surveyed
from pipelines.stages.known import KnownPoints, is_older
from pipelines.stages.resurvey import determined, without

_MOST_CANDIDATES, _MOST_MOVED = 10, 3
_MOST_SIGHTS_TRIED = 20_000
"""Bounds the search, since each trial computes the whole survey."""


class _Trial(NamedTuple):
    left_out: set[str]
    failed: list[Check]

    @property
    def excess(self) -> float:
        """The sizes of the failures, in limits. One that has no size counts as a large one."""
        return sum(abs(c.value) / c.limit if c.value and c.limit else 100.0 for c in self.failed)


def contradicted(
    compute: Callable[[KnownPoints, Audit], Surveyed],
    known: KnownPoints,
    audit: Audit,
    sights: Sequence[Sight],
    date: str,
) -> set[str]:
    """`audit` has the checks of the survey on all of `known`. A point of no date may be older."""
    older = {n for n, p in known.positions.items() if not p.date or is_older(p.date, date)}
    last = best = _Trial(set(), _failed(audit))
    most = min(_MOST_CANDIDATES, _MOST_SIGHTS_TRIED // (len(sights) + 1))

    def without_one_more(trial: _Trial) -> Iterator[_Trial]:
        for name in _suspects(trial.failed, sights, older - trial.left_out)[:most]:
            left_out, own = trial.left_out | {name}, audit.scratch()
            with suppress(FestpunktError):
                result = compute(without(known, left_out), own)
                if determined(result, known, left_out, older) == left_out:
                    yield _Trial(left_out, _failed(own))

    while last.failed and len(last.left_out) < _MOST_MOVED:
        trial = min(without_one_more(last), key=lambda own: own.excess, default=last)
        if trial.excess >= last.excess:
            break
        last = trial
        is_cleared = trial.left_out.isdisjoint(_named(trial.failed))
        if is_cleared and len(trial.failed) < len(best.failed):
            best = trial
    return best.left_out


def _failed(audit: Audit) -> list[Check]:
    return [check for check in audit.checks if check.status == "fail"]


def _named(checks: Sequence[Check]) -> Counter[str]:
    """Count how often the failures name each point, as their suspect or in their readings."""
    rows = (row for c in checks for row in c.places if isinstance(row, Sight | Measurement))
    names = Counter(name for row in rows for name in (row.station, row.target))
    return names + Counter(check.suspect for check in checks if check.suspect)


def _suspects(failed: Sequence[Check], sights: Sequence[Sight], names: set[str]) -> list[str]:
    """Order the names: those in the failures first, and then those one sight away from them."""
    named, beside = _named(failed), Counter[str]()
    for sight in sights:
        ends = {sight.station, sight.target, sight.line_end or sight.target}
        beside.update(ends if ends & named.keys() else ())
    return sorted(names, key=lambda name: (-named[name], -beside[name], name))
