"""Finding blunders, and telling whether one can be told from its rivals.

The method is Baarda's data snooping (1968). It holds where the observation equations are nearly
linear, and a direction that is 100 gon wrong bends them or stops the iteration. So a gross blunder
is chosen by trial, from adjustments that each leave out one candidate. Blame is always weighed on
equations that are linearised at the coordinates found without the blunders.
"""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from geodcore.arrays import Bools, Floats
from geodcore.network.adjustment import (
    CRITICAL_RESIDUAL,
    Adjustment,
    NotConvergedError,
    Response,
    Suspicion,
    solve,
)
from geodcore.network.equations import COORDINATES
from geodcore.network.model import Network, first_state, linearise, misfits_at

_GROSS_RESIDUAL = 300.0
"""Above this normalised residual, the blunder may have distorted the geometry."""
_CANDIDATES = 4
"""So many observations are tried from the top of each ranking."""
_MOST_FAILURES = 8
"""After so many removals that did not make the iteration converge, blunders are not the cause."""
_MOST_TRIAL_REMOVALS = 8
"""Without snooping, so many observations are removed on trial, only to find whom to blame."""
_MOST_POINTS = 30
_UNNOTICED_SHIFT_M = 100.0
"""A shift of a known point that is less certain than this counts as unobserved."""
_CLEAR_LEAD = 2 * math.log(100)
"""A cause whose square sum is smaller by this much is a hundred times as likely."""
_LEAST_SHARE = 0.5
"""A rival explains at least this share of the squared normalised residual."""
_LEAST_CORRELATION = 0.5


def adjust(network: Network, *, snoop: bool = False) -> Adjustment:
    """Adjust what can be determined. With `snoop`, remove blunders one by one, worst first.

    Without it, a blunder that stops the iteration stays in, and the result is that of the equations
    linearised where the other observations put the points.
    """
    whole = _without(network, ())
    if snoop:
        clean, removed = _snoop(network, whole, len(network.kind))
        snooped = {k: _with_rivals(network, clean, removed, k) for k in removed}
        return replace(clean, snooped=snooped, worst=_largest(clean))
    if whole and whole.largest_residual <= whole.residual_bound:
        return replace(whole, worst=_largest(whole))
    try:
        clean, removed = _snoop(network, whole, _MOST_TRIAL_REMOVALS)
    except NotConvergedError:
        if not whole:
            raise
        clean, removed = whole, {}
    if not whole and not removed:  # only the start was bad
        return replace(clean, worst=_largest(clean))
    if not whole:
        whole = solve(_at(network, clean), _allowed(network, ()), steps=1)[0]
        if whole.largest_residual <= whole.residual_bound:
            raise NotConvergedError  # no check would fail
    return replace(whole, worst=_blame(network, whole, clean, removed))


def _blame(
    network: Network, whole: Adjustment, clean: Adjustment, removed: dict[int, Suspicion]
) -> Suspicion:
    """Return the cause of the largest residual of `whole`, from what snooping would remove."""
    sizes = whole.residual_sizes
    largest = int(sizes.argmax())
    removed = removed or {largest: Suspicion(largest, 0.0)}
    suspect = max(removed, key=lambda k: sizes[k])
    blamed = _with_rivals(network, clean, removed, suspect)
    if not _is_mild(clean):  # the search has not come to the end of the gross errors
        others = {*removed, *blamed.rivals, int(clean.residual_sizes.argmax())} - {suspect}
        blamed = blamed._replace(rivals=tuple(sorted(others)))
    return blamed._replace(normalised_residual=float(sizes[largest]))


def _largest(result: Adjustment) -> Suspicion | None:
    sizes = result.residual_sizes
    return Suspicion(int(sizes.argmax()), float(sizes.max())) if sizes.any() else None


def _allowed(network: Network, removed: Iterable[int]) -> Bools:
    allowed = np.ones(len(network.kind), dtype=bool)
    allowed[list(removed)] = False
    return allowed


