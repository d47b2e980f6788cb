"""Identical points, on the Finnish network against scipy and on synthetic ones."""

import re

import numpy as np
import pandas as pd
import pyproj
import pytest
from scipy.interpolate import RBFInterpolator

from geodcore.tie import frames_apart
from pipelines import api
from pipelines.reference.catalogue import Catalogue
from tests.helpers import checks, close, frame, job, only

PLANE = ["easting", "northing"]


def rms(errors):
    return np.sqrt((np.asarray(errors) ** 2).sum(axis=1).mean())


@pytest.mark.parametrize("seed", [1, 2])
def test_finland_with_a_fifth_left_out(reference, seed):
    old, new = (
        pd.read_csv(reference / "identical-points" / f"finland-{n}.csv") for n in ("ykj", "tm35fin")
    )
    rng = np.random.default_rng(seed)
    out = rng.permutation(len(old)) < len(old) // 5

    def error(control, system):
        found = api.convert(old, system, "EPSG:3067", control=control)
        return found, rms((found.points[PLANE] - new[PLANE])[out])

    found, ours = error(new[~out], "EPSG:2393")
    peer = RBFInterpolator(old[PLANE][~out] / 1e3, (new - old)[PLANE][~out])(old[PLANE][out] / 1e3)
    assert ours < 1.1 * rms(peer - (new - old)[PLANE][out])
    assert 0.5 < rms(found.points[["accuracy_m"]][out]) / ours < 2
    assert found.summary["checks_failed"] == 0
    assert found.points[PLANE][~out].equals(new[PLANE][~out])

    # Wrong points are a matter of the tie alone, so the formula is left out from here on.
    spoilt = new[~out].copy()
    wrong = rng.permutation(len(spoilt)) < len(spoilt) // 5
    spoilt.loc[wrong, PLANE] += rng.uniform(2, 9, (wrong.sum(), 2)) * rng.choice(
        [-1, 1], (wrong.sum(), 2)
    )
    found, with_blunders = error(spoilt, "local")
    failed = set(checks(found, "identical_point").query("status == 'fail'").subject.astype(int))
    assert set(spoilt.point[wrong]) <= failed
    assert len(failed) <= wrong.sum() + 3
    assert with_blunders < 1.25 * error(spoilt[~wrong], "local")[1]


OLD = np.random.default_rng(1).uniform(0, 1000, (14, 2))
NEW = (
    OLD @ [[0.8, 0.6], [-0.6, 0.8]]
    + [4e5, 57e5]
    + np.random.default_rng(2).normal(0, 0.005, OLD.shape)
)


@pytest.mark.parametrize(
    ("old", "note"), [(OLD[:, ::-1], "mirrored"), (OLD / 3.76624, "prussian-rute")]
)
@pytest.mark.parametrize("fit", ["similarity", "rigid", "affine"])
def test_a_local_system_that_is_mirrored_or_in_another_unit(old, note, fit):
    found = api.convert(frame(old), "local", "EPSG:25832", control=frame(NEW[:10]), fit=fit)
    close(found.points[PLANE], NEW, 0.03)
    assert note in " ".join(found.summary["notes"])


def test_swapped_numbers_are_named_and_flagged():
    found = api.convert(
        frame(OLD), "local", "EPSG:25832", control=frame(NEW[[1, 0, *range(2, 14)]])
    )
    failed = found.checks.query("status == 'fail'")
    assert failed.subject.tolist() == ["0", "1"]
    assert "swapped" in failed.suggestion.iloc[0]
    assert found.points.status.tolist()[:3] == ["flagged", "flagged", "ok"]
    close(found.points[PLANE], NEW, 0.03)


def test_accuracy_grows_and_the_hull_is_marked():
    far = [OLD.mean(axis=0), [1500, 500], [5000, 500]]
    found = api.convert(frame([*OLD, *far]), "local", "EPSG:25832", control=frame(NEW))
    assert found.points.outside_control.tolist() == [False] * 15 + [True, True]
    assert found.points.accuracy_m[14:].is_monotonic_increasing
    assert (
        "cross-validation: none" in only(found["steps"].query("kind == 'distribution'")).parameters
    )


ROUGH = OLD + np.random.default_rng(3).normal(0, 0.05, OLD.shape)


