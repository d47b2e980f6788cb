"""No name on a map lies on a line, a mark or another name.

The boxes of the names are those that Chromium measures, and GEOS does the geometry.
"""

import re
from itertools import combinations
from xml.etree import ElementTree

import numpy as np
import pytest
import shapely

from pipelines.publish.report.drawing import Drawing

MEASURE = """maps => maps.map(map => ({
    names: [...map.querySelectorAll('text')].map(name => {
        const box = name.getBBox();
        return [name.textContent, box.x, box.y, box.x + box.width, box.y + box.height];
    }),
    dots: [...map.querySelectorAll('path, circle, ellipse')].flatMap(shape => {
        const toMap = map.getCTM().inverse().multiply(shape.getCTM()), dots = [];
        for (let along = 0, length = shape.getTotalLength(); along <= length; along += 1) {
            const dot = shape.getPointAtLength(along).matrixTransform(toMap);
            dots.push([dot.x, dot.y]);
        }
        return dots;
    }),
}))"""


@pytest.fixture(scope="module")
def measure(browser):
    """Give the names of each map in some HTML, and dots along all that is drawn there."""
    page = browser.new_page()

    def measure(markup):
        page.set_content(markup)
        return page.eval_on_selector_all("svg", MEASURE)

    return measure


def collisions(drawn):
    boxes = [(name, shapely.box(*box)) for name, *box in drawn["names"]]
    dots = shapely.multipoints(drawn["dots"])
    covering = [name for name, box in boxes if box.intersects(dots)]
    return covering + [
        (a, b) for (a, one), (b, two) in combinations(boxes, 2) if one.intersects(two)
    ]


def test_the_demo_s_maps_with_its_house(measure, finished_demo):
    maps = measure((finished_demo / "store" / "report.html").read_text("utf-8"))
    assert [collisions(drawn) for drawn in maps] == [[]] * 5
    names = {name for name, *_ in maps[0]["names"]}
    assert names >= {"211", "212", "213", "214", "12/1", "12/2", "12/3 ✗", "17"}


def test_a_crowded_map_names_each_point_or_says_that_it_could_not(measure):
    rng = np.random.default_rng(3)
    places = np.vstack([rng.uniform(0, 900, (70, 2)), rng.normal(450, 12, (40, 2))])
    names = [f"{'WM' * (k % 7 == 0)}{k}" for k in range(len(places))]
    drawing = Drawing(places, "synthetic")
    drawing.path(places[:24].reshape(-1, 2, 2), "#000")
    for name, place in zip(names, places, strict=True):
        drawing.marker(*drawing.on_page(place), "flagged" if name.endswith("1") else "ok")
        drawing.label(place, name)
    for place in places[30:36]:
        drawing.ellipse(place, 50, 20, 30)
    drawing.frame(None, "corner")
    left_out = drawing.letter()
    (drawn,) = measure(drawing.svg())
    assert collisions(drawn) == []
    shown = [name for name, *_ in drawn["names"] if name in names]
    assert sorted(shown + left_out) == sorted(names)
    assert 0 < len(left_out) < 40


def test_the_measure_finds_a_name_on_a_line_and_on_a_name(measure):
    (drawn,) = measure(
        '<svg><path d="M0 15H99"/><text y="20">a</text><text y="60">b</text><text y="63">c</text>'
    )
    assert collisions(drawn) == ["a", ("b", "c")]


def test_a_parcel_s_number_stays_inside_it():
    """The parcel is an L, and a line runs through the place that was offered for its number."""
    ring = np.array([(0, 0), (100, 0), (100, 8), (8, 8), (8, 100), (0, 100), (0, 0)], float)
    drawing = Drawing(ring, "synthetic")
    drawing.path([ring], "#000", fill="#eee")
    drawing.path([[(50, -5), (50, 20)]], "#000")
    drawing.label(np.array([50.0, 7.0]), "12/3", [ring])
    assert drawing.letter() == []
    text = ElementTree.fromstring(re.search("<text.*</text>", drawing.svg())[0])
    x, y = float(text.get("x")), float(text.get("y"))
    box = shapely.box(x - 13, y - 10, x + 13, y + 2)
    assert shapely.Polygon([drawing.on_page(corner) for corner in ring]).contains(box)
    assert abs(x - drawing.on_page((50, 0))[0]) > 13
