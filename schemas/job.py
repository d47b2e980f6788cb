"""The job file, festpunkt.toml."""

import datetime
import re
from typing import Annotated, Literal, Self, TypeAlias, TypeVar

from pydantic import (
    AfterValidator,
    Field,
    NonNegativeFloat,
    PositiveFloat,
    PositiveInt,
    model_validator,
)

from schemas.base import Strict
from schemas.identity import plain_section
from schemas.message import Language, Message

JOB_FILE = "festpunkt.toml"
DISTRICT = "{district}"
"""Stands for the name of each district in `files` and `control`."""
OF_CONTROL = "control_settings."
"""Stands before a key that is one of the control file's."""
FitModel: TypeAlias = Literal["similarity", "rigid", "affine"]
AngleUnit: TypeAlias = Literal["gon", "deg", "dms", "packed"]


class HelmertSet(Strict):
    """Seven parameters. Unless `source` and `target` say so, from the old datum to today's."""

    translation_m: tuple[float, float, float]
    rotation_arcsec: tuple[float, float, float] = (0, 0, 0)
    scale_ppm: float = 0
    convention: Literal["position-vector", "coordinate-frame"]
    accuracy_m: PositiveFloat
    source: str | None = None
    target: str | None = None


class _Compass(Strict):
    """Both the readers and the reductions must know whether bearings are magnetic."""

    declination_deg: float | None = Field(
        default=None,
        description="Bearings are by compass, and magnetic north lies this far east of true.",
    )


class ReadSettings(_Compass):
    """How to read some files. The descriptions of all settings go into docs/settings.md."""

    system: str | None = Field(
        default=None, description="The system of the coordinates and field books."
    )
    district: str = Field(
        default="", description="Point numbers are unique only within a district."
    )
    section: Annotated[str, AfterValidator(plain_section)] = Field(
        default="",
        coerce_numbers_to_str=True,
        description="The section (Flur), where numbers start again in each.",
    )
    date: Annotated[int, Field(ge=1600, le=2200)] | datetime.date | None = Field(
        default=None,
        description="The survey's year or day. The newest of equally checked entries is current.",
    )
    survey_accuracy_m: PositiveFloat | None = Field(
        default=None, description="What the listed coordinates are good to, as rms in position."
    )
    encoding: str | None = Field(default=None, description="The code page, such as `cp850`.")
    decimal: Literal[".", ","] | None = Field(
        default=None,
        description="The decimal mark, `.` or `,`. The other one then marks thousands.",
    )
    columns: tuple[str, ...] | None = Field(
        default=None,
        description="Headings for a table that has none, or none that Festpunkt knows.",
    )
    attributes: tuple[str, ...] = Field(
        default=(),
        description="Headings of columns that bear on no result. A list keeps them as text.",
    )
    worksheet: str | None = Field(
        default=None,
        description="The sheet of a workbook, or the layer of a file, that has several.",
    )
    axis_order: Literal["east-north", "north-east"] | None = Field(
        default=None,
        description="`east-north` or `north-east`: the order of two coordinates that are "
        "headed x and y, or not at all.",
    )
    angle_unit: AngleUnit | None = Field(
        default=None,
        description="`gon`, `deg`, `dms` or `packed` (DDD.MMSS), where the file does not say.",
    )
    length_unit: PositiveFloat | str | None = Field(
        default=None,
        description="The unit of lengths, by name or in metres, where the file does not say.",
    )
    area_unit: str | None = Field(default=None, description="The unit of registered areas.")
    complements: Literal[0, 10_000, 100_000, 1_000_000] | None = Field(
        default=None,
        description="The power of ten of unmarked decadic complements: with 100000, 96515.82 is "
        "−3484.18. 0 says that there are none.",
    )
    add_easting: float = Field(default=0, description="Omitted leading digits, such as 2500000.")
    add_northing: float = Field(default=0, description="The same for northings.")
    station: str | None = Field(default=None, description="The station of sights that name none.")
    station_codes: tuple[int, ...] = Field(
        default=(2, 21), description="GSI codes that open a set-up."
    )
    code_scheme: Literal["target-height", "wildsoft", "liscad"] | None = Field(
        default=None,
        description="GSI code blocks, where the file leaves doubt: `target-height` (in word 44 of "
        "a station's block), `wildsoft` or `liscad`.",
    )
    number_columns: tuple[PositiveInt, PositiveInt] | None = Field(
        default=None,
        description="Zeiss: first and last place of the point number in the 27 characters.",
    )
    code_first: bool = Field(
        default=False, description="Geodimeter: a code stands before its point."
    )


