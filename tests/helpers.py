"""Small things that many tests need."""

import html
import re

import numpy as np
import pandas as pd

from pipelines import api

# Edits that make fixtures/flags/wrong-identical-point-not-inherited sound: point 7 gets its true
# northing, and a second measured line, computed from the true places, checks the first.
MENDED_AND_CHECKED = (
    ("list.csv", "3423.0", "3420.0"),
    ("lines.csv", "", "6,8,104,669.95,79.74\n6,8,101,656.16,44.30\n"),
    ("lines.csv", "", "6,8,103,705.18,60.60\n6,8,102,690.54,23.31\n6,8,8,778.78,\n"),
)


def close(actual, expected, tolerance):
    """Compare by an absolute tolerance alone. The default rtol would pass 0.5 m on a northing."""
    assert np.size(actual), "nothing to compare"
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tolerance, equal_nan=False)


def place(tables, name):
    row = tables.points.set_index("point").loc[name]
    return complex(row.easting, row.northing)


def checks(tables, kind):
    return tables.checks[tables.checks.kind == kind]


def statuses(tables):
    return dict(zip(tables.points.point, tables.points.status, strict=True))


def frame(points):
    """Return pairs of easting and northing as a list whose points are numbered from 0."""
    return pd.DataFrame(points, columns=["easting", "northing"]).rename_axis("point").reset_index()


def words_of(markup):
    """Return the text of some HTML, with single blanks between its words."""
    bare = html.unescape(re.sub(r"<style.*?</style>|<[^>]*>", " ", markup, flags=re.DOTALL))
    return " ".join(bare.split())


def only(rows):
    assert len(rows) == 1, rows
    return rows.iloc[0]


def job(*sources, target="EPSG:25832"):
    """Return a job file. Each source is the text of its settings."""
    return f'target = "{target}"\n' + "".join(f"[[source]]\n{source}\n" for source in sources)


def value(folder, query):
    return api.sql(query, folder).iloc[0, 0]


def decide(folder, *decisions):
    """Write decisions, each given by its own keys, run again, and return the summary."""
    signed = 'name = "Test office"\ndate = 2026-01-05\nreason = "a test"\n'
    text = "".join(f"[[decision]]\n{decision}\n{signed}" for decision in decisions)
    (folder / "decisions.toml").write_text(text)
    return api.run(folder, direct=True)


def accepting(folder, condition="status = 'fail'"):
    """Return a decision for each check that meets the condition."""
    found = api.sql(
        f"select kind, subject, coalesce(value, 0) from checks where {condition}", folder
    )
    return [
        f'action = "accept"\nkind = "{kind}"\nsubject = "{subject}"\nvalue = {size}'
        for kind, subject, size in found.values
    ]


def named(folder, status, table="points"):
    """Return the names of the points or parcels that have a status."""
    return set(
        api.sql(f"select {table[:-1]} from {table} where status = '{status}'", folder).iloc[:, 0]
    )
