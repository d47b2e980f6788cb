"""Each point once, for the maps and the counts.

The view `current_points` takes seconds for a million entries, and every run writes a report. So
its query is given only the entries that may have a rival.
"""

import numpy as np
import pyarrow as pa

from pipelines.store import current, sql

_NUMBER = "hash(district, point)"
_HAS_RIVAL = f"{_NUMBER} in (from repeated)"
_DRAWN = "district, section, point, easting, northing, status, line"
_CLASSES = "accuracy_class, trust_class"
_BEST_OF_RIVALS = current.query(f"(from points where {_HAS_RIVAL})")
_TABLES = f"""
create or replace temp table best as select {_DRAWN}, {_CLASSES} from ({_BEST_OF_RIVALS});
create or replace temp view drawn_points as
    select {_DRAWN} from best union all select {_DRAWN} from points where not {_HAS_RIVAL};
create or replace temp table point_counts as
    select status, {_CLASSES}, 1 as members from best union all
    select status, {_CLASSES}, count(*) from (
        select status, {current.classes(is_confirmed="false")} from points where not {_HAS_RIVAL})
    group by all"""


def add_tables(connection: sql.Connection) -> None:
    """Make `drawn_points` with the current places, and `point_counts` by status and class."""
    sql.add_table(connection, "repeated", pa.table({"number": _repeated_numbers(connection)}))
    connection.execute(_TABLES)


def _repeated_numbers(connection: sql.Connection) -> pa.Array:
    """Sorting the hashes takes a fraction of the memory that grouping the names would."""
    hashes = np.asarray(connection.sql(f"select {_NUMBER} as h from points").fetchnumpy()["h"])
    hashes.sort()
    return pa.array(np.unique(hashes[1:][hashes[1:] == hashes[:-1]]), pa.uint64())
