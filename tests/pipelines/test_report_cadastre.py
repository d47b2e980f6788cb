"""The report's tables of residuals, variance factors and classes, on tests/cadastre.py."""

import csv
import re
from collections import Counter

import numpy as np
import pytest

from pipelines import api
from pipelines.publish.report import classes, residuals
from pipelines.publish.report.document import compose
from pipelines.publish.report.elements import Figure, Grid, Heading, Paragraph
from pipelines.publish.report.page import Page
from pipelines.publish.stored_run import StoredRun
from pipelines.store import Store, sql
from tests.cadastre import BLUNDER, NEW, SECTION_1
from tests.helpers import close, job


@pytest.fixture
def run(cadastre):
    """The run in memory, where a test can plant the rows that it needs."""
    store = Store(cadastre / "store")
    with sql.open_run(store, store.run()) as connection:
        for name in ("points", "residuals"):
            connection.execute(
                f"create table copied as from {name}; drop view {name};"
                f"alter table copied rename to {name}"
            )
        yield connection, StoredRun(store, store.run())


def tables(elements):
    grids = (element for element in elements if isinstance(element, Grid))
    return [[[cell.text for cell in row] for row in grid.rows] for grid in grids]


def number(text):
    return float(text.split()[0])


def adjusted_by_hand(run, folder):
    """Return v, r, and the stated and estimated sigma of each sound reading, by file and line.

    This is one step of least squares from the true places. Only the weights are the run's.
    """
    weights = run[0].sql("select file, line, sigma, estimated_sigma from residuals").fetchall()
    sigmas, places = {(file, line): own for file, line, *own in weights}, SECTION_1 | NEW
    rows = {("net/wall.csv", 2): ({"11": -1j}, -20.008 * 0.9996 + places["11"].imag)}
    for file in ("net/rays.csv", "net/ties.csv"):
        readings = list(csv.reader((folder / file).read_text().splitlines()))[1:]
        for line, (a, b, length) in enumerate(readings, 2):
            side = places[b] - places[a]
            if (a, b) != BLUNDER[:2]:
                slopes = {b: side / abs(side), a: -side / abs(side)}
                rows[file, line] = slopes, float(length) * 0.9996 - abs(side)
    design = np.array([[complex(own.get(n, 0)) for n in NEW] for own, _ in rows.values()])
    design, misfit = design.view(float), np.array([misfit for _, misfit in rows.values()])
    stated, weighting = np.array([sigmas[key] for key in rows]).T
    hat = design @ np.linalg.pinv(design / weighting[:, None]) / weighting
    columns = hat @ misfit - misfit, 1 - np.diag(hat), stated, weighting
    return dict(zip(rows, zip(*columns, strict=True), strict=True))


def test_the_observations_come_worst_first_with_an_office_s_figures(run, cadastre):
    (blunder, *sound), _ = tables(residuals.of_each_adjustment(Page(*run, "en")))
    assert blunder[:2] == ["Distance 11 > 13 (section 1)", "net/ties.csv, line 3"]
    assert blunder[-1] == "✗\xa0blunder"
    close(number(blunder[5]), -1000 * BLUNDER[2], 15)
    expected = adjusted_by_hand(run, cadastre)
    assert len(sound) == len(expected)
    for row in sound:
        file, line = row[1].split(", line ")
        v, r, _, sigma = expected[file, int(line)]
        close(number(row[3]), 100 * r, 0.51)
        figures = [1000 * v, v / sigma / r**0.5, 1000 * v / r, 1000 * abs(v) / r * (1 - r)]
        close([number(row[k]) for k in (2, 4, 5, 6)], figures, 0.06)
    sizes = [abs(number(row[4])) for row in sound]
    assert sizes == sorted(sizes, reverse=True)


def test_each_source_and_kind_has_its_variance_factor(run, cadastre):
    _, factors = tables(residuals.of_each_adjustment(Page(*run, "en")))
    shown, expected = {(a, b): rest for a, b, *rest in factors}, adjusted_by_hand(run, cadastre)
    for source, files in (
        ("net/rays.csv", ["net/rays.csv"]),
        ("net/ties.csv", ["net/ties.csv"]),
        ("All sources", ["net/rays.csv", "net/ties.csv"]),
    ):
        v, r, sigma, _ = np.array([own for (file, _), own in expected.items() if file in files]).T
        count, redundancy, factor = map(float, shown[source, "Distance"])
        assert count == len(v)
        close(redundancy, r.sum(), 0.051)
        close(factor, ((v / sigma) ** 2).sum() / r.sum(), 0.006)
    assert shown["net/wall.csv", "Line-distance"] == ["1", "0.9", ""]


def test_many_residuals_are_cut_short_and_summed_up(run):
    run[0].execute(
        """update residuals set status = 'undetermined', normalised_residual = null;
        insert into residuals by name
        select 'Altdorf' as district, '' as section, 'direction' as kind, 'gon' as unit,
            '1' as station, '2' as target, 'net/rays.csv' as file, k as line,
            0.001 as sigma, 0.002 as residual,
            if(k < 7, 0.05, 0.5) as redundancy_number, -k / 100000 as normalised_residual,
            if(k = 10, 'blunder', 'used') as status from range(200000) t(k)"""
    )
    elements = list(residuals.of_each_adjustment(Page(*run, "de")))
    rows, factors = tables(elements)
    assert [row[1].split()[-1] for row in rows] == ["10", *map(str, range(199999, 199970, -1))]
    assert rows[1][2:5] == ["+2,0\xa0mgon", "50", "-2,0"]
    assert factors[0][2:] == ["199999", "99996,4", "8,00"]
    rest = next(e.text for e in elements if isinstance(e, Paragraph) and "Weitere" in e.text)
    assert re.findall(r": ([\d,]+)", rest) == ["199993", "0", "7", "2,0"]