def _at(network: Network, result: Adjustment) -> Network:
    return replace(network, coordinates=result.coordinates)


def _without(network: Network, removed: Iterable[int]) -> Adjustment | None:
    """Return the adjustment of the other observations, or None if it does not converge."""
    try:
        return solve(network, _allowed(network, removed))[0]
    except NotConvergedError:
        return None


def _is_mild(result: Adjustment) -> bool:
    return result.largest_residual <= _GROSS_RESIDUAL


def _snoop(
    network: Network, result: Adjustment | None, most: int
) -> tuple[Adjustment, dict[int, Suspicion]]:
    """Remove up to `most` observations, starting from the `result` of them all."""
    removed: dict[int, Suspicion] = {}
    failures = 0
    while len(removed) < most and failures < _MOST_FAILURES:
        if result and result.largest_residual <= CRITICAL_RESIDUAL:
            break
        if result and _is_mild(result):
            worst = int(result.residual_sizes.argmax())
            found = Suspicion(worst, float(result.normalised_residual[worst]))
            result = _without(network, [*removed, worst])
        else:
            found, result = _gross_blunder(network, result, list(removed))
        removed[found.observation] = found
        failures += result is None
    if not result:
        raise NotConvergedError
    return _keep_majorities(network, *_readmit(network, result, removed))


def _gross_blunder(
    network: Network, result: Adjustment | None, removed: list[int]
) -> tuple[Suspicion, Adjustment | None]:
    """Return the candidate without which the rest fits best, and the adjustment of that rest."""
    first_step = solve(network, _allowed(network, removed), steps=1)[0]
    misfit = misfits_at(network, first_state(network)) / network.sigma
    is_controlled = np.isfinite(first_step.normalised_residual)
    rankings = [first_step.residual_sizes, np.where(is_controlled, np.abs(misfit), 0)]
    rankings += [result.residual_sizes] if result else []
    candidates = dict.fromkeys(
        int(k) for sizes in rankings for k in np.argsort(-sizes)[:_CANDIDATES] if sizes[k]
    )
    if not candidates:
        raise NotConvergedError
    trials = {k: trial for k in candidates if (trial := _without(network, [*removed, k]))}
    # While another gross blunder is in, the square sums of distorted networks say little.
    squares = {k: trial.square_sum for k, trial in trials.items() if _is_mild(trial)}
    best = min(squares, key=lambda k: squares[k]) if squares else next(iter(candidates))
    rivals = [k for k in squares if k != best and squares[k] <= squares[best] + _CLEAR_LEAD]
    # A direction on a very short line can stop the iteration though its linear residual is small.
    residuals = [r.normalised_residual[best] for r in (result, first_step) if r] + [-misfit[best]]
    residual = next((w for w in residuals if abs(w) > CRITICAL_RESIDUAL), None)
    if residual is None:
        raise NotConvergedError
    return Suspicion(best, float(residual), tuple(rivals)), trials.get(best)


def _readmit(
    network: Network, result: Adjustment, removed: dict[int, Suspicion]
) -> tuple[Adjustment, dict[int, Suspicion]]:
    """Take back what fits after all: other blunders or a bad start had made it look wrong."""
    for k in list(removed):
        others = {j: suspicion for j, suspicion in removed.items() if j != k}
        trial = _without(_at(network, result), others)
        if trial and trial.largest_residual <= CRITICAL_RESIDUAL:
            result, removed = trial, others
    return result, removed


