"""Every export is read back by a library that did not write it, where there is one."""

import json
import sqlite3
from contextlib import closing, contextmanager

import duckdb
import openpyxl
import pandas as pd
import pyarrow.parquet as pq
import pyogrio.raw
import pyproj
import pytest
import shapely

from pipelines import api
from pipelines.store import sql
from tests.helpers import close, job

NAMES = ["007", "=SUM(A1)", "+49", "-x", "@a", 'Mühle "3", alt', "<b>"]


def _gpkg(path):
    with closing(sqlite3.connect(path)) as db:
        code = db.execute(
            "select organization_coordsys_id from gpkg_contents join gpkg_spatial_ref_sys "
            "using (srs_id) where table_name = 'points'"
        ).fetchone()[0]
        rows = db.execute("select point, geometry from points").fetchall()
    return [(name, *shapely.from_wkb(blob[8:]).coords[0]) for name, blob in rows], code


def _parquet(path):
    crs = json.loads(pq.read_schema(path).metadata[b"geo"])["columns"]["geometry"]["crs"]
    rows = duckdb.execute(
        "select point, st_aswkb(geometry) from read_parquet(?)", [str(path)]
    ).fetchall()
    return [(name, *shapely.from_wkb(blob).coords[0]) for name, blob in rows], pyproj.CRS(
        crs
    ).to_epsg()


def _dxf(path):
    meta, _, shapes, fields = pyogrio.raw.read(path, where="Layer = 'POINT_NUMBERS'")
    texts = fields[list(meta["fields"]).index("Text")]
    return [
        (t, *s.coords[0][:2]) for t, s in zip(texts, shapely.from_wkb(shapes), strict=True)
    ], 25832 * (b"EPSG:25832" in path.read_bytes())


def _xlsx(path):
    book = openpyxl.load_workbook(path)
    rows = list(book["points"].iter_rows(min_row=2, max_col=3))
    assert {row[0].data_type for row in rows} == {"s"}
    return [[cell.value for cell in row] for row in rows], int(
        book.custom_doc_props["CRS"].value[5:]
    )


def _duckdb(path):
    with duckdb.connect(path, read_only=True) as db:
        return db.sql("select point, easting, northing from points").fetchall(), pyproj.CRS(
            db.execute("from crs").fetchone()[0]
        ).to_epsg()


def _csv(path):
    frame = pd.read_csv(path, dtype={"point": str}).iloc[:, :3]
    assert not frame.point.str.contains("^[=+@-]").any()
    return frame.assign(point=frame.point.str.removeprefix("'")).to_numpy().tolist(), None


READERS = {
    "gpkg": _gpkg,
    "parquet": _parquet,
    "dxf": _dxf,
    "xlsx": _xlsx,
    "duckdb": _duckdb,
    "csv": _csv,
}
POINTS = pd.DataFrame(
    {"point": NAMES, "easting": [500000.125 + k for k in range(7)], "northing": 5700000.5}
)


@pytest.mark.parametrize("ending", READERS)
@pytest.mark.parametrize("command", ["export", "convert"])
def test_read_back(festpunkt, write, tmp_path, ending, command):
    source, out = write("points.txt", POINTS.to_csv(index=False)), tmp_path / f"out.{ending}"
    if command == "export":
        write("festpunkt.toml", job('files = "points.txt"\nsystem = "EPSG:25832"'))
        api.run(tmp_path, direct=True)
        done = festpunkt("export", out, "--dir", tmp_path)
    else:
        done = festpunkt("convert", source, "--from", "EPSG:25832", "--to", "EPSG:25832", "-o", out)
    assert done.status == 0, done.err
    rows, code = READERS[ending](out)
    assert [row[0] for row in rows] == NAMES
    assert code == 25832 or ending == "csv"  # which has no place for its system
    close([row[1:] for row in rows], POINTS.iloc[:, 1:], 1e-9)


def test_german_csv_goes_through_our_own_reader(festpunkt, write, tmp_path):
    out = tmp_path / "out.csv"
    festpunkt(
        "convert",
        write("a.csv", POINTS.to_csv(index=False)),
        "--from",
        "25832",
        "--to",
        "25832",
        "-o",
        out,
        "--german",
    )
    assert out.read_text("utf-8-sig").startswith(
        "Punktnummer;Rechtswert;Hochwert;Genauigkeit_m\n007;500000,12500;"
    )
    assert api.read(out).points[list(POINTS)].to_numpy().tolist() == POINTS.to_numpy().tolist()


@pytest.mark.parametrize(
    ("flags", "points", "parcels"), [((), 50, 2), (("--include-flagged",), 57, 3)]
)
def test_flagged_rows_stay_out_unless_asked_for(festpunkt, demo, flags, points, parcels):
    festpunkt("export", demo / "out.gpkg", "--dir", demo, *flags)
    assert [
        pyogrio.read_info(demo / "out.gpkg", layer)["features"] for layer in ("points", "parcels")
    ] == [points, parcels]


@pytest.mark.parametrize("table", ["valuations", "yields"])
def test_a_flagged_parcel_does_not_take_its_namesake_out(festpunkt, demo, monkeypatch, table):
    open_run = sql.open_run

    @contextmanager
    def with_namesakes(*arguments):
        with open_run(*arguments) as connection:
            connection.execute(
                """create or replace view parcels as select 'A' as district, '1' as parcel, *
                    from (values ('a', 'ok'), ('b', 'flagged')) as v(parcel_id, status);
                create or replace view valuations as select district, parcel, parcel_id,
                    'arable' as land_use, if(status = 'ok', 100, 7) as area_m2, 1 as yield_index,
                    '' as section from parcels"""
            )
            yield connection

    monkeypatch.setattr(sql, "open_run", with_namesakes)
    for flags, area in (((), 100), (("--include-flagged",), 107)):
        festpunkt("export", demo / "out.csv", "--dir", demo, "--table", table, *flags)
        assert pd.read_csv(demo / "out.csv").area_m2.sum() == area


@pytest.mark.parametrize(
    ("name", "flags", "words"),
    [
        ("out.shp", (), "the ending '.shp' is no known format; use one of .csv, .parquet"),
        ("none/out.csv", (), "none does not exist; create it first"),
        ("out.csv", ("--table", "point"), "no table 'point' (did you mean 'points'?); give one"),
    ],
)
def test_a_refusal_names_the_cause_and_the_remedy(festpunkt, demo, name, flags, words):
    done = festpunkt("export", demo / name, "--dir", demo, *flags)
    assert done.status == 2
    assert words in done.err


def test_a_source_is_never_overwritten(festpunkt, demo):
    source = demo / "control" / "utm.csv"
    before = source.read_bytes()
    assert festpunkt("export", source, "--dir", demo).status == 2
    assert (
        festpunkt("convert", source, "--from", "25832", "--to", "25833", "-o", source).status == 2
    )
    assert source.read_bytes() == before


def test_a_table_without_geometry_gives_no_empty_drawing(festpunkt, demo):
    refused = festpunkt("export", demo / "out.dxf", "--table", "checks", "--dir", demo)
    assert "a drawing cannot hold the table 'checks'" in refused.err
    assert not (demo / "out.dxf").exists()
    written = festpunkt("export", demo / "out.csv", "--table", "checks", "--dir", demo)
    assert "Left out" not in written.err
