"""The review page in headless Chromium, used by clicks and keys alone.

With FESTPUNKT_SCREENSHOTS set to a folder, each step leaves a picture there.
"""

import os
import tomllib
from pathlib import Path

import pytest
from playwright.sync_api import expect

from pipelines import api
from tests.helpers import job

WORDS = {
    "en": ("Show the effect", "Record", "Run again", "Withdraw", "No open finding", "7 moved"),
    "de": (
        *("Wirkung zeigen", "Eintragen", "Neu rechnen", "Zurücknehmen"),
        *("Keine offene Beanstandung", "7 verschoben"),
    ),
}
HOSTILE = "<img src=x onerror=alert(1)>'\""


@pytest.fixture
def visit(browser, serve):
    """Open an archive's page. It must log nothing, raise no dialog, and ask no other server."""
    expect.set_options(timeout=60_000)
    events, context = [], browser.new_context(viewport={"width": 1500, "height": 900})

    def visit(folder, language="en"):
        address, page = serve(folder), context.new_page()
        for kind in ("console", "pageerror", "dialog"):
            page.on(kind, lambda event: events.append(str(event)))
        page.on("request", lambda own: own.url.startswith(address) or events.append(own.url))
        page.goto(f"{address}?language={language}")
        return page

    yield visit
    context.close()
    assert events == []


def settle(page, picture=None):
    expect(page.locator("[aria-busy]")).to_have_count(0)
    expect(page.locator("#problem")).to_be_hidden()
    if picture and (folder := os.environ.get("FESTPUNKT_SCREENSHOTS")):
        page.screenshot(path=Path(folder, f"{picture}.png"))


@pytest.mark.parametrize("language", WORDS)
def test_from_the_demo_to_a_run_with_no_open_finding(visit, demo, language):
    preview, record, run_again, withdraw, none_open, moved = WORDS[language]
    page = visit(demo, language)

    def decide(action, reason):
        page.click(f"[name=action][value={action}]")
        page.fill("[name=reason]", reason)
        page.get_by_role("button", name=record).click()
        expect(page.locator("#detail .decision")).to_contain_text(reason)

    def next_finding(text):
        page.click("[data-step='1']")
        expect(page.locator("#detail h2").first).to_contain_text(text)

    expect(page.locator(".excerpt .suspect")).to_contain_text("Zug 2;17;18;49 24 50;132,66")
    expect(page.locator("#changes [name=now]")).to_have_value("152,66")
    page.fill("#name", "A. Name")
    settle(page, f"{language}-1-finding")
    page.get_by_role("button", name=preview).click()
    expect(page.locator("#effect table").last.locator(".pass")).to_have_count(1)
    assert not (demo / "decisions.toml").exists()
    settle(page, f"{language}-2-effect")
    decide("correct", "The sketch shows seven tapes.")

    next_finding("12/3")
    settle(page, f"{language}-3-area")
    decide("exclude", "A wrong click.")
    page.get_by_role("button", name=withdraw).click()
    expect(page.locator("#detail .decision")).to_have_count(0)
    decide("accept", "The register stands.")
    next_finding("")
    expect(page.locator(".cause")).to_contain_text("soldner-1891.txt")
    decide("exclude", "The figure is blotted.")
    settle(page, f"{language}-4-rejected")
    next_finding("EPSG:31466")
    decide("accept", "The title page names it.")

    page.get_by_role("button", name=run_again).click()
    expect(page.locator("#detail")).to_contain_text(moved)
    expect(page.locator("#findings")).to_contain_text(none_open)
    page.fill("#search input", "212")
    page.click("#search button >> nth=0")
    expect(page.locator("#explanation h3").first).to_contain_text("212")
    settle(page, f"{language}-5-done")
    with page.expect_download() as download:
        page.click("#download button")
    assert "The sketch shows seven tapes." in download.value.path().read_text("utf-8")
    recorded = tomllib.loads((demo / "decisions.toml").read_text("utf-8"))["decision"]
    assert [own["action"] for own in recorded] == ["correct", "accept", "exclude", "accept"]
    assert api.run(demo, direct=True)["verdict"] == "incomplete"


def test_keys_lead_through_the_findings_and_the_map_pans_zooms_and_explains(visit, demo):
    page = visit(demo)
    for key, title in ("", "Zug 2"), ("j", "12/3"), ("ArrowDown", "Rejected"), ("k", "12/3"):
        page.keyboard.press(key or "Shift")
        expect(page.locator("#detail h2").first).to_contain_text(title)
    page.fill("#search input", "Altdorf:12/3")
    page.keyboard.press("Enter")
    expect(page.locator("#explanation h3")).to_contain_text("Parcel 12/3")
    page.fill("#search input", "18")
    page.keyboard.press("Enter")
    expect(page.locator("#explanation h3")).to_contain_text("Point 18")
    page.locator("#explanation").evaluate("own => own.firstElementChild.textContent = 'old'")
    box = page.locator("canvas").bounding_box()
    x, y = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2
    page.mouse.move(x, y)
    page.mouse.down()
    page.mouse.move(x + 80, y - 50)
    page.mouse.up()
    page.mouse.wheel(0, 100)  # about the pointer, so the point stays under it
    settle(page)
    page.mouse.click(x + 80, y - 50)
    expect(page.locator("#explanation h3")).to_contain_text("Point 18 of Altdorf: flagged")


def test_the_first_run_starts_from_the_page_and_users_text_stays_text(visit, write, tmp_path):
    name = '"' + HOSTILE.replace('"', '""') + '"'
    rows = (f"{name},500000,5700000", f"{name},500001,5700000", f"2,{name},5700000")
    write("list.csv", "point,easting,northing\n" + "\n".join(rows) + "\n")
    write("festpunkt.toml", job('files = "list.csv"\nsystem = "EPSG:25832"\ndistrict = "<b>A"'))
    page = visit(tmp_path)
    page.get_by_role("button", name="Run", exact=True).click()
    expect(page.locator("#detail h2").first).to_contain_text(HOSTILE)
    page.fill("#name", HOSTILE)
    page.click("[name=action][value=accept]")
    page.fill("[name=reason]", HOSTILE)
    page.get_by_role("button", name="Record").click()
    expect(page.locator(".decision")).to_contain_text(HOSTILE)
    page.fill("#search input", HOSTILE)
    page.keyboard.press("Enter")
    expect(page.locator("#explanation")).to_contain_text(HOSTILE)
    page.click("[data-step='1']")
    expect(page.locator(".excerpt .suspect")).to_contain_text("2,")
    assert page.locator("img").count() == 0
