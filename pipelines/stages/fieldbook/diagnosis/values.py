"""The written values behind each cause of a failed traverse."""

import math
from collections.abc import Iterable

import numpy as np

from geodcore.arrays import Floats
from pipelines.stages import coordinates, suspects
from pipelines.stages.audit import Suspected
from pipelines.stages.fieldbook.diagnosis import wording
from pipelines.stages.fieldbook.diagnosis.control import Control
from pipelines.stages.fieldbook.diagnosis.hypotheses import Cause, Weighed, raw_traverse
from pipelines.stages.fieldbook.survey import ComputedTraverse
from pipelines.stages.suspects import Doubt
from pipelines.stages.written import name_in_line


class Values:
    def __init__(
        self, traverse: ComputedTraverse, weighed: Weighed, chances: Floats, control: Control
    ) -> None:
        self._traverse, self._weighed, self._control = traverse, weighed, control
        self._read = weighed.causes[: weighed.reading_count]
        levels = chances * weighed.total()
        self._levels = levels / levels.sum()

    def finding(self, k: int) -> wording.WrongReading:
        """Return the correction to the reading with this number."""
        weighed = self._weighed
        size, sigma = (self._levels @ part[:, k] for part in (weighed.sizes, weighed.sigmas))
        return wording.WrongReading(self._read[k], float(size), float(sigma))

    def of_suspect(self, cause: Cause) -> list[Suspected]:
        return self._rows(cause, has_rivals=False)

    def of_rivals(self, causes: Iterable[Cause]) -> list[Suspected]:
        found = (row for cause in causes for row in self._rows(cause, has_rivals=True))
        return list(dict.fromkeys(found))

    def _rows(self, cause: Cause, *, has_rivals: bool) -> list[Suspected]:
        if cause.kind == "number":
            return self._wrong_number(cause, has_rivals=has_rivals)
        if cause.kind in ("end", "target"):
            doubts = self._in_end(cause) if cause.kind == "end" else self._in_target(cause)
        else:
            finding = self.finding(self._read.index(cause))
            doubts = wording.doubts_of(self._traverse, finding, self._control)
        return suspects.rows(suspects.likely(doubts), has_rivals=has_rivals)

    def _listed(self, name: str) -> coordinates.WrittenPosition | None:
        known = self._control.survey.fixes[name].known
        return known.as_written() if known else None

    def _in_end(self, cause: Cause) -> list[Doubt]:
        """The shift of an end is known about as well as the least certain side."""
        shift = raw_traverse(self._traverse).closing_shift(at_start=cause.at == 0)
        sides = (k for k, own in enumerate(self._read) if own.kind == "side")
        sigma = max(self.finding(k).sigma for k in sides)
        return coordinates.in_position(self._listed(cause.point), shift, sigma)

    def _in_target(self, cause: Cause) -> list[Doubt]:
        """Either coordinate of a distant target may have turned the orientation."""
        listed = self._listed(cause.point)
        end = next(end for end in self._control.ends(self._traverse) if end.index == cause.at)
        turns = (k for k, own in enumerate(self._read) if own[:2] == ("angle", cause.at))
        if not listed or (k := next(turns, None)) is None:
            return []
        _, size, sigma = self.finding(k)
        wanted, sight, found = -size if cause.at else size, end.targets[cause.point], []
        for axis in (1j, 1 + 0j):
            per_metre = float(end.target_turns(cause.point, np.array(axis * 1e-3))) / 1e-3
            # The sight's own turn is larger, where several targets share in the orientation.
            turn = wanted * (axis / sight).imag / per_metre if per_metre else math.nan
            step = axis / sight
            across = step.imag * math.cos(turn) - step.real * math.sin(turn)
            if across and math.isfinite(turn):
                shift = math.sin(turn) / across
                spread = sigma * abs(1 + shift * step) ** 2 / abs(per_metre)
                found += coordinates.in_axis(listed, axis, shift, spread)
        return found

    def _wrong_number(self, cause: Cause, *, has_rivals: bool) -> list[Suspected]:
        """An end's number stands in the rows that lead to it, and in all of its set-ups."""
        traverse, at = self._traverse, cause.at
        rays = [r for r in self._control.orienting_rays(traverse, at) if r.target == cause.point]
        sights = []
        if cause.point == traverse.stations[at]:
            rays = [ray for own in traverse.rays for ray in own if ray.target == cause.point]
            setups = (r.setup for own in traverse.rays for r in own)
            rays += [r for own in setups if own.station == cause.point for r in own.rays.values()]
            sights += traverse.sides[-1 if at else 0].sights
        sights += [sight for ray in rays for sight in ray.sights]
        # A row may leave its station to the row above.
        edits = {
            (s.file, s.line): name_in_line(s.original, cause.point, cause.meant) for s in sights
        }
        found = {place: edit for place, edit in sorted(edits.items()) if edit}
        is_whole = all(now for _, now in found.values())
        return [
            Suspected(*place, was, now if is_whole else None, has_rivals)
            for place, (was, now) in found.items()
        ]
