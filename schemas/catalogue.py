"""Entries of the catalogue: systems, tolerance rules and units."""

import math
from contextlib import suppress
from functools import cache
from typing import Annotated, Any, Literal, Self, TypeAlias

from pydantic import BeforeValidator, NonNegativeFloat, PositiveFloat, TypeAdapter, model_validator

from schemas.base import Strict
from schemas.message import Message, Text, to_json

Compass: TypeAlias = Literal["north", "east", "south", "west"]


def _known_message(value: Any) -> Any:
    """Turn `{ code = … }` into its message. A code that cannot be worded or stored is an error."""
    if not isinstance(value, dict):
        return value
    with suppress(ValueError, LookupError, TypeError, AttributeError):
        message = _message_adapter().validate_python(value)
        if message.is_known and to_json({"text": message}):
            return message
    raise ValueError(Message("wording_not_text"))


@cache
def _message_adapter() -> TypeAdapter[Message]:
    return TypeAdapter(Message)


Wording: TypeAlias = Annotated[Text, BeforeValidator(_known_message)]
"""Plain text, or, in the shipped catalogues, the code of a message."""


class SystemEntry(Strict):
    """A projection on a datum. `axes` names where the abscissa and the ordinate point."""

    name: Wording = ""
    projection: Literal[
        "gauss-krueger",
        "soldner",
        "schreiber",
        "stereographic",
        "conic",
        "dessau",
        "lagrange",
        "mercator",
    ]
    datum: str
    origin_latitude: float | str = 0.0
    origin_longitude: float | str
    prime_meridian: float | str = "greenwich"
    exponent: NonNegativeFloat | None = None
    sphere_radius: PositiveFloat | None = None
    scale: PositiveFloat = 1.0
    false_easting: float = 0.0
    false_northing: float = 0.0
    axes: Literal["north-east", "north-west", "south-east", "south-west"] = "north-east"
    bearing_zero: Compass | None = None
    unit: PositiveFloat | str = "m"
    reach_km: PositiveFloat = 500.0
    accuracy_m: NonNegativeFloat = 2.0
    epsg: int | None = None
    confirmed: bool = False
    source: Wording = Message("users_systems_file")

    @model_validator(mode="after")
    def _fits_its_projection(self) -> Self:
        if self.exponent is not None and self.projection != "lagrange":
            raise ValueError(Message("exponent_misplaced"))
        if self.sphere_radius is not None and self.projection != "soldner":
            raise ValueError(Message("sphere_radius_misplaced"))
        equatorial = self.projection in ("gauss-krueger", "mercator")
        if not equatorial and "origin_latitude" not in self.model_fields_set:
            raise ValueError(Message("origin_latitude_missing", projection=self.projection))
        return self


class ZonedEntry(Strict):
    """Gauss-Krüger zones, as EPSG codes, of which each easting's first digit picks one."""

    name: Wording = ""
    zones: tuple[int, ...]


class UnitEntry(Strict):
    metres: PositiveFloat
    area: str | None = None
    square: int = 1
    confirmed: bool = False
    source: Wording


class Terms(Strict):
    """The coefficients of a limit's formula. `total` shows the term that each one multiplies.

    s is a length (or an area), n the number of angles, sides is n − 1, and span the distance
    between a traverse's ends.
    """

    constant: NonNegativeFloat = 0
    root_s: NonNegativeFloat = 0
    root_km: NonNegativeFloat = 0
    s: NonNegativeFloat = 0
    s2: NonNegativeFloat = 0
    root_n: NonNegativeFloat = 0
    sides: NonNegativeFloat = 0
    n3: NonNegativeFloat = 0
    span2: NonNegativeFloat = 0
    n_sides2_per_s2: NonNegativeFloat = 0

    def total(self, s: float, n: int, span: float) -> float:
        return (
            self.constant
            + self.root_s * math.sqrt(s)
            + self.root_km * math.sqrt(s / 1000)
            + self.s * s
            + self.s2 * s**2
            + self.root_n * math.sqrt(n)
            + self.sides * (n - 1)
            + self.n3 * n**3
            + self.span2 * span**2
            + (self.n_sides2_per_s2 * n * (n - 1) ** 2 / s**2 if s else 0)
        )


# What one of each unit is in the unit of the checks: metres, gon or square metres.
_LENGTHS = {"m": 1.0}
_ANGLES = {"gon": 1.0, "mgon": 1e-3, "arcmin": 1 / 54, "arcsec": 1 / 3240}
_AREAS = {"m2": 1.0, "are": 100.0}


class Limit(Strict):
    """`factor` times either the sum of some terms or the root of that sum."""

    sum_of: Terms | None = None
    root_of: Terms | None = None
    factor: PositiveFloat = 1.0
    unit: str = "m"
    confirmed: bool = False
    source: Wording = Message("users_rules_file")

    @model_validator(mode="after")
    def _has_one_form(self) -> Self:
        if (self.sum_of is None) == (self.root_of is None):
            raise ValueError(Message("limit_form_ambiguous"))
        return self

    def evaluate(self, s: float = 0.0, n: int = 1, span: float = 0.0) -> float:
        """Return the limit in metres, gon or square metres."""
        terms = self.sum_of or self.root_of or Terms()
        total = terms.total(s / _AREAS.get(self.unit, 1), n, span)
        size = math.sqrt(total) if self.root_of else total
        return self.factor * size * (_LENGTHS | _ANGLES | _AREAS)[self.unit]


Quantity: TypeAlias = Literal[
    "angular_closure",
    "linear_closure",
    "along_closure",
    "across_closure",
    "length",
    "position",
    "face_difference",
    "set_spread",
    "double_levelling",
    "levelling_closure",
    "height_closure",
    "area",
]
CHECK_UNITS: dict[str, str] = {
    "angular_closure": "gon",
    "face_difference": "gon",
    "set_spread": "gon",
    "area": "m2",
}
"""The unit of each quantity that is not in metres."""


class Rule(Strict):
    """A tolerance rule. `pipelines.stages.limits` says what holds for a quantity with no limit."""

    name: Wording = ""
    earlier_survey_factor: PositiveFloat = 1.0
    angular_closure: Limit | None = None
    linear_closure: Limit | None = None
    along_closure: Limit | None = None
    across_closure: Limit | None = None
    length: Limit | None = None
    position: Limit | None = None
    face_difference: Limit | None = None
    set_spread: Limit | None = None
    double_levelling: Limit | None = None
    levelling_closure: Limit | None = None
    height_closure: Limit | None = None
    area: Limit | None = None

    @model_validator(mode="after")
    def _has_fitting_units(self) -> Self:
        for quantity, limit in self:
            units = {"gon": _ANGLES, "m2": _AREAS, "m": _LENGTHS}[CHECK_UNITS.get(quantity, "m")]
            if isinstance(limit, Limit) and limit.unit not in units:
                raise ValueError(Message("limit_unit_wrong", quantity=quantity, units=list(units)))
        return self

    def limit(self, quantity: Quantity) -> Limit | None:
        limit: Limit | None = getattr(self, quantity)
        return limit