class ConversionSettings(Strict):
    """The datum step, and the tie to identical points after it."""

    datum_step: str | HelmertSet | None = Field(
        default=None, description="A grid file, `beta2007`, an EPSG operation or a Helmert set."
    )
    datum_accuracy_m: PositiveFloat = Field(
        default=1.0,
        description="The accuracy to claim for your own grid. Grid files do not state one.",
    )
    control: str | None = Field(
        default=None,
        description="A list or point layer in the target system; equal names are identical points.",
    )
    fit: FitModel = Field(default="similarity", description="`similarity`, `rigid` or `affine`.")
    distribution: Literal["auto", "none", "inverse-distance", "triangles", "spline"] = Field(
        default="auto",
        description="`none`, `inverse-distance`, `triangles`, `spline`, or the best.",
    )


class RuleSettings(Strict):
    """Which limits the checks have."""

    rules: str | None = Field(
        default=None, description="The tolerance rule. Without one, only gross errors fail."
    )
    earlier_survey: bool = Field(
        default=False, description="Lengths are checked against coordinates from an earlier survey."
    )


class SurveySettings(RuleSettings, _Compass):
    """How to reduce, compute and adjust field books."""

    compass_sigma_deg: PositiveFloat | None = Field(
        default=None,
        description="The deviation of a compass bearing. Unset, Jung's (a) and (b) hold.",
    )
    tape_length: PositiveFloat = Field(
        default=20, description="The tape's nominal length in metres."
    )
    tape_true_length: PositiveFloat | None = Field(
        default=None, description="Its calibrated length."
    )
    tape_temperature: float = Field(
        default=20, description="The temperature of the calibration in °C."
    )
    tape_expansion: float = Field(
        default=11.5e-6, description="Its growth per kelvin; that of steel."
    )
    refraction: float = Field(
        default=0.13, description="The coefficient of refraction; Gauss's value."
    )
    mean_height: float | None = Field(
        default=None, description="The height for reducing lengths. Unset, the points' own heights."
    )
    geoid_height: float = Field(
        default=0, description="What to add to heights to reach the ellipsoid's."
    )

    adjust: bool = Field(
        default=False, description="Adjust the field books together by least squares."
    )
    datum: Literal["fixed", "weighted", "free"] = Field(
        default="fixed",
        description="Known points are `fixed`, `weighted`, or the datum of a `free` net.",
    )
    snoop: bool = Field(default=False, description="Remove blunders by iterated data snooping.")
    robust: bool = Field(
        default=False,
        description="With `adjust`: keep each blunder in its own residual. A district's robust "
        "sources of one system are adjusted together.",
    )
    confidence: float = Field(
        default=0.95, gt=0, lt=1, description="For ellipses and the global test."
    )
    direction_sigma_mgon: PositiveFloat = Field(
        default=1, description="Of a direction or zenith angle."
    )
    distance_sigma_mm: PositiveFloat = Field(
        default=5, description="The constant part for a distance."
    )
    distance_sigma_ppm: NonNegativeFloat = Field(
        default=5, description="The part that grows with it."
    )
    centring_sigma_mm: NonNegativeFloat = Field(default=2, description="Centring, for each sight.")
    levelling_sigma_mm: PositiveFloat = Field(
        default=3, description="Of one kilometre of levelling."
    )
    control_sigma_mm: PositiveFloat = Field(
        default=20, description="Of a known coordinate that is `weighted`, or is being tested."
    )
    line_scale_sigma_ppm: PositiveFloat = Field(
        default=200, description="Of the scale that each measured line has of its own."
    )
    condition_sigma_mm: PositiveFloat = Field(
        default=10, description="Of a geometric condition that has no `sigma`."
    )


