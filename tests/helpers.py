"""Small things that many tests need."""

import numpy as np

from pipelines import api


def close(actual, expected, tolerance):
    """Compare by an absolute tolerance alone. The default rtol would pass 0.5 m on a northing."""
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tolerance, equal_nan=False)


def place(tables, name):
    row = tables.points.set_index("point").loc[name]
    return complex(row.easting, row.northing)


def checks(tables, kind):
    return tables.checks[tables.checks.kind == kind]


def only(frame):
    assert len(frame) == 1, frame
    return frame.iloc[0]


def job(*sources, target="EPSG:25832"):
    """Return a job file. Each source is the text of its settings."""
    return f'target = "{target}"\n' + "".join(f"[[source]]\n{source}\n" for source in sources)


def value(folder, query):
    return api.sql(query, folder).iloc[0, 0]
