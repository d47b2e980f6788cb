"""Adjusting field books and gama-local networks by least squares."""

from collections.abc import Mapping, Sequence

import numpy as np

from geodcore import network
from geodcore.network import Network, ObservationKind
from geodcore.plane import position
from pipelines.errors import FestpunktError
from pipelines.readers.records import NetworkInput, Sight
from pipelines.reference.system import System
from pipelines.stages.adjust import report
from pipelines.stages.adjust.approximate import fill_in
from pipelines.stages.adjust.inputs import add_known, from_book, merged
from pipelines.stages.audit import Audit
from pipelines.stages.fieldbook.plane import reduce_to_plane
from pipelines.stages.fieldbook.reduce import reduce_sights
from pipelines.stages.fieldbook.tables import observations
from pipelines.stages.known import Known
from pipelines.stages.listing import network_observations
from pipelines.stages.result import Result
from schemas.tables import CHECKS, OBSERVATIONS


def adjust(
    sights: Sequence[Sight],
    networks: Sequence[NetworkInput],
    known: Mapping[str, Known],
    system: System | None,
    audit: Audit,
) -> Result:
    """Field books are reduced to the plane of `system` first. Networks are taken as they stand."""
    result, settings = Result(), audit.settings
    book = reduce_sights(sights, system, audit, result)

    def assemble(approximations: Mapping[str, complex]) -> NetworkInput:
        whole = merged(
            [*networks, from_book(book, approximations, settings)] if sights else networks
        )
        if not whole.measurements:
            raise FestpunktError(
                "the files hold no observation to adjust; give a field book or a network."
            )
        add_known(whole, known, settings, result)
        fill_in(whole, approximations, book)
        return whole

    whole = assemble({})
    if sights:  # now that there are approximate positions, the books can be reduced
        places = {name: p.coordinates for name, p in whole.points.items()}
        positions = {name: position(e, n) for name, (e, n, _) in places.items() if not np.isnan(e)}
        heights = {name: point.height for name, point in known.items() if point.height is not None}
        if heights.keys() & {name for name, point in whole.points.items() if point.roles[2]}:
            heights |= {name: h for name, (_, _, h) in places.items() if not np.isnan(h)}
        if (system and system.projection) or settings.mean_height is not None:
            reduce_to_plane(book, positions, heights, system, settings, result)
        whole = assemble(positions)
    model = _as_arrays(whole)
    try:
        adjustment = network.adjust(model, snoop=settings.snoop)
    except network.NotConvergedError as error:
        worst = whole.measurements[error.worst]
        raise FestpunktError(
            f"{worst.file}, line {worst.line}: the adjustment does not converge, and this "
            f"{worst.kind} from {worst.station} to {worst.target} fits least; check it and the "
            "approximate coordinates of its points."
        ) from None
    report.add_results(result, whole, model, adjustment, known, system, audit)
    if sights:
        rows = zip(whole.points, adjustment.coordinates.tolist(), strict=True)
        final = {name: position(e, n) for name, (e, n, _) in rows if not np.isnan(e)}
        result.add(OBSERVATIONS, observations(book, final, settings.district))
    if networks:
        given = [m for part in networks for m in part.measurements]
        residuals = adjustment.residual[: len(given)]
        result.add(OBSERVATIONS, network_observations(given, residuals, settings.district))
    result.add(CHECKS, audit.table())
    return result


def _as_arrays(whole: NetworkInput) -> Network:
    index = {name: k for k, name in enumerate(whole.points)}
    roles = np.array([point.roles for point in whole.points.values()])
    coordinates = np.array([point.coordinates for point in whole.points.values()])
    rows, circles = whole.measurements, dict[str | None, int]({None: -1})
    kinds = {kind.name.lower(): kind.value for kind in ObservationKind}
    return Network(
        coordinates=np.where(roles == "", np.nan, coordinates),
        fixed=roles == "fixed",
        datum=roles == "datum",
        kind=np.array([kinds[m.kind] for m in rows]),
        station=np.array([index[m.station] for m in rows]),
        target=np.array([index[m.target] for m in rows]),
        third=np.array([index[m.third or m.target] for m in rows]),
        circle=np.array([circles.setdefault(m.circle, len(circles) - 1) for m in rows]),
        lift=np.array([m.lift for m in rows]),
        value=np.array([m.value for m in rows]),
        sigma=np.array([m.sigma for m in rows]),
        covariances=[(np.array(members), matrix) for members, matrix in whole.covariances],
    )
