"""Records come back from Parquet as they went in."""

from dataclasses import asdict, dataclass, field
from typing import Literal, NamedTuple

import numpy as np
import pyarrow.parquet as pq
import pytest

from geodcore.arrays import Bools, Floats
from schemas.message import Message
from schemas.records import RecordTable


class Inner(NamedTuple):
    unit: str | float
    problem: Message | None


@dataclass
class Outer:
    name: str
    count: int | None = None
    place: complex | None = None
    side: Literal["left", "right"] | None = None
    inner: Inner | None = None
    rings: list[list[str]] = field(default_factory=list)
    by_role: dict[str, Inner] = field(default_factory=dict)
    blocks: list[tuple[list[int], Floats]] = field(default_factory=list)
    marks: Bools | None = None
    size: float = float("nan")


def test_every_kind_of_field_survives_in_any_row_group(tmp_path):
    full = Outer(
        "007",
        0,
        5700000.123456789 - 0.1j,
        "left",
        Inner("1.5", Message("did_you_mean", word="x")),
        [["1", "2"], []],
        {"distance": Inner(3.76624, None)},
        [([4, 5], np.array([[1.0, 0.5], [0.5, np.nan]]))],
        np.array([True, False]),
        0.1,
    )
    records, table = [Outer(""), full, Outer("x"), full, full], RecordTable("outer", Outer)
    pq.write_table(table.from_records(records), tmp_path / "t.parquet", row_group_size=3)
    back = table.to_records([pq.read_table(tmp_path / "t.parquet")[1:]])
    np.testing.assert_equal([asdict(r) for r in back], [asdict(r) for r in records[1:]])
    assert (type(back[0].inner), back[0].marks.dtype) == (Inner, bool)


def test_a_type_that_cannot_be_stored_is_named():
    with pytest.raises(TypeError, match="set"):
        RecordTable("sets", NamedTuple("Sets", [("members", set[str])])).from_records([])
