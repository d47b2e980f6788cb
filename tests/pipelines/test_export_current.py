"""`current_points` in every format. The expected values are those that tests/cadastre.py wrote."""

import shutil

import duckdb
import openpyxl
import pandas as pd
import pyogrio.raw
import pytest

from pipelines import api
from tests.cadastre import NEUDORF, NEW, ORIGIN, SECTION_1, SECTION_2, SHIFT_M
from tests.helpers import close, job, only

NAMES = sorted(
    [f"1:{name}" for name in SECTION_1 | NEW]
    + [f"2:{name}" for name in (*SECTION_2, "21", "22")]
    + list(NEUDORF)
)
NEWEST_EASTING = (ORIGIN + SECTION_2["9"]).real + SHIFT_M


def read_back(path):
    if path.suffix == ".csv":
        return pd.read_csv(path, dtype=str)
    if path.suffix == ".parquet":
        return pd.read_parquet(path)
    if path.suffix == ".xlsx":
        heading, *rows = openpyxl.load_workbook(path)["current_points"].values
        return pd.DataFrame(rows, columns=heading)
    if path.suffix == ".gpkg":
        meta, _, _, fields = pyogrio.raw.read(path, layer="current_points")
        return pd.DataFrame(dict(zip(meta["fields"], fields, strict=True)))
    with duckdb.connect(path, read_only=True) as database:
        return database.table("current_points").df()


def assert_is_the_cadastre(path):
    frame = read_back(path)
    assert sorted((frame.section.fillna("") + ":" + frame.point).str.lstrip(":")) == NAMES
    row = only(frame[frame.point == "9"])
    close(float(row.easting), NEWEST_EASTING, 1e-6)
    assert list(row[["date", "accuracy_class", "reason"]]) == ["2015", "2000", "newest"]


@pytest.mark.parametrize("ending", ["csv", "parquet", "xlsx", "gpkg", "duckdb"])
def test_the_table_can_be_asked_for(festpunkt, cadastre, tmp_path, ending):
    out = tmp_path / f"out.{ending}"
    assert festpunkt("export", out, "--dir", cadastre, "--table", "current_points").status == 0
    assert_is_the_cadastre(out)


@pytest.mark.parametrize("flags", [(), ("--table", "current_points")])
def test_a_drawing_has_each_point_once(festpunkt, cadastre, tmp_path, flags):
    festpunkt("export", tmp_path / "out.dxf", "--dir", cadastre, *flags)
    meta, _, _, fields = pyogrio.raw.read(tmp_path / "out.dxf", where="Layer = 'POINT_NUMBERS'")
    assert sorted(fields[list(meta["fields"]).index("Text")]) == NAMES


def test_a_job_s_exports_have_it(cadastre, tmp_path):
    folder = shutil.copytree(cadastre, tmp_path / "copy")
    names = ["a.gpkg", "a.xlsx", "a.duckdb", "current_points.csv", "current_points.parquet"]
    path = folder / "festpunkt.toml"
    path.write_text(f"exports = {names}\n{path.read_text()}")
    api.run(folder, direct=True)
    for name in names:
        assert_is_the_cadastre(folder / name)


def test_german_headings_leading_zeros_and_flagged_points(festpunkt, write, tmp_path):
    """Point 2 is listed in two places, which flags both entries."""
    write("a.txt", "point,easting,northing\n1,500000,5700000\n2,500010,5700000\n2,500020,5700000")
    source = 'files = "a.txt"\nsystem = "EPSG:25832"\nsurvey_accuracy_m = 0.001\ndate = 1891'
    write("festpunkt.toml", job(f'{source}\nsection = "03"'))
    api.run(tmp_path, direct=True)
    out = tmp_path / "out.xlsx"
    words = "export", out, "--dir", tmp_path, "--german", "--table", "current_points"
    assert "Left out as flagged: 1 point(s)" in festpunkt(*words).err
    headings = ["Flur", "Datum", "Genauigkeitsstufe", "Vertrauenswürdigkeit", "Grund"]
    assert list(only(read_back(out))[headings]) == ["3", "1891", "0900", "1400", "only"]
    festpunkt(*words, "--include-flagged")
    assert list(read_back(out).Punktnummer) == ["1", "2"]
    festpunkt("export", tmp_path / "r.csv", "--dir", tmp_path, "--german", "--table", "rejected")
    assert ";reason;" in (tmp_path / "r.csv").read_text("utf-8-sig")


def test_a_store_of_format_1_has_it(festpunkt, format_1, tmp_path):
    festpunkt("export", tmp_path / "out.gpkg", "--dir", format_1)
    sound = api.sql(
        "select distinct district, point from points where status != 'flagged'", format_1
    )
    assert sorted(read_back(tmp_path / "out.gpkg").point) == sorted(sound.point)
