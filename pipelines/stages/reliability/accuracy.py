"""How good each computed position is: errors of readings and known points, propagated.

The deviations of the readings are estimated from the survey's own residuals, as variance
components after Helmert, in the iteration of Förstner (1979). A component with too little
redundancy keeps its prior value.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeAlias, get_args

import numpy as np
from scipy import sparse

from geodcore.arrays import Floats, Ints
from geodcore.network.propagation import Estimator, parts_of, redundancies, variances
from pipelines.readers.records import Measurement
from pipelines.stages.known import KnownPosition
from pipelines.stages.reliability.net import Coordinates3D, Linear

Component: TypeAlias = Literal["direction", "bearing", "distance", "line", "centring"]
_COMPONENTS: tuple[Component, ...] = get_args(Component)
_ROUNDS = 12
_ENOUGH_READINGS = 3000
_ENOUGH_REDUNDANCY = 1.0
_SMALLEST_FACTOR = 1e-3
_BEST_KNOWN_M = 1e-4


class Noisy(NamedTuple):
    """A reading whose `sigma` is the prior one of its component. `centring` is in the same unit."""

    reading: Measurement
    component: Component
    centring: float = 0.0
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
    return _propagate(computation, _deviations(computation))


def inherited_errors(computation: Computation) -> dict[str, float]:
    """Return only the part that the known points cause, for readings that are adjusted already."""
    sigma = np.array([noisy.reading.sigma for noisy in computation.readings])
    return _propagate(computation, sigma, with_readings=False)


def _coordinate_readings(computation: Computation) -> list[Measurement]:
    return [
        Measurement(
            kind,
            name,
            name,
            computation.places[name][axis],
            max(point.sigma / math.sqrt(2), _BEST_KNOWN_M),
            "",
            0,
        )
        for name, point in computation.known.items()
        for axis, kind in enumerate(("easting", "northing"))
    ]


def _propagate(
    computation: Computation, sigma: Floats, *, with_readings: bool = True
) -> dict[str, float]:
    """The known points are step −1. A reading that two steps use has one error in both."""
    readings, uses, given = (
        computation.readings,
        computation.uses,
        _coordinate_readings(computation),
    )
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
    erring = np.arange(0 if with_readings else len(uses), len(rows))
    _, first, column = np.unique(source[erring], return_index=True, return_inverse=True)
    errors = sparse.csc_array(
        ((row_sigma / assumed)[erring], (erring, column)), (len(rows), len(first))
    )
    # Parts are joined by the readings that they share, too.
    part = parts_of(sparse.csr_array(sparse.hstack([design, errors])))[0]
    total = variances(estimator, errors, part[erring[first]])
    # The error of a conversion is nearly the same for all its points, so it is one shift east.
    shift = np.zeros(len(rows))
    shift[len(uses) :: 2] = [point.conversion_sigma for point in computation.known.values()]
    total += estimator.shifts(shift / assumed) ** 2
    sizes = np.sqrt(linear.by_result() @ total)[::2]
    return {name: float(sizes[linear.index[name]]) for name in computation.steps}


def _deviations(computation: Computation) -> Floats:
    """Return the deviation of each reading, with each component scaled by its estimated factor."""
    readings = computation.readings
    prior = np.zeros((len(readings), len(_COMPONENTS)))
    own = [_COMPONENTS.index(noisy.component) for noisy in readings]
    prior[np.arange(len(readings)), own] = [noisy.reading.sigma**2 for noisy in readings]
    prior[:, -1] = [noisy.centring**2 for noisy in readings]
    sound = np.flatnonzero([noisy.is_sound for noisy in readings])
    factors = (
        _factors(computation, sound, prior[sound]) if len(sound) else np.ones(len(_COMPONENTS))
    )
    return np.asarray(np.sqrt(prior @ factors))


def _factors(computation: Computation, sound: Ints, prior: Floats) -> Floats:
    given = _coordinate_readings(computation)
    rows = [computation.readings[k].reading for k in sound] + given
    linear = Linear(computation.places, [*computation.steps, *computation.known], (), rows)
    components = np.vstack([prior, np.zeros((len(given), len(_COMPONENTS)))])
    constant = np.append(np.zeros(len(sound)), [m.sigma**2 for m in given])
    chosen = _sample(parts_of(linear.design)[0])
    design = linear.design[chosen]
    design = sparse.csr_array(design[:, np.unique(design.indices)])
    misfit, components, constant = linear.misfit[chosen], components[chosen], constant[chosen]
    factors, each = np.ones(len(_COMPONENTS)), sparse.eye_array(len(chosen))
    for number in range(_ROUNDS):
        variance = components @ factors + constant
        weights = variance**-0.5
        estimator = Estimator(sparse.csr_array(sparse.diags_array(weights) @ design))
        shares = components * factors / variance[:, None]
        redundancy = redundancies(estimator, each, most_solves=48) @ shares
        squares = estimator.leftovers(misfit * weights) ** 2 @ shares
        change = _change(factors, squares, redundancy, together=number < 2)
        factors = np.maximum(factors * change, _SMALLEST_FACTOR)
        if number >= 2 and np.abs(change - 1).max() < 0.03:
            break
    return factors


def _change(factors: Floats, squares: Floats, redundancy: Floats, *, together: bool) -> Floats:
    """Return what to multiply the factors by. One that cannot be estimated follows the others."""
    if redundancy.sum() < _ENOUGH_REDUNDANCY:
        return np.ones(len(factors))
    common = max(squares.sum() / redundancy.sum(), _SMALLEST_FACTOR)
    is_estimable = (redundancy >= _ENOUGH_REDUNDANCY) & (not together)
    return np.where(is_estimable, squares / np.maximum(redundancy, 1e-9), common)


def _sample(part: Ints) -> Ints:
    """Return the rows of some whole parts, spread over the survey. More would add only time."""
    every = max(1, len(part) // _ENOUGH_READINGS)
    sizes = np.bincount(part)
    is_taken = (np.arange(len(sizes)) % every == 0) | (sizes > _ENOUGH_READINGS)
    return np.flatnonzero(is_taken[part])