def _keep_majorities(
    network: Network, result: Adjustment, removed: dict[int, Suspicion]
) -> tuple[Adjustment, dict[int, Suspicion]]:
    """Directions of one set that are wrong by the same angle agree, and may oust the sound ones."""
    for circle in sorted({int(network.circle[k]) for k in removed} - {-1}):
        ousted = [k for k in removed if network.circle[k] == circle]
        kept = np.flatnonzero(result.used & (network.circle == circle)).tolist()
        if len(ousted) < max(2, len(kept)):
            continue
        others = {k: suspicion for k, suspicion in removed.items() if k not in ousted}
        trial = _without(_at(network, result), [*others, *kept])
        if not trial or trial.largest_residual > CRITICAL_RESIDUAL:
            continue
        if len(ousted) == len(kept):
            removed = removed | {k: removed[k]._replace(rivals=tuple(kept)) for k in ousted}
        else:
            residual = -removed[ousted[-1]].normalised_residual
            result, removed = trial, others | {k: Suspicion(k, residual) for k in kept}
    return result, removed


def _with_rivals(
    network: Network, clean: Adjustment, removed: dict[int, Suspicion], suspect: int
) -> Suspicion:
    """Put one removed observation back, and see what else would explain its residual."""
    network = _at(network, clean)
    allowed = _allowed(network, removed.keys() - {suspect})
    result, response = solve(network, allowed, steps=1)
    used, squares = result.used, result.residual_sizes**2
    if not squares[suspect]:
        return removed[suspect]
    # Where the other observations scatter more than is stated, a lead must be that much larger.
    scatter = (result.square_sum - squares[suspect]) / max(result.redundancy - 1, 1)
    lead = _CLEAR_LEAD * max(scatter, 1.0) + 1e-6 * squares[suspect]
    enough = max(squares[suspect] - lead, _LEAST_SHARE * squares[suspect])

    own = (np.arange(len(used)) == suspect)[used].astype(float)
    coupling = np.zeros(len(used))
    coupling[used] = response(own)
    # The detectable blunder is inverse to the deviation of the weighted residual.
    correlation = coupling * result.detectable_blunder
    is_related = np.abs(correlation) >= _LEAST_CORRELATION * correlation[suspect]
    rivals = {*np.flatnonzero(is_related & (squares >= enough)).tolist(), *removed[suspect].rivals}

    points = []
    for point, shifts in _known_point_shifts(network, result, suspect):
        explained, share = _explained(shifts, response, np.stack([result.residual[used], own], 1))
        if explained >= enough and share >= _LEAST_CORRELATION**2 * coupling[suspect]:
            points.append(point)
    return removed[suspect]._replace(
        rivals=tuple(sorted(rivals - removed.keys())), rival_points=tuple(sorted(points))
    )


def _known_point_shifts(
    network: Network, result: Adjustment, suspect: int
) -> Iterable[tuple[int, Floats]]:
    """Yield the known points near large residuals, each with what its shifts do to observations."""
    is_coordinate = np.isin(network.kind, COORDINATES)
    known = network.fixed.copy()
    known[network.target[is_coordinate], network.kind[is_coordinate] - COORDINATES[0]] = True
    if is_coordinate[suspect]:
        known[network.target[suspect]] = False
    largest = np.zeros(len(known))
    for ends in network.ends:
        np.maximum.at(largest, ends, result.residual_sizes)
    largest[~known.any(axis=1)] = 0
    design = linearise(network, first_state(network))[1][result.used]
    for point in np.argsort(-largest)[: min(_MOST_POINTS, int(np.count_nonzero(largest)))]:
        shifts = design[:, 3 * point + np.flatnonzero(known[point])].toarray()
        shifts[is_coordinate[result.used]] = 0
        yield int(point), shifts


def _explained(shifts: Floats, response: Response, errors: Floats) -> Floats:
    """Return by how much further unknowns, `shifts`, lower the square sum of each column."""
    pulls = response(shifts)
    strengths, axes = np.linalg.eigh(shifts.T @ pulls)
    is_noticed = strengths > max(1e-9 * strengths.max(), _UNNOTICED_SHIFT_M**-2)
    along = axes[:, is_noticed].T @ pulls.T @ errors
    return np.asarray((along**2 / strengths[is_noticed, None]).sum(axis=0))
