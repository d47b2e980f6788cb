"""Synthetic towns with few or wrong known points. Expected places are the simulator's truth."""

from itertools import pairwise, product

import numpy as np
import pytest

from geodcore.hinges import Linkage, firm_part
from tests import village
from tests.benchmarks.towns import with_blunders
from tests.benchmarks.villages import survey
from tests.village import ROUGH
from tests.village.surveyor import EITHER, NewPoint, Surveyor


def taped_blocks(seed, columns=3, rows=3):
    """Blocks of lengths alone. Each one could be folded over a street, but for its neighbours."""
    s = Surveyor("blocks", np.random.default_rng(seed), ROUGH)
    corners = product(range(columns + 1), range(rows + 1))
    s.known(shake=8, **{f"{i}.{j}": complex(130 * i, 90 * j) for i, j in corners})
    places = s.part.places
    streets = {(f"{i}.{j}", f"{i + 1}.{j}"): [] for i in range(columns) for j in range(rows + 1)}
    for i, j in product(range(columns + 1), range(rows)):
        s.tape(f"{i}.{j}", f"{i}.{j + 1}")
    for i, j in product(range(columns), range(rows)):
        south, north = ((f"{i}.{k}", f"{i + 1}.{k}") for k in (j, j + 1))
        middles = []
        for k in range(1, 5):
            p, q, m = (f"{i}.{j}{letter}{k}" for letter in "pqm")
            for name, (a, b), share in ((p, south, k / 5), (q, north, k / 5), (m, (p, q), 0.5)):
                share += s.rng.uniform(-0.05, 0.05)
                places[name] = places[a] + (places[b] - places[a]) * share
                s.part.new[name] = NewPoint("stone", EITHER)
            streets[south].append(p)
            streets[north].append(q)
            s.line(p, q, [m])
            middles.append(m)
        for start, end in pairwise([south[0], *middles, south[1]]):
            s.tape(start, end)
        s.tape(south[0], north[1])
        s.tape(south[1], north[0])
    for (start, end), stones in streets.items():
        s.line(start, end, stones)
    return s.part


def known_only(part, *names):
    for name in [name for name in part.listed if name not in (*names, "Z")]:
        del part.listed[name]
        part.new[name] = NewPoint("street corner", EITHER)
    return part


def adjusted(folder, part, robust=True):
    tables, results = survey(folder, [part], adjust=True, robust=robust)
    return tables.checks[tables.checks.status == "fail"], results


@pytest.mark.parametrize("robust", [True, False])
@pytest.mark.parametrize("known", [("0.0", "0.3", "3.0", "3.3"), ("0.0", "0.1", "1.0")])
def test_blocks_of_lengths_are_placed_from_a_few_known_points(tmp_path, known, robust):
    part = known_only(taped_blocks(1), *known)
    failed, results = adjusted(tmp_path, part, robust)
    assert failed.empty
    assert len(results) == len(part.new)
    assert all(result.error_m < 0.3 for result in results)


@pytest.mark.parametrize("known", [("0.0", "0.4", "4.0", "4.4"), ("0.0", "0.2", "0.4")])
def test_a_town_with_blunders_is_placed_from_its_corners_or_one_side(tmp_path, known):
    part, planted = with_blunders(known_only(village.town(2, 4), *known), 2)
    failed, results = adjusted(tmp_path, part)
    assert (set(failed.kind), len(failed)) == ({"blunder"}, len(planted))
    assert sum(result.error_m < 0.15 for result in results) == len(part.new)


def test_two_known_points_do_not_tell_lengths_from_their_mirror_image(tmp_path):
    _, results = adjusted(tmp_path, known_only(taped_blocks(1, 2, 2), "0.0", "2.2"))
    assert not [result for result in results if result.status in ("ok", "unchecked")]


def test_a_block_that_hangs_on_one_street_gets_no_place(tmp_path):
    _, results = adjusted(tmp_path, known_only(taped_blocks(1, 3, 1), "0.0", "0.1", "2.0", "2.1"))
    placed = {result.name for result in results if result.error_m < 0.15}
    trusted = {result.name for result in results if result.status in ("ok", "unchecked")}
    assert (
        placed
        == trusted
        == {"1.0", "1.1"} | {f"{i}.0{letter}{k}" for i, letter, k in product("01", "pqm", "1234")}
    )


@pytest.mark.parametrize(
    ("part", "a", "b"), [(taped_blocks(2, 2, 2), "1.1", "1.2"), (village.town(3, 10), "2.4", "6.6")]
)
def test_two_swapped_numbers_of_known_points_are_both_named(tmp_path, part, a, b):
    part.listed[a], part.listed[b] = part.listed[b], part.listed[a]
    failed, results = adjusted(tmp_path, part)
    assert set(failed.kind) == {"control_point"}
    assert sorted(failed.suspect) == [f"V0_{a}", f"V0_{b}"]
    assert sum(result.error_m < 0.1 for result in results) == len(part.new)


@pytest.mark.parametrize(
    ("more", "sides", "firm"),
    [([], {}, 5), ([(0, 6)], {}, 7), ([], {5: [(3, 4)]}, 5), ([], {5: [(3, 4)], 6: [(3, 4)]}, 7)],
)
def test_a_flap_is_firm_only_with_a_tie_across_its_hinge_or_two_offsets(more, sides, firm):
    """Points 5 and 6 hang on the line from 3 to 4."""
    places = [0j, 20j, -10 + 10j, 20 + 0j, 20 + 20j, 40 + 0j, 40 + 20j]
    links = [set() for _ in places]
    for a, b in [*product(range(5), repeat=2), *product(range(3, 7), repeat=2), *more]:
        links[a] |= {b} - {a}
        links[b] |= {a} - {b}
    assert firm_part(Linkage(places, links, sides)) == set(range(firm))
