"""The review server, asked as a browser would ask it, and as it must not be asked."""

import io
import re
import socket
import subprocess
from pathlib import Path

import httpx
import imagecodecs
import numpy as np
import psutil
import pypdf
import pytest
import tifffile

from pipelines import api, publish
from schemas.message import texts
from tests.helpers import job, value
from tests.processes import FESTPUNKT

BOOK = "books/traverses-1891.csv"


def test_the_command_prints_its_address_first_and_listens_on_loopback_only(demo):
    command = [*FESTPUNKT, "review", str(demo), "--no-browser"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            address = server.stdout.readline().strip()
            assert httpx.get(address, trust_env=False, timeout=30).status_code == 200
            sockets = psutil.Process(server.pid).net_connections()
            assert {own.laddr.ip for own in sockets if own.status == "LISTEN"} == {"127.0.0.1"}
        finally:
            server.terminate()
    assert server.returncode != 0


def test_a_port_that_is_taken_gets_a_sentence(festpunkt, demo):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        finished = festpunkt("review", demo, "--no-browser", "--port", taken.getsockname()[1])
    assert finished.status == 2
    assert "cannot be used" in finished.err


def test_it_answers_only_with_its_token_host_and_origin(client, demo):
    root, own = client.base_url.copy_with(path="/"), f"127.0.0.1:{client.base_url.port}"
    paths = ("", "findings", "static/main.js", f"x{client.base_url.path}findings", "ü/")
    assert {client.get(root.join(path)).status_code for path in paths} == {403}
    wrong = [{"host": "example.org"}, {"host": f"{own}.example.org"}, {"origin": "null"}]
    wrong += [{"origin": "http://example.org"}, {"origin": "http://127.0.0.1:1"}]
    for headers in wrong:
        assert client.get("findings", headers=headers).status_code == 403
        assert client.post("run", json={}, headers=headers).status_code == 403
    assert client.post("run", data={"a": "b"}).status_code == 400
    assert client.get("findings", headers={"origin": f"http://{own}"}).status_code == 200
    assert not client.get("progress").json()["running"]


def test_it_serves_the_scan_beside_a_source_and_no_other_file(client, demo, tmp_path):
    page = np.zeros((40, 60), dtype=bool)
    page[:10] = True
    tifffile.imwrite(demo / "books/traverses-1891.TIF", page, photometric="miniswhite")
    (tmp_path / "secret.png").write_text("secret")
    (demo / "books/traverses-1891.png").symlink_to(tmp_path / "secret.png")
    key = value(demo, "select check_id from checks where status = 'fail' and kind != 'area'")
    shown = client.get("finding", params={"id": key}).text
    assert re.findall(r'<img src="scan\?.*name=(.*?)"', shown) == ["traverses-1891.TIF"]
    scan = client.get("scan", params={"file": BOOK, "name": "traverses-1891.TIF"})
    assert imagecodecs.png_decode(scan.content)[[0, 39], 0, 0].tolist() == [0, 255]
    for file, name in [
        (BOOK, "traverses-1891.png"),
        (BOOK, "../../secret.png"),
        ("../secret.csv", "secret.png"),
        (BOOK, "traverses-1891.csv"),
    ]:
        assert client.get("scan", params={"file": file, "name": name}).status_code == 400
    assert client.get("static/%2e%2e/door.py").status_code == 404
    assert client.get("download", params={"name": "../x.csv"}).status_code == 400


def test_the_findings_come_worst_first_and_can_be_filtered(client):
    def titles(**wanted):
        return re.findall(r"<b>(.*?)</b>", client.get("findings", params=wanted).text)

    assert [title.partition(":")[2] for title in titles()] == [" Zug 2", " 12/3", "", " EPSG:31466"]
    assert titles(kind="rejected") == ["Rejected row"]
    assert titles(district="Neudorf") == titles()[-1:]
    assert titles(text="zug") == titles(shown=1) == titles()[:1]


def test_the_report_of_one_district_downloads_in_the_language_of_the_page(client):
    wanted = {"name": "report.pdf", "district": "Neudorf", "language": "de"}
    pdf = pypdf.PdfReader(io.BytesIO(client.get("download", params=wanted).content))
    text = "".join(page.extract_text() for page in pdf.pages)
    assert "Gemarkung Neudorf" in text
    assert "Zug 2" not in text


def test_the_map_gives_only_what_is_in_view_and_a_crowd_as_cells(serve, write, tmp_path):
    rows = (f"{x}.{y},{500_000 + x},{5_700_000 + y}\n" for x in range(100) for y in range(100))
    write("list.csv", "point,easting,northing\n" + "".join(rows))
    write("festpunkt.toml", job('files = "list.csv"\nsystem = "EPSG:25832"'))
    api.run(tmp_path, direct=True)
    with httpx.Client(base_url=serve(tmp_path), trust_env=False, timeout=60) as client:

        def view(size):
            corners = {"west": 500_000, "south": 5_700_000, "pixel_m": size / 70}
            corners |= {"east": 500_000 + size, "north": 5_700_000 + size}
            return client.get("map", params=corners).json()

        assert client.get("extent").json() == [500_000, 5_700_000, 500_099, 5_700_099]
        assert (len(view(9.5)["points"]), view(9.5)["cells"]) == (100, [])
        assert (view(100)["points"], len(view(100)["cells"])) == ([], 100)


def test_an_edit_by_hand_shows_at_once_and_a_broken_file_is_not_overwritten(client, demo):
    key = value(demo, "select check_id from checks where status = 'fail' and kind = 'area'")
    (demo / "decisions.toml").write_text("[[decision]\n")
    accept = {"action": "accept", "check_ids": [key], "name": "N", "reason": "R"}
    assert "decisions.toml" in client.post("decide", json=accept).text
    assert (demo / "decisions.toml").read_text() == "[[decision]\n"
    (demo / "decisions.toml").write_text("# mended\n")
    assert client.post("decide", json=accept).status_code == 200
    assert (demo / "decisions.toml").read_text().startswith("# mended\n\n[[decision]]")
    assert "Out of date" in client.get("overview").text
    assert "Run again" in client.get("download", params={"name": "report.html"}).text


@pytest.mark.parametrize("language", ["en", "de"])
def test_a_store_of_format_1_can_be_reviewed(serve, format_1, language):
    with httpx.Client(
        base_url=serve(format_1), params={"language": language}, trust_env=False
    ) as own:
        keys = re.findall(r'data-finding="(.*?)"', own.get("findings").text)
        answers = [own.get("finding", params={"id": key}) for key in keys]
        answers += [own.get(path) for path in ("overview", "changes", "decisions", "extent")]
    assert keys
    assert [answer.text for answer in answers if answer.status_code != 200] == []


def test_each_word_of_the_page_has_a_text_and_each_text_is_used():
    roots = Path(publish.__file__).parent / "review", Path(publish.__file__).parents[1] / "review"
    source = "".join(p.read_text("utf-8") for root in roots for p in root.glob("*.[hp][ty]*"))
    worded = {code.removeprefix("review.") for code in texts() if code.startswith("review.")}
    asked = set(re.findall(r'\b(?:t\(|term\("review", )"(\w+)"\)', source))
    assert asked <= worded
    assert [w for w in worded - asked if f'"{w.removeprefix("do_")}"' not in source] == []


SQUARE = "1,500000,5700000\n2,500100,5700000\n3,500050,5700010\n4,500000,5700100\n"


def test_a_finding_on_a_point_of_another_district_opens_with_that_point(serve, write, tmp_path):
    write("Au.csv", f"point,easting,northing\n{SQUARE}")
    write("Berg.csv", "point,easting,northing\n7,500030,5700000\n")
    write("lines.csv", "line_start,line_end,target,along,offset\n1,2,Berg:7,35,0\n1,2,2,100.04,\n")
    districts = {"Au.csv": "Au", "Berg.csv": "Berg", "lines.csv": "Au"}
    entries = (f'files="{f}"\nsystem="EPSG:25832"\ndistrict="{d}"' for f, d in districts.items())
    write("festpunkt.toml", job(*entries))
    api.run(tmp_path, direct=True)
    key = value(tmp_path, "select check_id from checks where kind = 'determined_twice'")
    with httpx.Client(base_url=serve(tmp_path), trust_env=False, timeout=60) as client:
        assert "Point 7 of Berg" in client.get("finding", params={"id": key}).text


def test_a_finding_on_a_point_that_only_the_control_file_has_opens(serve, write, tmp_path):
    write("control.csv", f"point,easting,northing\n{SQUARE}3,500050,5700015\n")
    write("book.csv", "station,target,direction,distance\n1,2,0,\n1,3,387.4334,\n1,9,50,20\n")
    entry = 'files="book.csv"\nsystem="EPSG:25832"\ncontrol="control.csv"\nangle_unit="gon"'
    write("festpunkt.toml", job(entry))
    api.run(tmp_path, direct=True)
    key = value(tmp_path, "select check_id from checks where kind = 'duplicate_point'")
    with httpx.Client(base_url=serve(tmp_path), trust_env=False, timeout=60) as client:
        assert "3,500050,5700015" in client.get("finding", params={"id": key}).text


def test_a_change_of_height_shows_beside_a_small_shift(serve, write, tmp_path):
    write("festpunkt.toml", job('files = "list.csv"\nsystem = "EPSG:25832"'))
    for row in ("1,500000.000,5700000,80.000", "1,500000.001,5700000,78.500"):
        write("list.csv", f"point,easting,northing,height\n{row}\n")
        api.run(tmp_path, direct=True)
    with httpx.Client(base_url=serve(tmp_path), trust_env=False, timeout=60) as client:
        shown = client.get("changes").text
    assert re.findall(r'<td class="number">(.*?)</td>', shown) == ["0.001", "-1.500"]


def test_no_report_downloads_once_a_source_has_changed(client, demo):
    (demo / BOOK).write_bytes((demo / BOOK).read_bytes() + b"\n")
    refused = client.get("download", params={"name": "report.html"})
    assert f"Changed since the latest run: {BOOK}." in refused.text
