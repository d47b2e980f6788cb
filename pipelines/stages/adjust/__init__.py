"""Adjusting field books and gama-local networks by least squares."""

import gc
import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from geodcore import network
from geodcore.network import Network
from geodcore.plane import Position
from pipelines.errors import FestpunktError, RefusedFileError
from pipelines.readers.records import NetworkInput
from pipelines.stages.adjust.approximate import fill_in, positions_of
from pipelines.stages.adjust.checks import NetworkChecks, check_adjustment, fail_undetermined
from pipelines.stages.adjust.inputs import add_known, from_book, merged
from pipelines.stages.adjust.results import Results
from pipelines.stages.adjust.robust import RobustFindings, solve_robustly
from pipelines.stages.adjust.written import WrittenValues
from pipelines.stages.audit import Audit
from pipelines.stages.fieldbook.book import Book
from pipelines.stages.fieldbook.conditions import as_they_stand
from pipelines.stages.fieldbook.plane import is_to_be_reduced, reduce_to_plane
from pipelines.stages.fieldbook.reduce import reduce_sights
from pipelines.stages.fieldbook.tables import Surveyed, observations, unreduced
from pipelines.stages.listing import network_observations
from pipelines.stages.reliability.net import Guess, as_network, numbered
from pipelines.stages.surroundings import Campaign, Surroundings
from schemas.message import Message
from schemas.tables import OBSERVATIONS, REJECTED


@contextmanager
def _collector_paused() -> Iterator[None]:
    """A large network is millions of objects that are needed to the end.

    Python would search them for garbage again and again. Now it does so once, afterwards.
    """
    was_running = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_running:
            gc.enable()


@_collector_paused()
def adjust(
    campaigns: Sequence[Campaign],
    networks: Sequence[NetworkInput],
    around: Surroundings,
    audit: Audit,
) -> Surveyed:
    """Field books are reduced to the plane first. Networks are taken as they stand.

    Each campaign has its own reductions and deviations. All other settings are those of the first.
    """
    known, settings = around.known, campaigns[0].settings
    books = [
        reduce_sights(c.sights, around.plane, c.settings, audit, c.conditions) for c in campaigns
    ]
    whole, first_known, guesses = _assembled(books, networks, around)
    model = _as_arrays(whole)
    try:
        if settings.robust:
            robust = solve_robustly(whole, model, books, first_known, audit)
            model, adjustment = robust.network, robust.adjustment
        else:
            adjustment = network.adjust(model, snoop=settings.snoop)
    except network.NotConvergedError:
        file = whole.measurements[0].file
        raise RefusedFileError(file, None, Message("no_convergence")) from None
    results = Results(whole, model, adjustment, settings, audit)
    written = WrittenValues(books, known)
    if settings.robust:
        findings = RobustFindings(whole, robust, first_known, around, written, audit)
        checks, released = findings.checks(), list(findings.released)
        left_out = np.flatnonzero(robust.is_out).tolist()
    else:
        shared = check_adjustment(whole, model, adjustment, results.confidence, written, audit)
        checks, released = NetworkChecks(shared, whole.points, {}), []
        left_out = list(adjustment.snooped)
    fail_undetermined(whole, adjustment, audit)

    final = positions_of(zip(whole.points, adjustment.coordinates.tolist(), strict=True))
    observed = [observations(book, final, audit.locality) for book in books if book.reductions]
    if given := [m for part in networks for m in part.measurements]:
        observed.append(
            network_observations(given, adjustment.residual[: len(given)], audit.locality)
        )
    is_sound = not any(map(around.acceptances.leave_open, checks.shared))
    used = (whole.measurements[k] for k in np.flatnonzero(adjustment.used & is_sound))
    parents = results.known_positions(known)
    coverage, errors, net = results.assessment(books, around, guesses)
    return Surveyed(
        points=results.points(known, checks, errors),
        coverage=coverage,
        net=net,
        observations=OBSERVATIONS.concat(observed),
        rejected=REJECTED.concat(map(unreduced, books)),
        notes=[note for book in books for note in book.notes],
        has_own_frame=all(known.positions[name].origin == "station" for name in parents),
        residuals=results.residuals(left_out),
        adjustment=results.summary(),
        held=as_they_stand([row for row in used if row.condition], final),
        released=released,
    )


def _assembled(
    books: Sequence[Book], networks: Sequence[NetworkInput], around: Surroundings
) -> tuple[NetworkInput, int, list[Guess]]:
    """Return the network with approximations, its first known coordinate, and its guesses."""
    known, plane = around.known, around.plane
    filled = [book for book in books if book.reductions or book.conditions]

    def assemble(approximations: Mapping[str, Position]) -> tuple[NetworkInput, int, list[Guess]]:
        own = (from_book(book, approximations, known) for book in filled)
        whole = merged([*networks, *own])
        first_known = len(whole.measurements)
        if not whole.points:
            raise FestpunktError(Message("nothing_to_adjust"))
        books[0].notes += add_known(whole, known, books[0].settings)
        return whole, first_known, fill_in(whole, approximations, books)

    whole, first_known, guesses = assemble({})
    if first_known and not filled:
        return whole, first_known, guesses
    # Now that there are approximate positions, the books can be reduced.
    places = {name: p.coordinates for name, p in whole.points.items()}
    positions = positions_of(places.items())
    heights = {name: point.height for name, point in known.heights.items()}
    if heights.keys() & {name for name, point in whole.points.items() if point.roles[2]}:
        heights |= {name: h for name, (_, _, h) in places.items() if not math.isnan(h)}
    for book in filled:
        if is_to_be_reduced(book, plane):
            reduce_to_plane(book, positions, heights, plane)
    whole, first_known, _ = assemble(positions)
    if not first_known:
        raise FestpunktError(Message("nothing_to_adjust"))
    return whole, first_known, guesses


def _as_arrays(whole: NetworkInput) -> Network:
    index = {name: k for k, name in enumerate(whole.points)}
    roles = np.array([point.roles for point in whole.points.values()])
    coordinates = np.array([point.coordinates for point in whole.points.values()])
    coordinates = np.where(roles == "", np.nan, coordinates)
    return replace(
        as_network(index, coordinates, roles == "fixed", whole.measurements),
        datum=roles == "datum",
        scale=numbered(m.scale for m in whole.measurements),
        covariances=[(np.array(members), matrix) for members, matrix in whole.covariances],
    )
