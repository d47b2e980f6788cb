"""The formula part of a conversion: out of one projection, across the datums, into another."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, lru_cache, reduce
from pathlib import Path

import numpy as np

from geodcore.arrays import Floats, Ints, Pair, PairMap
from geodcore.fast import FastPath, TiledStep
from geodcore.fast.tiles import GLOBE, PLANE, lattice_of
from geodcore.shift_grid import ShiftGrid
from pipelines.errors import FestpunktError, setting
from pipelines.reference.areas import WORLD, AreaBox
from pipelines.reference.chosen import NoDatumStepError, datum_chains
from pipelines.reference.datums import DatumStep, is_modern
from pipelines.reference.register import DatumChain, by_place
from pipelines.reference.system import System
from schemas.job import ConversionSettings
from schemas.joining import joined_by_or
from schemas.message import Message
from schemas.steps import ConversionStep


def _is_identity(source: System, target: System) -> bool:
    return source is target or source.kind == "local"


class Way:
    """A conversion through one chain of datum steps."""

    def __init__(self, source: System, target: System, chain: DatumChain) -> None:
        self.source, self.target, self.datum_steps = source, target, chain.steps
        self.is_identity = _is_identity(source, target)
        self.datum_accuracy_m = chain.accuracy_m
        assert chain.leads(source.datum, target.datum), "a chain ends in the two systems' datums"

    @property
    def accuracy_m(self) -> float:
        """The root sum square of the two networks' and the datum steps' errors."""
        if self.is_identity:
            return 0.0
        networks = self.source.accuracy_m, self.target.accuracy_m
        return math.hypot(*networks, self.datum_accuracy_m, 1e-5)

    @cached_property
    def path(self) -> FastPath:
        if self.is_identity:
            return FastPath([])
        return _shared_path(self.source, self.target, self.datum_steps)


@lru_cache(maxsize=16)
def _shared_path(source: System, target: System, steps: tuple[DatumStep, ...]) -> FastPath:
    """A path keeps the tiles that it has fitted, for later calls and for other districts."""
    return FastPath(list(_stages(source, target, steps)))


def _stages(
    source: System, target: System, steps: Sequence[DatumStep]
) -> Iterator[TiledStep | ShiftGrid | PairMap]:
    """Yield each run of smooth steps as one tiled step, with the grids between them.

    A coarse grid joins the steps after it, on tiles that are its cells.
    """
    smooth: list[PairMap] = [source.to_geographic]
    lattice = GLOBE if source.kind == "geographic" else PLANE
    for step in steps:
        if step.grid is None:
            smooth.append(step.forward)
            continue
        if smooth:
            yield TiledStep(_chain(smooth), lattice, angular=True)
        if not step.is_reversed and (cells := lattice_of(step.grid)):
            smooth, lattice = [step.forward], cells
        else:
            yield step.forward if step.is_reversed else step.grid
            smooth, lattice = [], GLOBE
    last = _chain([*smooth, target.from_geographic])
    yield TiledStep(last, lattice, angular=target.kind == "geographic")


class Conversion:
    """Takes easting and northing from `source` to `target`; a point that cannot go gives NaN.

    Where the EPSG register has several datum steps, each point takes the way made for its place.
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
        self.is_identity = _is_identity(source, target)
        self.is_tied = settings.control is not None
        if target.zones and source is not target:
            zones = [zone.id for zone in target.zones.values()]
            raise FestpunktError(Message("target_has_zones", system=target.id, zones=zones))
        if target.kind == "local" and source is not target:
            raise FestpunktError(Message("target_is_local"))
        if source.kind == "local" and source is not target and not self.is_tied:
            raise FestpunktError(Message("local_needs_control", setting=setting("control")))
        self._areas, chains = _areas_and_chains(self, settings, locate)
        self.ways = [Way(source, target, chain) for chain in chains]

    def __call__(
        self, easting: Floats, northing: Floats, ways: Ints | None = None, out: Pair | None = None
    ) -> Pair:
        """`ways` is what `choose` gives for these points. `out` takes the result."""
        ways = self.choose(easting, northing) if ways is None else ways
        out = out or (np.empty(len(easting)), np.empty(len(easting)))
        if len(numbers := used_ways(ways)) == 1:
            return self.ways[numbers[0]].path(easting, northing, out)
        return self._by_way(ways, (easting, northing), out, lambda way: way.path)

    def exact(self, easting: Floats, northing: Floats) -> Pair:
        """Convert with no polynomial."""
        ways, out = self.choose(easting, northing), (np.empty(len(easting)), np.empty(len(easting)))
        return self._by_way(ways, (easting, northing), out, lambda way: way.path.exact)

    def choose(self, easting: Floats, northing: Floats) -> Ints:
        """Return the number of each point's way, which depends on that point alone."""
        common = 0 if len(self.ways) == 1 else self._common_way(easting, northing)
        if common is not None:
            return np.broadcast_to(np.int64(common), np.shape(easting))
        place = self.source.to_geographic(easting, northing)
        inside = [extent.contains(*place) for extent, _ in self._areas]
        return np.select(inside, [number for _, number in self._areas], 0)

    def _common_way(self, easting: Floats, northing: Floats) -> int | None:
        """Return the way of a batch that lies well within one area. That spares a look at each."""
        if not np.isfinite(easting).any():
            return 0
        east, north = (np.linspace(np.nanmin(v), np.nanmax(v), 5) for v in (easting, northing))
        if self.source.zone_of(east[0]) is not self.source.zone_of(east[-1]):
            return None
        lattice = (axis.ravel() for axis in np.meshgrid(east, north))
        latitude, longitude = np.degrees(self.source.to_geographic(*lattice))
        box = AreaBox(longitude.min(), latitude.min(), longitude.max(), latitude.max())
        box = box.grown(1e-3 + max(np.ptp(latitude), np.ptp(longitude)) / 20)
        for extent, number in self._areas if box.size < 100 else ():
            if shared := box.within(extent).size:
                return number if shared >= box.size else None
        return None

    def _by_way(self, ways: Ints, given: Pair, out: Pair, step: Callable[[Way], PairMap]) -> Pair:
        for number in used_ways(ways):
            own = ways == number
            out[0][own], out[1][own] = step(self.ways[number])(given[0][own], given[1][own])
        return out

    def accuracy_m(self, ways: Ints) -> Floats:
        accuracies = np.array([way.accuracy_m for way in self.ways])
        if len(numbers := used_ways(ways)) == 1:
            return np.broadcast_to(accuracies[numbers], ways.shape)
        return accuracies[ways]

    def why_outside(self) -> Message:
        """Return the reason for a point of the source's area that gave NaN."""
        steps = self.ways[0].datum_steps
        if not steps:
            return Message("point_beyond_target", system=self.target.id)
        if len(self.ways) > 1 and not any(step.grid for step in steps):
            return Message("point_outside_datum_steps", setting=setting("datum_step"))
        names = joined_by_or(step.name for step in steps)
        return Message("point_outside_datum_step", steps=names, setting=setting("datum_step"))

    def steps(self, used: Sequence[int]) -> list[ConversionStep]:
        """Return the source system, the datum steps of the `used` ways, and the target system."""
        ways = [self.ways[number] for number in used or (0,)]
        datums = [
            _datum_row(step, is_one_of_several=len(ways) > 1)
            for way in ways
            for step in way.datum_steps
        ]
        return [
            self._system_step("source", self.source),
            *dict.fromkeys(datums),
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


def used_ways(ways: Ints) -> list[int]:
    """Return the numbers that occur. Most batches have one, which is then stored only once."""
    if not len(ways):
        return [0]
    return [int(ways[0])] if ways.strides == (0,) else np.unique(ways).tolist()


def _areas_and_chains(
    conversion: Conversion, settings: ConversionSettings, locate: Callable[[str], Path]
) -> tuple[list[tuple[AreaBox, int]], list[DatumChain]]:
    """Return the areas in their order, each with the number of its chain, and the chains."""
    systems = conversion.source, conversion.target
    if conversion.is_identity:
        return [], [DatumChain()]
    try:
        chains = datum_chains(systems[0].datum, systems[1].datum, settings, locate)
    except NoDatumStepError:
        if conversion.is_tied:  # the fit takes up the whole shift
            return [], [DatumChain()]
        raise
    areas = list(by_place(chains, _home(systems) if len(chains) > 1 else WORLD))
    if conversion.is_tied:  # a change of step would leave a crack that no fit can close
        return [], [areas[0][1]]
    numbers = {chain: k for k, chain in enumerate(dict.fromkeys(chain for _, chain in areas))}
    return [(extent, numbers[chain]) for extent, chain in areas], list(numbers)


def _home(systems: Sequence[System]) -> AreaBox:
    """Return where the old system is used. The zone of today's must not sway the datum step."""
    old = [system for system in systems if not is_modern(system.datum)]
    return reduce(AreaBox.within, (AreaBox.of(system.crs) for system in old or systems))


def _datum_row(step: DatumStep, *, is_one_of_several: bool) -> ConversionStep:
    warning = step.warning
    if is_one_of_several and step.region:
        west, south, east, north = step.extent
        warning = Message(
            "datum_step_by_place", name=step.name, west=west, south=south, east=east, north=north
        )
    return ConversionStep(
        kind="datum",
        name=step.name,
        parameters=step.parameters,
        accuracy_m=step.accuracy_m,
        source=step.source,
        sha256=step.sha256,
        warning=warning,
    )


def _chain(steps: list[PairMap]) -> PairMap:
    return lambda a, b: reduce(lambda pair, step: step(*pair), steps, (a, b))
