"""Lines as a decision quotes them. The files are synthetic, so their lines are known."""

import datetime
import gzip
import json
import tracemalloc

import openpyxl
import pytest

from pipelines import api
from pipelines.graph.archive import Archive
from pipelines.graph.deciding.ledger import Ledger
from pipelines.publish.stored_run import StoredRun
from pipelines.readers import SourceFile, corrected, source_lines
from schemas.decisions import Decision
from tests.helpers import decide, job
from tests.pipelines.readers.test_nas import extract, packed, point, position

LIST = "point,easting,northing\nMühle,2.5,3.5\n2,12.5,4\n"
XML = '<?xml version="1.0" encoding="{}"?>\n<a n="Mühle">2.5</a>\n'


def decision(line, was, now=None):
    action = "exclude" if now is None else "correct"
    signed = {"name": "Test office", "date": datetime.date(2026, 1, 5), "reason": "a test"}
    return Decision(action=action, file="file", line=line, was=was, now=now, **signed)


@pytest.fixture
def lines(write):
    def lines(content, first, last, *decisions):
        source = SourceFile("file", write("file", content), decisions=decisions)
        return source_lines(source, first, last)

    return lines


@pytest.mark.parametrize(
    ("was", "now", "expected"),
    [
        ("2.5", r"\1", r"7;\1;12.5;7"),
        ("7", "8", None),
        ("7", None, "7;2.5;12.5;7"),
        ("1", "3", None),
        ("1", None, None),
    ],
)
def test_a_correction_needs_its_text_once_and_as_a_whole_number(was, now, expected):
    assert corrected("7;2.5;12.5;7", decision(1, was, now)) == expected


@pytest.mark.parametrize("pack", [bytes, gzip.compress, lambda data: packed({"a.txt": data})])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "utf-16-be", "iso-8859-1"])
def test_text_and_xml_in_any_encoding_and_packing(lines, pack, end, encoding):
    table, xml = (
        pack(text.replace("\n", end).encode(encoding)) for text in (LIST, XML.format(encoding))
    )
    mended = decision(2, "2.5", "2.6")
    assert lines(table, 2, 9, mended, decision(3, "4")) == {2: "Mühle,2.6,3.5", 3: "2,12.5,4"}
    assert lines(xml, 2, 9, mended) == {2: '<a n="Mühle">2.6</a>'}
    assert list(lines(table, -3, 1)) == list(lines(xml, -3, 1)) == [1]


def test_a_workbook_with_a_gap_and_a_layer(lines, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["point", "easting", "northing"])
    for column, cell in enumerate(["A", 2.5, 3.5], 1):
        book.active.cell(5000, column, cell)
    book.save(tmp_path / "a.xlsx")
    found = lines((tmp_path / "a.xlsx").read_bytes(), 4999, 5001, decision(5000, "2.5", "2.6"))
    assert found[5000] == "A\t2.6\t3.5"
    shape = {"type": "Point", "coordinates": [9.5, 51.5]}
    layer = json.dumps({"type": "Feature", "geometry": shape, "properties": {"point": "A"}})
    assert lines(layer, 1, 5, decision(1, "9.5", "9.6")) == {1: "9.6\t51.5\t\tA"}


def test_nas_members_are_numbered_on(lines):
    stock = packed({"a.xml": extract(point(1)), "b.xml": extract(position(1))})
    found = lines(stock, 2, 1002, decision(1002, "500000", "500001"))
    assert list(found) == [2, 3, 1001, 1002]
    assert point(1) in found[2]
    assert position(1, "500001 5700000") in found[1002]


@pytest.mark.parametrize(
    "content", [b"", b"%PDF-1.4\0\0\xff", b"\x1f\x8b\x08", packed({"a.csv": LIST, "b.csv": LIST})]
)
def test_some_files_have_no_lines(lines, content):
    assert lines(content, 1, 5) == {}


def test_a_document_on_one_long_line_is_not_held(write):
    source = SourceFile("file", write("file", "<a>" + "<b/>" * 5_000_000 + "\n</a>"))
    tracemalloc.start()
    found, peak = source_lines(source, 1, 2), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert found == {2: "</a>"}
    assert peak < source.size / 4


def test_a_run_gives_its_control_file_as_it_was_read(write, tmp_path):
    rows = "".join(f"{k},{500000 + 90 * k},{5700000 + 70 * k * k}\n" for k in range(1, 5))
    write("Au/list.csv", f"point,easting,northing\n{rows}")
    write("Au/control.csv", f"point,easting,northing\n{rows}Č,500000,5700009\n".encode("cp852"))
    entry = (
        'files = "{district}/list.csv"\nsystem = "local"\ncontrol = "{district}/control.csv"\n'
        'control_settings = {encoding = "cp852"}'
    )
    write("festpunkt.toml", job(entry))
    api.run(tmp_path, direct=True)
    decide(
        tmp_path, 'action="correct"\nfile="Au/control.csv"\nline=6\nwas="5700009"\nnow="5700008"'
    )
    (tmp_path / "Au/control.csv").unlink()
    store = Archive(tmp_path).store
    run = StoredRun(store, store.run(None))
    decisions = Ledger(Archive(tmp_path)).read()
    assert run.lines("Au/control.csv", 6, 6, decisions) == {6: "Č,500000,5700008"}
    assert run.source("Au/list.csv").settings.district == "Au"
    assert source_lines(run.source("festpunkt.toml"), 2, 2) == {2: "[[source]]"}
