"""The job file, festpunkt.toml."""

import re
from typing import Literal, TypeAlias

from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt

from schemas.base import Strict

AngleUnit: TypeAlias = Literal["gon", "deg", "dms", "packed"]
Language: TypeAlias = Literal["en", "de"]


class HelmertSet(Strict):
    """A datum step from the old datum to today's, given by its seven parameters."""

    translation_m: tuple[float, float, float]
    rotation_arcsec: tuple[float, float, float] = (0, 0, 0)
    scale_ppm: float = 0
    convention: Literal["position-vector", "coordinate-frame"]
    accuracy_m: PositiveFloat


class Settings(Strict):
    """How to read, compute and convert some files. Descriptions go into docs/settings.md."""

    system: str | None = Field(None, description="The system of the coordinates and field books.")
    district: str = Field("", description="Point numbers are unique only within a district.")

    encoding: str | None = Field(None, description="The code page, such as `cp850`.")
    decimal: Literal[".", ","] | None = Field(
        None, description="The decimal mark, `.` or `,`. The other one then marks thousands."
    )
    columns: tuple[str, ...] | None = Field(
        None, description="Headings for a table that has none, or none that Festpunkt knows."
    )
    worksheet: str | None = Field(None, description="The sheet of a workbook that has several.")
    axis_order: Literal["east-north", "north-east"] | None = Field(
        None,
        description="`east-north` or `north-east`: the order of two coordinates that are "
        "headed x and y, or not at all.",
    )
    angle_unit: AngleUnit | None = Field(
        None, description="`gon`, `deg`, `dms` or `packed` (DDD.MMSS), where the file does not say."
    )
    length_unit: PositiveFloat | str | None = Field(
        None, description="The unit of lengths, by name or in metres, where the file does not say."
    )
    area_unit: str | None = Field(None, description="The unit of registered areas.")
    complements: Literal[0, 10_000, 100_000, 1_000_000] | None = Field(
        None,
        description="The power of ten of unmarked decadic complements: with 100000, 96515.82 is "
        "−3484.18. 0 says that there are none.",
    )
    add_easting: float = Field(0, description="Omitted leading digits, such as 2500000.")
    add_northing: float = Field(0, description="The same for northings.")
    station: str | None = Field(None, description="The station of sights that name none.")
    station_codes: tuple[int, ...] = Field((2, 21), description="GSI codes that open a set-up.")
    number_columns: tuple[PositiveInt, PositiveInt] | None = Field(
        None, description="Zeiss: first and last place of the point number in the 27 characters."
    )
    code_first: bool = Field(False, description="Geodimeter: a code stands before its point.")

    datum_step: str | HelmertSet | None = Field(
        None, description="A grid file, `beta2007`, an EPSG operation or a Helmert set."
    )
    datum_accuracy_m: PositiveFloat = Field(
        1.0, description="The accuracy to claim for your own grid. Grid files do not state one."
    )
    control: str | None = Field(
        None, description="A list in the target system; equal names are identical points."
    )
    fit: Literal["similarity", "rigid", "affine"] = Field(
        "similarity", description="`similarity`, `rigid` or `affine`."
    )
    distribution: Literal["auto", "none", "inverse-distance", "triangles", "spline"] = Field(
        "auto", description="`none`, `inverse-distance`, `triangles`, `spline`, or the best."
    )

    rules: str | None = Field(None, description="The tolerance rule. Without one, none passes.")
    earlier_survey: bool = Field(
        False, description="Lengths are checked against coordinates from an earlier survey."
    )
    declination_deg: float | None = Field(
        None, description="Bearings are by compass, and magnetic north lies this far east of true."
    )
    compass_sigma_deg: PositiveFloat | None = Field(
        None, description="The deviation of a compass bearing. Unset, Jung's (a) and (b) hold."
    )
    tape_length: PositiveFloat = Field(20, description="The tape's nominal length in metres.")
    tape_true_length: PositiveFloat | None = Field(None, description="Its calibrated length.")
    tape_temperature: float = Field(20, description="The temperature of the calibration in °C.")
    tape_expansion: float = Field(11.5e-6, description="Its growth per kelvin; that of steel.")
    refraction: float = Field(0.13, description="The coefficient of refraction; Gauss's value.")
    mean_height: float | None = Field(
        None, description="The height for reducing lengths. Unset, the points' own heights."
    )
    geoid_height: float = Field(0, description="What to add to heights to reach the ellipsoid's.")

    adjust: bool = Field(False, description="Adjust the field books together by least squares.")
    datum: Literal["fixed", "weighted", "free"] = Field(
        "fixed", description="Known points are `fixed`, `weighted`, or the datum of a `free` net."
    )
    snoop: bool = Field(False, description="Remove blunders by iterated data snooping.")
    confidence: float = Field(0.95, gt=0, lt=1, description="For ellipses and the global test.")
    direction_sigma_mgon: PositiveFloat = Field(1, description="Of a direction or zenith angle.")
    distance_sigma_mm: PositiveFloat = Field(5, description="The constant part for a distance.")
    distance_sigma_ppm: NonNegativeFloat = Field(5, description="The part that grows with it.")
    centring_sigma_mm: NonNegativeFloat = Field(2, description="Centring, for each sight.")
    levelling_sigma_mm: PositiveFloat = Field(3, description="Of one kilometre of levelling.")
    control_sigma_mm: PositiveFloat = Field(20, description="Of a `weighted` coordinate.")


class Source(Settings):
    """One [[source]] entry."""

    files: str | tuple[str, ...]

    @property
    def patterns(self) -> tuple[str, ...]:
        return (self.files,) if isinstance(self.files, str) else self.files


class Job(Strict):
    target: str = Field(description="The projected system of the dataset, such as `EPSG:25832`.")
    title: str = Field("", description="The heading of the report.")
    language: Language = Field("en", description="The report's language, `en` or `de`.")
    store: str = Field("store", description="The folder for the results.")
    systems: str = Field("systems.toml", description="Your own systems, if the file exists.")
    rules: str = Field("rules.toml", description="Your own tolerance rules, likewise.")
    decisions: str = Field("decisions.toml", description="Recorded decisions, likewise.")
    source: tuple[Source, ...] = Field(min_length=1)


def names_file(datum_step: str | HelmertSet | None) -> bool:
    """Tell whether a datum step is a grid file."""
    return isinstance(datum_step, str) and not re.fullmatch(r"(?i)beta2007|EPSG:\d+", datum_step)
