"""An adjustment's results as tables, and what they rest on."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from operator import attrgetter

import numpy as np
import pyarrow as pa

from geodcore.angles import GON
from geodcore.arrays import Bools, Floats
from geodcore.ellipses import Ellipse
from geodcore.network import ANGULAR, Adjustment, Network, ObservationKind
from geodcore.network.equations import COORDINATES
from pipelines.readers.records import Measurement, NetworkInput
from pipelines.stages.adjust.assessment import Assessment, assess
from pipelines.stages.adjust.checks import MOST_NAMED, NetworkChecks
from pipelines.stages.audit import Audit
from pipelines.stages.fieldbook.book import Book
from pipelines.stages.items import Entry, named
from pipelines.stages.known import KnownPoints
from pipelines.stages.reliability.net import AXES, Guess
from pipelines.stages.surroundings import Surroundings
from schemas.job import SurveySettings
from schemas.summary import AdjustmentSummary
from schemas.tables import POINTS, RESIDUALS

_LEAST_REDUNDANCY = 1e-3
"""Below this share, an error in an observation does not show in its residual."""
_USED, _UNDETERMINED, _BLUNDER = range(3)


class Results:
    """`model` is `whole` as arrays in the same order, with the deviations that weighted it."""

    def __init__(
        self,
        whole: NetworkInput,
        model: Network,
        adjustment: Adjustment,
        settings: SurveySettings,
        audit: Audit,
    ) -> None:
        self.whole, self.model, self.adjustment, self.audit = whole, model, adjustment, audit
        is_set = "confidence" in settings.model_fields_set
        self.confidence = settings.confidence if is_set else whole.confidence or settings.confidence
        self.a_posteriori = whole.a_posteriori and adjustment.redundancy > 0 and not settings.robust
        self._stated = np.array([m.sigma for m in whole.measurements])
        names = list(whole.points)
        self._used = [names[k] for k in np.unique(model.ends[:, adjustment.used])]

    def known_positions(self, known: KnownPoints) -> list[str]:
        """Return the known points that an observation of the adjustment leads to."""
        return [name for name in self._used if name in known.positions]

    def points(
        self, known: KnownPoints, checks: NetworkChecks, errors: Mapping[str, float]
    ) -> pa.Table:
        """Return the adjusted points, and record their edges. `errors` are from `assessment`."""
        adjustment = self.adjustment
        variances = adjustment.variances * (adjustment.sigma_ratio**2 if self.a_posteriori else 1)
        adjusted = ~np.isnan(variances[:, :3])
        self._record_edges(adjusted, known, checks)
        keep = np.flatnonzero(adjusted.any(axis=1))
        coordinates = np.where(adjusted | self.model.fixed, adjustment.coordinates, np.nan)
        easting, northing, height = coordinates[keep].T
        east, north, up, both = variances[keep].T
        ellipse = Ellipse.standard(east, north, both)
        degrees_of_freedom = adjustment.redundancy if self.a_posteriori else None
        search = ellipse.at_confidence(self.confidence, degrees_of_freedom)
        listed, shared = list(self.whole.points), checks.shared[:MOST_NAMED]
        names, point_errors = [listed[k] for k in keep], ellipse.mean_point_error()
        return POINTS.from_columns(
            len(keep),
            **self.audit.locality._asdict(),
            point=names,
            file=[self.whole.points[name].file for name in names],
            line=[self.whole.points[name].line for name in names],
            easting=easting,
            northing=northing,
            height=height,
            method="adjusted",
            accuracy_m=np.array(list(map(errors.get, names, point_errors))),
            sigma_easting_m=np.sqrt(east),
            sigma_northing_m=np.sqrt(north),
            sigma_height_m=np.sqrt(up),
            mean_point_error_m=point_errors,
            ellipse_major_m=ellipse.major,
            ellipse_minor_m=ellipse.minor,
            ellipse_bearing_gon=ellipse.bearing / GON,
            search_major_m=search.major,
            search_minor_m=search.minor,
            check_ids=[
                [check.check_id for check in (*shared, *checks.own.get(name, ()))] for name in names
            ],
            depends_on=[self.known_positions(known)[:MOST_NAMED]] * len(keep),
        )

    def _record_edges(self, adjusted: Bools, known: KnownPoints, checks: NetworkChecks) -> None:
        """Least squares spreads each error over all points, so all rest on all that went in."""
        audit = self.audit
        network = named("adjustment", self.whole.measurements[0].file)
        audit.subject_to(network, checks.shared)
        for name in (name for name in self._used if name in checks.relied_on):
            roles = self.whole.points[name].roles
            givens = roles[0] and known.positions.get(name), roles[2] and known.heights.get(name)
            audit.rest(network, (given.item for given in givens if given and given.item))
        for k, (name, entry) in enumerate(self._entries.items()):
            for item, axis in ((entry.position, 0), (entry.height, 2)):
                if adjusted[k, axis]:
                    audit.rest(item, [network])
                    audit.subject_to(item, checks.own.get(name, ()))
                elif adjusted[k].any():  # the row repeats a coordinate that was held fixed
                    given = (known.positions if axis == 0 else known.heights).get(name)
                    audit.confirm([item] if given is None or given.is_confirmed else [])

    @cached_property
    def _entries(self) -> dict[str, Entry]:
        return {
            name: Entry(point.file, point.line, self.audit.point(name))
            for name, point in self.whole.points.items()
        }

    def assessment(
        self, books: Sequence[Book], around: Surroundings, guesses: list[Guess]
    ) -> Assessment:
        whole = self.whole
        if (self.model.sigma != self._stated).any():
            whole = replace(whole, measurements=_with_sigmas(whole.measurements, self.model.sigma))
        return assess(whole, self.adjustment, self._entries, books, around, guesses)

    def residuals(self, left_out: Iterable[int]) -> pa.Table:
        """Coordinates that were tested and then held fixed get no row."""
        model, adjustment, rows = self.model, self.adjustment, self.whole.measurements
        unit = np.isin(model.kind, ANGULAR) + 2 * (model.kind == ObservationKind.SCALE)
        per_unit = np.array([1.0, 1 / GON, 1e6])[unit]
        status = np.where(adjustment.used, _USED, _UNDETERMINED)
        status[list(left_out)] = _BLUNDER
        redundancy = adjustment.redundancy_number
        share = np.where(redundancy > _LEAST_REDUNDANCY, redundancy, np.nan)
        blunder = adjustment.residual / np.where(status == _BLUNDER, 1.0, share)
        ends = adjustment.coordinates[model.ends[:2], :2]
        reach = np.where(unit > 0, np.linalg.norm(ends[1] - ends[0], axis=1), 1.0)
        table = RESIDUALS.from_columns(
            len(rows),
            **{
                name: [getattr(m, name) for m in rows]
                for name in ("kind", "station", "target", "file", "line", "condition")
            },
            **self.audit.locality._asdict(),
            backsight=[m.third for m in rows],
            unit=pa.array(["m", "gon", "ppm"]).take(unit),
            observed=model.value * per_unit,
            sigma=self._stated * per_unit,
            estimated_sigma=model.sigma * per_unit,
            residual=adjustment.residual * per_unit,
            redundancy_number=redundancy,
            normalised_residual=adjustment.normalised_residual,
            detectable_blunder=adjustment.detectable_blunder * per_unit,
            estimated_blunder=blunder * per_unit,
            point_effect_m=np.abs(blunder) * (1 - redundancy) * reach,
            status=pa.array(["used", "undetermined", "blunder"]).take(status),
        )
        is_held = np.isin(model.kind, COORDINATES) & model.fixed[model.target].any(axis=1)
        return table.filter(~(is_held & (status == _UNDETERMINED)))

    def summary(self) -> AdjustmentSummary:
        """The factors are those of the stated deviations."""
        adjustment, factors = self.adjustment, {}
        weighted = adjustment.weighted_square * (self.model.sigma / self._stated) ** 2
        kinds = np.array([m.condition or m.kind for m in self.whole.measurements])
        for kind in dict.fromkeys(kinds[np.argsort(self.model.kind, kind="stable")].tolist()):
            own = adjustment.used & (kinds == kind)
            if own.any() or kind not in AXES:
                share = float(adjustment.redundancy_number[own].sum())
                squares = float(weighted[own].sum())
                factors[kind] = squares / share if share > _LEAST_REDUNDANCY else None
        stated = replace(adjustment, weighted_square=weighted)
        return AdjustmentSummary(
            observations=int(adjustment.used.sum()),
            unknowns=adjustment.unknowns,
            datum_defect=adjustment.defect,
            redundancy=adjustment.redundancy,
            sigma_ratio=stated.sigma_ratio if adjustment.redundancy > 0 else None,
            variance_factors=factors,
            sigmas="a posteriori" if self.a_posteriori else "a priori",
            confidence=self.confidence,
            file=self.whole.measurements[0].file,
        )


def _with_sigmas(rows: Sequence[Measurement], sigmas: Floats) -> list[Measurement]:
    """Column by column, which is quicker than `_replace` on each row."""
    columns: list[Iterable[object]] = [map(attrgetter(name), rows) for name in Measurement._fields]
    columns[Measurement._fields.index("sigma")] = sigmas.tolist()
    return list(map(Measurement._make, zip(*columns, strict=True)))
