"""Any input gives records or a clear refusal."""

import gzip
import random

import pytest

from pipelines import api
from pipelines.errors import FestpunktError
from pipelines.readers import SourceFile
from schemas.job import Settings
from schemas.shipped import CONFIG
from tests import samples
from tests.pipelines.readers.tables import read_counted

DEMO = CONFIG / "demo"
SEEDS = {name: text.encode() for name, text in samples.INSTRUMENTS.items()} | {
    "nas": samples.NAS.encode(),
    "gama": samples.gama(
        '<point id="a" x="1" y="2" fix="xy"/><obs from="a"><distance to="b" '
        'val="5"/><cov-mat dim="1" band="0">4</cov-mat></obs>'
    ).encode(),
    "level": b"point,back,fore,distance\nA,1.5,,\n1,1.2,0.7,40\nB,,1.9,35\n",
    **{
        name: (DEMO / name).read_bytes()[:700]
        for name in (
            "lists/soldner-1891.txt",
            "lists/gauss-krueger-1954.csv",
            "books/traverses-1891.csv",
            "books/lines-1891.csv",
            "parcels/flurbuch.csv",
            "parcels/soil.csv",
        )
    },
}
PIECES = [
    b"",
    b"\n",
    b'"',
    b";",
    b",",
    b" ",
    b"-",
    b".",
    b"0",
    b"9" * 400,
    b"\x00",
    b"\xff",
    b"e999",
    b"|",
    b"=",
    b"<",
    b"\t",
    "²٣".encode(),
]


def mutated(rng, data):
    for _ in range(rng.randint(1, 5)):
        at, other = rng.randrange(len(data) + 1), rng.randrange(len(data) + 1)
        piece = rng.choice([*PIECES, data[other : other + 30]])
        data = data[:at] + piece + data[at + rng.choice([0, len(piece), 1, 25]) :]
    return data


@pytest.mark.parametrize("name", SEEDS)
def test_fuzzed_files(write, name):
    rng, outcomes = random.Random(name), set()
    for _ in range(150):
        path = write("fuzzed", mutated(rng, SEEDS[name]))
        try:
            read_counted(
                SourceFile("fuzzed", path, Settings(angle_unit="dms" if "trav" in name else "gon"))
            )
        except FestpunktError as error:
            outcomes.add(str(error)[:6])
        else:
            outcomes.add("read")
    assert outcomes <= {"read", "fuzzed"}
    assert "read" in outcomes


@pytest.mark.parametrize(
    ("content", "reason"),
    [
        (b"", "empty"),
        (b" \n\n", "empty"),
        (b"point,easting,northing\n", "no records"),
        (b"a" * 3_000_000, "longer than"),
        (gzip.compress(b"\n" * 120_000_000, 6), "implausible size"),
        (gzip.compress(b"point,easting,northing\n1,2,3\n")[:-9], "cannot be read"),
        (b"<AX_Bestandsdatenauszug>" + b"<a>" * 5000, "nested|broken"),
        (b'<!DOCTYPE a [<!ENTITY e SYSTEM "secret.txt">]><gama-local>&e;</gama-local>', "entities"),
        (b"<AX_NutzerbezogeneBestandsdatenaktualisierung_NBA/>", "difference file"),
        (b"PK\x03\x04 broken", "no readable"),
        (bytes(range(256)), "not supported"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals(write, content, reason):
    with pytest.raises(FestpunktError, match=reason):
        api.read(write("file", content))
