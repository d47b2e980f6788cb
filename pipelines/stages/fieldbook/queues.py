"""The points that one method has still to try. Their order decides what a point is computed from.

Each fix of a target has all targets of an unoriented set-up tried again, and a set-up with bearings
alone is never oriented. To keep that linear, a queue takes back only the targets that have left it
and for which the method may still do something. This does not change the order of the fixes.
"""

from collections import deque
from collections.abc import Callable, Iterable

from pipelines.stages.fieldbook.book import Setup
from pipelines.stages.fieldbook.survey import Survey


class PointQueue:
    """Once `is_open` is false for a point, it must stay so."""

    def __init__(self, survey: Survey, is_open: Callable[[str], bool]) -> None:
        self._rays_to, self._is_open = survey.book.rays_to, is_open
        self._names: deque[str] = deque()
        self._members: set[str] = set()
        self._places: dict[Setup, dict[str, int]] = {}
        self._left: dict[Setup, set[str]] = {}
        """The targets that have left the queue since their set-up was last added."""

    def __bool__(self) -> bool:
        return bool(self._names)

    def extend(self, near: Iterable[str | Setup]) -> None:
        """Add the points that are not waiting yet. A set-up stands for its targets."""
        for item in near:
            if isinstance(item, Setup):
                self.extend(self._to_try_again(item))
            elif item not in self._members:
                self._members.add(item)
                self._names.append(item)

    def pop(self) -> str:
        name = self._names.popleft()
        self._members.remove(name)
        for ray in self._rays_to.get(name, ()) if self._left else ():
            if ray.setup in self._left:
                self._left[ray.setup].add(name)
        return name

    def _to_try_again(self, setup: Setup) -> list[str]:
        if setup not in self._places:
            self._places[setup] = {target: k for k, target in enumerate(setup.rays)}
        targets = self._left.get(setup, setup.rays)
        self._left[setup] = set()
        return sorted(filter(self._is_open, targets), key=self._places[setup].__getitem__)


class Outlook:
    """Tells whether a method may still do something at a point."""

    def __init__(self, survey: Survey) -> None:
        self._book, self._fixes = survey.book, survey.fixes
        self._onward: dict[str, list[str]] = {}

    def is_new(self, name: str) -> bool:
        return name not in self._fixes

    def may_start(self, name: str) -> bool:
        """A traverse needs a side to a new point, and an angle or bearing at one of its ends."""
        if name not in self._onward:
            book, is_station = self._book, self._book.is_station(name)
            ends = book.sides.get(name, ())
            self._onward[name] = [other for other in ends if is_station or book.is_station(other)]
        onward = self._onward[name]
        while onward and onward[-1] in self._fixes:
            onward.pop()
        return bool(onward) or name in self._book.lines_at