def beside_identical_points(count, **settings):
    """Tie a list with 5 cm of noise, in which a point lies 3 m east of each identical point.

    Return the run, and the published lengths of those 3 m.
    """
    old = ROUGH[:count]
    listed = frame([*old, *np.add(old, [3, 0])])
    found = api.convert(listed, "local", "EPSG:25832", control=frame(NEW[:count]), **settings)
    points = found.points[PLANE].to_numpy()
    close(points[:count], NEW[:count], 0)
    return found, np.linalg.norm(points[count:] - points[:count], axis=1)


@pytest.mark.parametrize("count", [3, 4, 8, 14])
def test_a_boundary_beside_an_identical_point_keeps_its_length(count):
    """Under white noise `none` validates best. It was chosen, and 3.000 m became 3.132 m."""
    found, lengths = beside_identical_points(count)
    close(lengths, 3, 0.005)
    assert "is changed" not in " ".join(found.summary["notes"])


def test_close_identical_points_that_disagree_are_noted():
    """The last two are 5 m apart in the list and 5.08 m in the control, so something must give."""
    old, new = [*ROUGH, ROUGH[-1] + [5, 0]], [*NEW, NEW[-1] + np.multiply(5.08, [0.8, 0.6])]
    found = api.convert(frame(old), "local", "EPSG:25832", control=frame(new))
    assert re.search("steeply beside identical point 1[34]", " ".join(found.summary["notes"]))


def test_no_distribution_is_noted_with_its_largest_tear():
    """The expected tear is the largest residual of NumPy's straight line in complex numbers."""
    found, lengths = beside_identical_points(8, distribution="none")
    old, new = ROUGH[:8] @ [1, 1j], NEW[:8] @ [1, 1j]
    gaps = np.abs(new - np.polyval(np.polyfit(old, new, 1), old))
    assert f"up to {gaps.max():.3f} m (at point {gaps.argmax()})" in " ".join(
        found.summary["notes"]
    )
    assert 0.02 < np.abs(lengths - 3).max() < gaps.max() + 0.001


@pytest.mark.parametrize(
    ("system", "control", "reason"),
    [
        ("local", None, "only through identical points"),
        ("local", NEW[:2], "too few"),
        ("local", np.linspace(NEW[0], NEW[1], 5), "in a line"),
        ("prussia-33", NEW[:, ::-1] - [53e5, -53e5], "mirrored"),
    ],
)
def test_refusals(system, control, reason):
    with pytest.raises(api.FestpunktError, match=reason):
        api.convert(
            frame(OLD), system, "EPSG:25832", control=None if control is None else frame(control)
        )


def test_identify_names_each_of_the_40_prussian_systems():
    """The simulation is PROJ's Soldner and Helmert step, with 0.2 m of noise."""
    rng = np.random.default_rng(1)
    helmert = "+towgs84=598.1,73.7,418.2,0.202,0.045,-2.455,6.7"
    for name in (f"prussia-{k:02}" for k in range(1, 41)):
        origin = Catalogue().system(name).projection
        old = rng.uniform(-2e4, 2e4, (4, 2))
        soldner = (
            f"+proj=cass +ellps=bessel +lat_0={np.degrees(origin.origin_latitude)} "
            f"+lon_0={np.degrees(origin.origin_longitude)} {helmert}"
        )
        target = f"EPSG:{25831 + int(np.degrees(origin.origin_longitude) // 6)}"
        new = np.transpose(
            pyproj.Transformer.from_crs(soldner, target, always_xy=True).transform(*old.T)
        )
        found = api.identify(frame(old + rng.normal(0, 0.2, old.shape)), frame(new), target)
        assert (found.system[0], found.attrs["decided"]) == (name, True)


def test_identify_finds_order_signs_and_unit_and_admits_doubt():
    control = api.convert(frame(OLD), "prussia-32", "EPSG:25832").points
    best = api.identify(frame(OLD[:, ::-1] * [1, -1] / 3.76624), control, "EPSG:25832").iloc[0]
    assert best[["system", "axis_order", "easting_sign", "northing_sign", "unit"]].tolist() == [
        "prussia-32",
        "north-east",
        -1,
        1,
        "prussian-rute",
    ]
    assert "no known system" in api.identify(frame(OLD), frame(NEW), "EPSG:25832").attrs["verdict"]
    thuringia = frame(np.add(OLD, [443e4, 565e4]))
    control = api.convert(thuringia, "EPSG:31468", "EPSG:25832").points
    assert "cannot decide" in api.identify(thuringia, control, "EPSG:25832").attrs["verdict"]


