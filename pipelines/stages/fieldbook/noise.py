"""How a classical computation used its readings, and how noisy they are thought to be at first."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from geodcore.angles import ARC_SECOND, GON
from pipelines.readers.records import Condition, Sight
from pipelines.stages.fieldbook.book import (
    Ray,
    Side,
    compass_sigma,
    condition_sigma,
    stated_distance_sigma,
)
from pipelines.stages.fieldbook.readings import Readings, Scalar
from pipelines.stages.fieldbook.survey import Observed, Step, Survey
from pipelines.stages.fieldbook.tested import Failures
from pipelines.stages.reliability.accuracy import Component, Computation, Noisy, Use

_LENGTH_STEPS = (0.1, 0.05, 0.01)
_ANGLE_STEPS = (60 * ARC_SECOND, 0.01 * GON, 30 * ARC_SECOND, 10 * ARC_SECOND, 0.001 * GON)
_FEWEST_TO_TELL = 4
_GROWING_SHARE = {"line": 0.6, "distance": 0.25}
"""The share of the variance of 100 m that grows with the length. Only a line is surely taped."""


def as_computation(readings: Readings, failures: Failures) -> Computation:
    survey, by_file = readings.survey, defaultdict[str, list[Sight]](list)
    for sight in survey.book.reductions:
        by_file[sight.file].append(sight)
    for condition in survey.book.conditions:
        by_file.setdefault(condition.file, [])
    priors = {file: _Priors(survey, sights) for file, sights in by_file.items()}
    members: dict[Step, list[str]] = {}
    for name, fix in survey.fixes.items():
        if fix.row:
            members.setdefault(fix.basis.step, []).append(name)
    uses, steps, circle_steps = list[Use](), dict[str, int](), dict[str, int]()
    for number, (step, names) in enumerate(members.items()):
        steps |= dict.fromkeys(names, number)
        for use in _uses(readings, step, names, number):
            uses.append(use)
            if use.circle and use.circle.endswith(f"\0step {number}"):
                circle_steps[use.circle] = number
    for number, (setup, orientation) in enumerate(survey.orientations.items(), len(members)):
        circle = readings.circles[setup]
        circle_steps[circle] = number
        sources = [setup] if orientation.is_stated else orientation.rays
        own = (k for source in sources for k in readings.of.get(source, ()))
        uses += [
            Use(k, number, circle) for k in own if readings.scalars[k].reading.kind == "direction"
        ]
    return Computation(
        readings.places,
        {name: fix.known for name, fix in survey.fixes.items() if fix.known},
        [
            priors[scalar.reading.file].noisy(scalar)._replace(is_sound=not failures.touch(scalar))
            for scalar in readings.scalars
        ],
        uses,
        steps,
        circle_steps,
    )


def _uses(readings: Readings, step: Step, names: Sequence[str], number: int) -> Iterator[Use]:
    """A set-up on a new point has a circle that only this step sees. Any other was oriented."""
    survey, new = readings.survey, set(names)
    rows = (survey.fixes[name].row for name in names)
    on_line = [row for row in rows if isinstance(row, Sight) and row.line_end]
    sources: Iterable[Observed] = dict.fromkeys(step.observations) or on_line
    for source in sources:
        for k in readings.of.get(source, ()):
            if isinstance(source, Condition) and new.isdisjoint(readings.scalars[k].reading.points):
                continue
            circle = readings.scalars[k].reading.circle
            if circle and isinstance(source, Ray):
                setup = source.setup
                is_oriented = setup in survey.orientations and source.bearing is None
                circle += "" if is_oriented and setup.station not in new else f"\0step {number}"
            yield Use(k, number, circle, step.weighted_as.get(source))


class _Priors:
    """The deviations that hold where a book has too little redundancy to show its own.

    A setting that is stated holds. Otherwise the readings' last written digit tells a chain and
    compass survey from a modern one, and a third of the rule's limit bounds the guess.
    """

    def __init__(self, survey: Survey, sights: Sequence[Sight]) -> None:
        self.settings, self.rule = survey.book.settings, survey.audit.rule
        lengths = [
            v for s in sights for v in (s.distance, s.slope_distance, s.along, s.offset) if v
        ]
        angles = [v for s in sights for v in (s.direction, s.angle, s.bearing) if v]
        self.length_step = _last_digit(lengths, _LENGTH_STEPS)
        self.angle_step = _last_digit(angles, _ANGLE_STEPS)

    def noisy(self, scalar: Scalar) -> Noisy:
        reading, source, settings = scalar.reading, scalar.source, self.settings
        if isinstance(source, Condition):
            return Noisy(
                reading._replace(sigma=condition_sigma(source, reading, settings)), "condition"
            )
        if reading.kind in ("direction", "bearing"):
            centring, sigma = 0.0, self._direction()
            if isinstance(source, Ray):
                centring = settings.centring_sigma_mm / 1000 / scalar.reach
                if reading.kind == "bearing" and source.declination is not None:
                    sigma = compass_sigma(settings)
            component: Component = "bearing" if reading.kind == "bearing" else "direction"
            return Noisy(reading._replace(sigma=sigma), component, centring)
        root = math.sqrt(min(len(source.sights), 2)) if isinstance(source, Side) else 1.0
        kind: Component = "distance" if isinstance(source, Side) else "line"
        sigma = self._length(abs(reading.value), _GROWING_SHARE[kind])
        rounding = self.length_step / math.sqrt(12)
        return Noisy(reading._replace(sigma=sigma / root), kind, rounding=rounding / root)

    def _direction(self) -> float:
        stated, limit = self.settings.direction_sigma_mgon / 1000 * GON, self.rule.angular_closure
        if "direction_sigma_mgon" in self.settings.model_fields_set:
            return stated
        allowed = limit.evaluate(1000.0, 1) * GON / 3 if limit else math.inf
        return max(stated, min(allowed, 1.5 * self.angle_step))

    def _length(self, length: float, growing: float) -> float:
        settings, limit = self.settings, self.rule.length
        stated = stated_distance_sigma(settings, length)
        if "distance_sigma_mm" in settings.model_fields_set:
            return stated
        # A tape errs at its ends and along its length: here by about two last digits on 100 m.
        allowed = limit.evaluate(100.0) / 3 if limit else math.inf
        taped = min(allowed, 2 * self.length_step) * math.sqrt(1 - growing + growing * length / 100)
        return max(stated, taped)


def _last_digit(values: Sequence[float], steps: Sequence[float]) -> float:
    """Return the coarsest of the steps that all values are multiples of, or else zero."""
    if len(values) < _FEWEST_TO_TELL:
        return 0.0
    counts = np.divide.outer(np.array(values), np.array(steps))
    fits = (np.abs(counts - counts.round()) < 1e-3).all(axis=0)
    return steps[int(fits.argmax())] if fits.any() else 0.0