_Group = TypeVar("_Group", bound=Strict)


class Settings(SurveySettings, ConversionSettings, ReadSettings):
    """All that can be set for some files."""

    shared: bool = Field(default=False, description="Its points are known in every district.")
    control_settings: ReadSettings | None = Field(
        default=None,
        description="How to read `control`: any key from `system` to `code_first`, as in "
        '`control_settings.decimal = ","`. The source\'s own keys do not apply to it.',
    )

    @model_validator(mode="after")
    def _settings_can_apply(self) -> Self:
        if self.robust and not self.adjust:
            raise ValueError(Message("robust_without_adjust"))
        if self.control_settings and not self.control:
            raise ValueError(Message("control_settings_without_control"))
        if self.control_settings and self.control_settings.district:
            raise ValueError(Message("control_has_no_district"))
        return self

    def is_filled_in(self, key: str) -> bool:
        holder = self.control_settings if key.startswith(OF_CONTROL) else self
        key = key.removeprefix(OF_CONTROL)
        return holder is not None and key in holder.model_fields_set and getattr(holder, key) != ""

    def only(self, group: type[_Group]) -> _Group:
        """Return the settings of one stage, so that a change to any other does not redo it."""
        stated = self.model_fields_set & group.model_fields.keys()
        return group(**{name: getattr(self, name) for name in stated})


def _setting_name(key: str) -> str:
    group = ReadSettings if key.startswith(OF_CONTROL) else Settings
    if key.removeprefix(OF_CONTROL) not in group.model_fields:
        raise ValueError(Message("required_unknown"))
    return key


class Source(Settings):
    """One [[source]] entry."""

    files: str | tuple[str, ...]
    required: tuple[Annotated[str, AfterValidator(_setting_name)], ...] = Field(
        default=(),
        description="Keys that must be filled in before a run starts. `init` lists here what it "
        "has left open.",
    )

    @property
    def patterns(self) -> tuple[str, ...]:
        return (self.files,) if isinstance(self.files, str) else self.files

    @property
    def is_for_each_district(self) -> bool:
        return any(DISTRICT in pattern for pattern in self.patterns)

    def in_district(self, district: str | None) -> Settings:
        """Return the settings of the files in whose pattern `{district}` stood for this name."""
        own = self.only(Settings)
        filled = {"district": district} if district else {}
        if self.control:
            filled["control"] = self.control.replace(DISTRICT, district or self.district)
        return own.model_copy(update=filled)

    @model_validator(mode="after")
    def _names_its_district_once(self) -> Self:
        by_pattern = {DISTRICT in pattern for pattern in self.patterns}
        if True in by_pattern and (self.district or False in by_pattern):
            raise ValueError(Message("district_pattern_mixed"))
        if any(re.search(r"[*?]\{district}|\{district}[*?]", own) for own in self.patterns):
            raise ValueError(Message("district_pattern_open"))
        if DISTRICT in (self.control or "") and not (self.district or True in by_pattern):
            raise ValueError(Message("district_pattern_unfilled"))
        return self


class Job(Strict):
    target: str = Field(description="The projected system of the dataset, such as `EPSG:25832`.")
    title: str = Field(default="", description="The heading of the report.")
    language: Language = Field(default="en", description="The report's language, `en` or `de`.")
    store: str = Field(default="store", description="The folder for the results.")
    systems: str = Field(
        default="systems.toml", description="Your own systems, if the file exists."
    )
    rules: str = Field(default="rules.toml", description="Your own tolerance rules, likewise.")
    decisions: str = Field(default="decisions.toml", description="Recorded decisions, likewise.")
    exports: tuple[str, ...] = Field(
        default=(),
        exclude=True,  # they bear on no result, so a run does not record them
        description='Files that each run refreshes, such as `["out/points.gpkg"]`.',
    )
    source: tuple[Source, ...] = Field(min_length=1)


def names_file(datum_step: str | HelmertSet | None) -> bool:
    """Tell whether a datum step is a grid file."""
    return isinstance(datum_step, str) and not re.fullmatch(r"(?i)beta2007|EPSG:\d+", datum_step)
