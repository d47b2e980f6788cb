"""The formula part of a conversion: out of one projection, across the datums, into another."""

import math
from collections.abc import Callable, Iterator
from functools import reduce
from pathlib import Path
from typing import Any

from geodcore.arrays import Floats, Pair, Step
from geodcore.fast import FastPath, TiledStep
from geodcore.shift_grid import ShiftGrid
from pipelines.errors import FestpunktError, setting
from pipelines.reference.datums import DatumStep, NoDatumStepError, datum_steps
from pipelines.reference.system import System
from schemas.job import ConversionSettings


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
            zones = ", ".join(zone.id for zone in target.zones.values())
            raise FestpunktError(
                f"{target.id} has several zones; as the target, name one: {zones}."
            )
        if source is not target and "local" in (source.kind, target.kind):
            if target.kind == "local":
                raise FestpunktError("the system local cannot be a target; name a real system.")
            if settings.control is None:
                raise FestpunktError(
                    "a local system converts only through identical points; give "
                    f"{setting('control')}."
                )
        if not self.is_identity:
            try:
                self.datum_steps = datum_steps(source.datum, target.datum, settings, locate)
            except NoDatumStepError:
                if settings.control is None:  # else the fit takes up the whole shift
                    raise
        self.path = FastPath([] if self.is_identity else list(self._stages()))

    def __call__(self, easting: Floats, northing: Floats) -> Pair:
        return self.path(easting, northing)

    def _stages(self) -> Iterator[TiledStep | ShiftGrid | Step]:
        """Yield each run of smooth steps as one tiled step, with the grids between them."""
        smooth: list[Step] = [self.source.to_geographic]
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

    def why_outside(self) -> str:
        """Return the reason for a point of the source's area that gave NaN."""
        if not self.datum_steps:
            return f"the point lies beyond the reach of {self.target.id}; choose another target"
        names = " or ".join(step.name for step in self.datum_steps)
        return (
            f"the point lies outside the area of the datum step {names}; "
            "check its system, zone and "
            f"axis order, or choose another {setting('datum_step')}"
        )

    def steps(self) -> list[dict[str, Any]]:
        """Return rows for the table `steps`."""

        def system_row(kind: str, system: System) -> dict[str, Any]:
            old = system.accuracy_m > 0 and not self.is_identity
            return {
                "kind": kind,
                "name": f"{system.id} ({system.name})",
                "parameters": system.definition,
                "accuracy_m": system.accuracy_m,
                "source": system.source,
                "confirmed": system.confirmed,
                "warning": f"the network of {system.id} is assumed to fit its datum to "
                f"{system.accuracy_m:g} m; cadastral accuracy needs identical points"
                if old
                else None,
            }

        keys = ("name", "parameters", "sha256", "accuracy_m", "source", "warning")
        datums = [
            {"kind": "datum", "confirmed": True} | {key: getattr(step, key) for key in keys}
            for step in self.datum_steps
        ]
        return [system_row("source", self.source), *datums, system_row("target", self.target)]


def _chain(steps: list[Step]) -> Step:
    return lambda a, b: reduce(lambda pair, step: step(*pair), steps, (a, b))
