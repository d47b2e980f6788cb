"""How good each computed position is: errors of readings and known points, propagated."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeAlias, get_args

import numpy as np
from scipy import sparse

from geodcore.arrays import Floats
from geodcore.network.components import PriorVariances, estimate_variances
from geodcore.network.propagation import Estimator, parts_of, variances
from pipelines.readers.records import Measurement
from pipelines.stages.known import KnownPosition
from pipelines.stages.reliability.net import AXES, Coordinates3D, Linear

Component: TypeAlias = Literal["direction", "bearing", "distance", "line", "condition"]
_COMPONENTS: tuple[Component, ...] = get_args(Component)
_BEST_KNOWN_M = 1e-4


class Noisy(NamedTuple):
    """A reading whose `sigma` is the prior one of its component. `centring` is in the same unit."""

    reading: Measurement
    component: Component
    centring: float = 0.0
    rounding: float = 0.0
    """The deviation that its last written digit leaves. No estimate can go below that."""
    is_sound: bool = True
    """No failed check bears on it, so its residual shows how well the surveyors measured."""


class Use(NamedTuple):
    """That a step of the computation used a reading, and on which circle if it is a direction."""

    reading: int
    step: int
    circle: str | None = None
    weighted_as: float | None = None
    """The deviation that the step assumed, if that is not the true one."""


@dataclass(frozen=True)
class Computation:
    """How the new points followed from the readings. `steps` says which step fixed each."""

    places: Mapping[str, Coordinates3D]
    known: Mapping[str, KnownPosition]
    readings: Sequence[Noisy]
    uses: Sequence[Use]
    steps: Mapping[str, int]
    circle_steps: Mapping[str, int]


def position_errors(computation: Computation) -> dict[str, float]:
    """Return the rms position error of each new point."""
    if not computation.steps:
        return {}
    given = _coordinate_readings(computation)
    return _propagate(computation, given, _deviations(computation, given))


def _coordinate_readings(computation: Computation) -> list[Measurement]:
    rows = []
    for name, point in computation.known.items():
        sigma = max(point.sigma / math.sqrt(2), _BEST_KNOWN_M)
        for kind, value in zip(AXES[:2], computation.places[name][:2], strict=True):
            rows.append(Measurement(kind, name, name, value, sigma, "", 0))
    return rows


def _propagate(
    computation: Computation, given: list[Measurement], sigma: Floats
) -> dict[str, float]:
    """The known points are step −1. A reading that two steps use has one error in both."""
    readings, uses = computation.readings, computation.uses
    rows = [readings[use.reading].reading._replace(circle=use.circle) for use in uses] + given
    linear = Linear(computation.places, [*computation.steps, *computation.known], (), rows)
    source = np.array(
        [use.reading for use in uses] + list(range(len(readings), len(readings) + len(given)))
    )
    row_sigma = np.append(sigma, [m.sigma for m in given])[source]
    assumed = row_sigma.copy()
    assumed[: len(uses)] = [use.weighted_as or sigma[use.reading] for use in uses]
    design = linear.whitened(assumed)
    circles = dict.fromkeys(use.circle for use in uses if use.circle is not None)
    slot_steps = np.append(
        np.repeat([computation.steps.get(name, -1) for name in linear.names], 3),
        [computation.circle_steps[circle] for circle in circles],
    )
    row_steps = np.array([use.step for use in uses] + [-1] * len(given))
    estimator = Estimator(design, (row_steps, slot_steps[linear.slots].astype(np.intp)))
    _, first, column = np.unique(source, return_index=True, return_inverse=True)
    shape = len(rows), len(first)
    errors = sparse.csc_array((row_sigma / assumed, (np.arange(len(rows)), column)), shape)
    # Parts are joined by the readings that they share, too.
    part = parts_of(sparse.csr_array(sparse.hstack([design, errors])))[0]
    total = variances(estimator, errors, part[first])
    # The error of a conversion is nearly the same for all its points, so it is one shift east.
    shift = np.zeros(len(rows))
    shift[len(uses) :: 2] = [point.conversion_sigma for point in computation.known.values()]
    total += estimator.shifts(shift / assumed) ** 2
    sizes = np.sqrt(linear.by_result() @ total)[::2]
    return {name: float(sizes[linear.index[name]]) for name in computation.steps}


def _deviations(computation: Computation, given: list[Measurement]) -> Floats:
    """Return the deviation of each reading, with each component scaled by its estimated factor."""
    readings = computation.readings
    sound = np.flatnonzero([noisy.is_sound for noisy in readings])
    files = np.unique([noisy.reading.file for noisy in readings], return_inverse=True)[1]
    steps = np.arange(len(readings)) + len(computation.uses)  # a spare reading stands by itself
    steps[[use.reading for use in computation.uses]] = [use.step for use in computation.uses]
    kinds = np.array([_COMPONENTS.index(noisy.component) for noisy in readings])
    sigmas = np.array([(noisy.reading.sigma, noisy.centring, noisy.rounding) for noisy in readings])
    priors = PriorVariances(kinds, files, steps, sigmas**2)
    rows = [readings[k].reading for k in sound.tolist()] + given
    linear = Linear(computation.places, [*computation.steps, *computation.known], (), rows)
    constant = np.array([m.sigma**2 for m in given])
    return np.sqrt(estimate_variances(priors, sound, linear.design, linear.misfit, constant))