def test_an_observation_across_a_border_says_where_each_end_lies(run):
    run[0].execute(
        "update residuals set district = 'Neudorf', target = '2:13' where status = 'blunder'"
    )
    (blunder, sound, *_), _ = tables(residuals.of_each_adjustment(Page(*run, "en")))
    assert blunder[:2] == ["Neudorf", "Distance 11 (section 1) > 2:13"]
    assert sound[0] == "Altdorf"


def test_each_adjustment_has_its_own_tables(write, tmp_path):
    known = "point,easting,northing\nA,500000,5700000\nB,500080,5700000\nC,500040,5700090\n"
    for district, last in (("good", 60.05), ("poor", 60.0)):
        write(f"{district}/list.csv", known)
        write(f"{district}/book.csv", f"station,target,distance\nA,N,50\nB,N,50\nC,N,{last}\n")
    system = 'system = "EPSG:25832"'
    books = f'files = "{{district}}/book.csv"\n{system}\nadjust = true'
    write("festpunkt.toml", job(f'files = "{{district}}/list.csv"\n{system}', books))
    api.run(tmp_path, direct=True)
    store = Store(tmp_path / "store")
    with sql.open_run(store, store.run()) as connection:
        page = Page(connection, StoredRun(store, store.run()), "en")
        elements = list(residuals.of_each_adjustment(page))
    headings = [element.text for element in elements if isinstance(element, Heading)]
    assert headings[::2] == ["Observations: poor/book.csv", "Observations: good/book.csv"]
    assert [len(rows) for rows in tables(elements)] == [3, 1, 3, 1]


def test_maps_and_counts_have_each_point_once_and_tell_sections_apart(run):
    document = compose(Page(*run, "en"))
    chapters = {chapter.title: chapter.elements for chapter in document.chapters}
    assert document.key_counts[0].value == 16
    assert "The 16 points have 17 entries" in chapters["Classes of the points"][0].text
    altdorf = next(element for element in chapters["Map"] if isinstance(element, Figure))
    names = Counter(re.findall(r">([\d:]+)</text>", altdorf.svg))
    assert [names[name] for name in ("1:1", "2:1", "2:9", "2:12", "9")] == [1, 1, 1, 1, 0]
    assert {row[1] for row in tables(chapters["Parcels"])[0]} == {
        "12 (section 1)",
        "12 (section 2)",
    }


def test_the_classes_are_counted_as_the_view_gives_them(run):
    """The report takes a shorter way. Some planted points lie on a limit, or next to one."""
    run[0].execute(
        """insert into points by name
        select 'B' as district, '' as section, (k % 900)::text as point, 'f' as file, k as line,
            if(k % 11 = 0, null, 1.0) as easting,
            ['ok', 'unchecked', 'flagged'][k % 7 % 3 + 1] as status,
            ['listed', 'polar', 'traverse', 'adjusted'][k % 13 % 4 + 1] as method,
            [0.0001, 0.001, 0.03, 0.3, 5, null][k % 17 % 6 + 1]::double
                + (k % 3 - 1) * 1e-9::double as accuracy_m
        from range(1000) t(k)"""
    )
    shown = tables(classes.classes(Page(*run, "en")))
    for column, rows in zip(("accuracy_class", "trust_class"), shown, strict=True):
        found = Counter(run[0].sql(f"select {column}, status from current_points").fetchall())
        for code, _, *counts in rows:
            key = code if code.isdigit() else None
            own = [found.pop((key, status), 0) for status in ("ok", "unchecked", "flagged")]
            assert list(map(int, counts)) == [*own, sum(own)]
        assert not found
    assert shown[0][0][:2] == ["0900", "up to 0.001 m"]


def test_each_map_of_ellipses_names_the_confidence_of_its_own_adjustment(write, tmp_path):
    entries, common = [], 'system = "EPSG:25832"\ndistrict = "{}"\nfiles = "{}"\n'
    for district, confidence in (("Au", 0.9), ("Berg", 0.99)):
        corners = "1,500000,5700000\n2,500060,5700000\n3,500000,5700080\n"
        write(f"{district}.csv", f"point,easting,northing\n{corners}")
        write(f"{district}-net.csv", "station,target,distance\n1,9,100.04\n2,9,80.03\n3,9,60.02\n")
        entries.append(common.format(district, f"{district}.csv"))
        network = common.format(district, f"{district}-net.csv")
        entries.append(f"{network}adjust = true\nconfidence = {confidence}")
    write("festpunkt.toml", job(*entries))
    api.run(tmp_path, direct=True)
    report = (tmp_path / "store/report.html").read_text("utf-8")
    assert re.findall(r"Error ellipses at (.*?),", report) == ["90 %", "99 %"]
