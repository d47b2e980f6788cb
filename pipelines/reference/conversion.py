"""The formula part of a conversion: out of one projection, across the datums, into another."""

import math
from collections.abc import Callable, Iterator
from functools import reduce
from pathlib import Path

from geodcore.arrays import Floats, Pair, PairMap
from geodcore.fast import FastPath, TiledStep
from geodcore.shift_grid import ShiftGrid
from pipelines.errors import FestpunktError, joined_by_or, setting
from pipelines.reference.datums import DatumStep, NoDatumStepError, datum_steps
from pipelines.reference.system import System
from schemas.job import ConversionSettings
from schemas.message import Message
from schemas.steps import ConversionStep


class Conversion:
    """Takes easting and northing from `source` to `target`; a point that cannot go gives NaN.

    A local source passes unchanged, since only identical points can place it.
    """

    def __init__(
        self,
        source: System,
        target: System,
        settings: ConversionSettings | None = None,
        locate: Callable[[str], Path] = Path,
    ) -> None:
        settings = settings or ConversionSettings()
        self.source, self.target = source, target
        self.datum_steps: list[DatumStep] = []
        self.is_identity = source is target or source.kind == "local"
        if target.zones and source is not target:
            zones = [zone.id for zone in target.zones.values()]
            raise FestpunktError(Message("target_has_zones", system=target.id, zones=zones))
        if source is not target and "local" in (source.kind, target.kind):
            if target.kind == "local":
                raise FestpunktError(Message("target_is_local"))
            if settings.control is None:
                raise FestpunktError(Message("local_needs_control", setting=setting("control")))
        if not self.is_identity:
            try:
                self.datum_steps = datum_steps(source.datum, target.datum, settings, locate)
            except NoDatumStepError:
                if settings.control is None:  # else the fit takes up the whole shift
                    raise
        self.path = FastPath([] if self.is_identity else list(self._stages()))

    def __call__(self, easting: Floats, northing: Floats) -> Pair:
        return self.path(easting, northing)

    def _stages(self) -> Iterator[TiledStep | ShiftGrid | PairMap]:
        """Yield each run of smooth steps as one tiled step, with the grids between them."""
        smooth: list[PairMap] = [self.source.to_geographic]
        angular = self.source.kind == "geographic"
        for step in self.datum_steps:
            if step.grid is None:
                smooth.append(step.forward)
                continue
            if smooth:
                yield TiledStep(_chain(smooth), angular_input=angular, angular_output=True)
            yield step.grid if step.forward == step.grid.forward else step.forward
            smooth, angular = [], True
        last = _chain([*smooth, self.target.from_geographic])
        yield TiledStep(
            last, angular_input=angular, angular_output=self.target.kind == "geographic"
        )

    @property
    def accuracy_m(self) -> float:
        """The root sum square of the two networks' and the datum steps' errors."""
        if self.is_identity:
            return 0.0
        steps = (step.accuracy_m for step in self.datum_steps)
        return math.hypot(self.source.accuracy_m, *steps, self.target.accuracy_m, 1e-5)

    def why_outside(self) -> Message:
        """Return the reason for a point of the source's area that gave NaN."""
        if not self.datum_steps:
            return Message("point_beyond_target", system=self.target.id)
        names = joined_by_or(step.name for step in self.datum_steps)
        return Message("point_outside_datum_step", steps=names, setting=setting("datum_step"))

    def steps(self) -> list[ConversionStep]:
        """Return the source system, the datum steps and the target system, in that order."""
        datums = [
            ConversionStep(
                kind="datum",
                name=step.name,
                parameters=step.parameters,
                accuracy_m=step.accuracy_m,
                source=step.source,
                sha256=step.sha256,
                warning=step.warning,
            )
            for step in self.datum_steps
        ]
        return [
            self._system_step("source", self.source),
            *datums,
            self._system_step("target", self.target),
        ]

    def _system_step(self, kind: str, system: System) -> ConversionStep:
        warning = None
        if system.accuracy_m > 0 and not self.is_identity:
            warning = Message(
                "network_accuracy_assumed", system=system.id, accuracy=system.accuracy_m
            )
        return ConversionStep(
            kind=kind,
            name=Message("system_with_name", system=system.id, name=system.name),
            parameters=system.definition,
            accuracy_m=system.accuracy_m,
            source=system.source,
            confirmed=system.confirmed,
            warning=warning,
        )


def _chain(steps: list[PairMap]) -> PairMap:
    return lambda a, b: reduce(lambda pair, step: step(*pair), steps, (a, b))