@pytest.mark.parametrize(
    ("identical", "shift", "flagged"),
    [
        (4, 0, set()),
        (4, 1.1, {"b"}),
        (4, 3000, {"b"}),
        (1, 20, {"b"}),
        (12, 90, {"a", "b"}),
        (12, 0.6, {"a", "b"}),
    ],
)
def test_a_list_in_a_frame_of_its_own_is_flagged_whole(write, tmp_path, identical, shift, flagged):
    """Two synthetic lists share a tie. Either the second is outvoted, or it tears the tie."""
    local = np.random.default_rng(4).uniform(0, 1000, (40, 2))
    write("a.csv", frame(local)[:20].to_csv(index=False))
    write("b.csv", frame(local + np.array([shift, 0]))[20:].to_csv(index=False))
    official = frame(local + np.array([500_000, 5_700_000]))
    write("utm.csv", pd.concat([official[:12], official[20:][:identical]]).to_csv(index=False))
    write("festpunkt.toml", job('files = "[ab].csv"\nsystem = "local"\ncontrol = "utm.csv"'))
    api.run(tmp_path, direct=True)
    found = api.sql("select distinct file[1] as list, status from points", tmp_path)
    assert set(found.itertuples(index=False, name=None)) == {
        (name, "flagged" if name in flagged else "ok") for name in "ab"
    }


def test_a_local_list_is_not_confirmed_by_lying_within_another(write, tmp_path):
    write("a.csv", frame(OLD).to_csv(index=False))
    write("b.csv", "point,easting,northing\nx,500,500\ny,520,480\n")
    write("utm.csv", frame(OLD + np.array([500_000, 5_700_000])).to_csv(index=False))
    write("festpunkt.toml", job('files = "[ab].csv"\nsystem = "local"\ncontrol = "utm.csv"'))
    assert api.run(tmp_path, direct=True)["verdict"] == "incomplete"
    found = api.sql("select file, status from checks where kind = 'system'", tmp_path)
    assert dict(found.values) == {"a.csv": "pass", "b.csv": "unchecked"}


@pytest.mark.parametrize(
    ("corners", "size", "shift", "share"),
    [
        ([(0, 0), (0, 0)], (1500, 1500), 0.6, (0.9, 1)),
        ([(0, 0), (750, 0)], (750, 1500), 0.6, (0.55, 1)),
        ([(0, 0), (0, 0)], (1500, 1500), 0, (0, 0.01)),
        ([(700 * i, 700 * k) for i in range(4) for k in range(4)], (700, 700), 0, (0, 0.01)),
    ],
)
def test_lists_of_four_points_show_their_frames(corners, size, shift, share):
    """Synthetic. Without a shift of the first list, the network is distorted by half a metre."""
    chance, found = np.random.default_rng(0), []
    for _ in range(200):
        old = np.concatenate([corner + chance.uniform(0, size, (4, 2)) for corner in corners])
        waves = np.sin(old @ chance.normal(0, 1 / 900, (2, 6)) + chance.uniform(0, 6.3, 6))
        new = old + chance.normal(0, 0.015, old.shape)
        new[:4, 0] += shift
        new += 0 if shift else waves @ chance.normal(0, 0.3, (6, 2))
        found.append(bool(frames_apart(old, new, list(np.arange(len(old)).reshape(-1, 4)))))
    assert share[0] <= np.mean(found) <= share[1]


def test_a_torn_tie_flags_the_list_that_is_too_small_to_be_judged(write, tmp_path):
    local = np.array([(0, 0), (900, 0), (900, 900), (0, 900), (400, 300), (600, 500), (500, 700)])
    write("a.csv", frame(local)[:4].to_csv(index=False))
    write("b.csv", frame(local + np.array([2, 0]))[4:].to_csv(index=False))
    write("utm.csv", frame(local + np.array([500_000, 5_700_000]))[:6].to_csv(index=False))
    write("festpunkt.toml", job('files = "[ab].csv"\nsystem = "local"\ncontrol = "utm.csv"'))
    api.run(tmp_path, direct=True)
    assert list(api.sql("from points where point = '6'", tmp_path).status) == ["flagged"]
