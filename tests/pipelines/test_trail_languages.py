"""Explanations as data, on the synthetic demo and cadastre."""

import re
from contextlib import contextmanager

import pytest

from pipelines.errors import FestpunktError
from pipelines.graph.archive import Archive
from pipelines.publish.stored_run import StoredRun
from pipelines.publish.trail.explain import explain, explanation_of, parcel_explanation
from pipelines.publish.trail.records import Records
from pipelines.store import sql
from schemas.identity import PointId
from schemas.message import render


@contextmanager
def records_of(folder):
    store = Archive(folder).store
    manifest = store.run(None)
    with sql.open_run(store, manifest) as connection:
        yield Records(connection, StoredRun(store, manifest))


def test_the_short_side_of_the_demo_in_german(festpunkt, finished_demo):
    out = festpunkt("explain", "18", "--dir", finished_demo, "--language", "de").out
    assert out.startswith("Punkt 18 (Altdorf): gesperrt, Polygonzug\n")
    assert "| Zug 2;17;18;49 24 50;132,66" in out
    assert "Strecke 132,6600" in out
    assert "nicht bestanden: Linearer Abschluss – Zug 2" in out


def test_no_english_is_left_for_any_method(cadastre):
    with records_of(cadastre) as records:
        for row in records.rows("from points qualify row_number() over (partition by method) = 1"):
            for own in explanation_of(records, PointId.of(row)):
                lines = [line for line in own.printed("de") if not line.startswith("  |")]
                english = rf"\b(the|of|line|pass|fail|{row['method']})\b(?![-./])"
                assert not re.findall(english, "\n".join(lines))


def test_one_point_or_parcel_is_explained_without_its_namesakes(cadastre):
    with records_of(cadastre) as records:
        query = "from points qualify count(distinct district) over (partition by point) > 1"
        point = PointId.of(records.rows(query)[0])
        own = explanation_of(records, point)
        every = explain(records.run.store, records.run.manifest, point.name, None)
        titles = {line for line in every if line.startswith("Point ")}
        assert {render(e.title, "en") for e in own} < titles
        assert all(f"{point.name} of {point.district}" in render(e.title, "en") for e in own)
        parcel = records.rows("from parcels")[0]
        title = parcel_explanation(records, parcel["parcel_id"]).title
        assert render(title, "de").startswith(f"Flurstück {parcel['parcel']} (")
        with pytest.raises(FestpunktError, match="no point"):
            explanation_of(records, point._replace(district="Nowhere"))
        with pytest.raises(FestpunktError, match="no parcel"):
            parcel_explanation(records, "none")
