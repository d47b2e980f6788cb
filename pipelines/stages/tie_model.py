"""The model of a tie: mirror, unit and distribution, and the steps that record them."""

import numpy as np
import pyarrow as pa

from geodcore import tie
from geodcore.angles import GON
from geodcore.arrays import Floats
from pipelines.errors import RefusedFileError
from pipelines.reference.catalogue import units
from pipelines.reference.conversion import Conversion
from schemas.job import ConversionSettings
from schemas.message import Message, Text, term
from schemas.parts import TieFit
from schemas.steps import ConversionStep

SAME_UNIT = 0.005
"""A scale this near to a unit's size shows that unit."""


def refusal(settings: ConversionSettings, reason: Message) -> RefusedFileError:
    return RefusedFileError(settings.control or "", None, reason)


def require_enough(new: Floats, settings: ConversionSettings, when: Text) -> None:
    fewest = tie.FEWEST_POINTS[settings.fit]
    if len(new) < fewest:
        model = term("fit", settings.fit)
        raise refusal(
            settings, Message("tie_too_few", count=len(new), when=when, fit=model, fewest=fewest)
        )
    if tie.is_collinear(new):
        raise refusal(settings, Message("tie_collinear", when=when))


def find_mirror(
    old: Floats,
    new: Floats,
    conversion: Conversion,
    settings: ConversionSettings,
    notes: list[Message],
) -> Floats:
    """Return the sign of each axis. Only a local system may be turned over."""
    if not tie.is_mirrored(old, new):
        return np.ones(2)
    if conversion.source.kind != "local":
        raise refusal(settings, Message("tie_mirrored", system=conversion.source.id))
    notes.append(Message("tie_turned_over"))
    return np.array([-1.0, 1.0])


def find_unit(
    old: Floats,
    new: Floats,
    conversion: Conversion,
    settings: ConversionSettings,
    notes: list[Message],
) -> float:
    """Return the metres in one unit of the list if the scale shows a known unit, and else 1."""
    scale = tie.fit_plane(old, new).scale
    if abs(scale - 1) <= SAME_UNIT:
        return 1.0
    name, unit = min(units().items(), key=lambda item: abs(item[1].metres - scale))
    known = abs(scale / unit.metres - 1) <= SAME_UNIT
    finding = (
        Message("tie_known_unit", scale=scale, unit=name, metres=unit.metres)
        if known
        else Message("tie_unknown_unit", scale=scale)
    )
    if conversion.source.kind != "local" or (settings.fit == "rigid" and not known):
        raise refusal(settings, Message("tie_wrong_unit", finding=finding))
    notes.append(finding)
    return unit.metres if known else 1.0


def choose_distribution(
    old: Floats, new: Floats, factor: Floats, plane_fit: tie.PlaneFit, settings: ConversionSettings
) -> TieFit:
    """Validate each way of distributing the residuals, and take the best or the one that is set."""
    wanted = None if settings.distribution == "auto" else settings.distribution
    method, errors = tie.compare_methods(old * factor, new, settings.fit, wanted, pa.cpu_count())
    residuals = new - plane_fit(old * factor)
    return TieFit(
        model=settings.fit,
        method=method,
        factor=(factor[0], factor[1]),
        rms=errors[method],
        steps=(
            _fit_step(plane_fit, factor, residuals, errors["none"], settings),
            _distribution_step(method, errors, settings),
        ),
    )


def _fit_step(
    fit: tie.PlaneFit,
    factor: Floats,
    residuals: Floats,
    validated_rms: float,
    settings: ConversionSettings,
) -> ConversionStep:
    old, new = (
        Message("coordinate_pair", easting=east, northing=north)
        for east, north in (fit.old_centre / factor, fit.new_centre)
    )
    parameters = Message(
        "fit_parameters",
        count=len(residuals),
        scale=fit.scale * abs(factor[1]),
        rotation=fit.rotation / GON,
        old=old,
        new=new,
        matrix=(factor[:, None] * fit.matrix).ravel().tolist(),
        rms=float(np.sqrt((residuals**2).sum(axis=1).mean())),
    )
    return ConversionStep(
        kind="fit",
        name=term("fit", settings.fit),
        parameters=parameters,
        accuracy_m=validated_rms,
        source=settings.control,
    )


def _distribution_step(
    method: tie.Method, errors: dict[tie.Method, float], settings: ConversionSettings
) -> ConversionStep:
    compared = [
        Message("distribution_rms", method=term("distribution", name), rms=rms)
        for name, rms in errors.items()
    ]
    return ConversionStep(
        kind="distribution",
        name=term("distribution", method),
        parameters=Message("distribution_chosen", compared=compared)
        if settings.distribution == "auto"
        else Message("distribution_set", compared=compared),
        accuracy_m=errors[method],
        source=settings.control,
    )
