"""Describes what users can rely on, by working Festpunkt through its public interface.

tests/fixtures/released-surface.json is this description of release 1.0.0 (commit ebf8130), made
with that commit's checkout as the only entry of PYTHONPATH:

    python tests/released/surface.py tests/fixtures/released-surface.json

released-surface-2.json describes the surface that goes with format 2. A release's file is never
recorded again; a later release gets its own. All inputs here are synthetic.
"""

import contextlib
import csv
import inspect
import io
import json
import re
import shlex
import shutil
import sys
import tempfile
from importlib import import_module
from pathlib import Path
from typing import Annotated

import duckdb
import ezdxf
import pandas as pd
import pyarrow.parquet as pq
import pyogrio
from pydantic import TypeAdapter, ValidationError
from python_calamine import CalamineWorkbook

from pipelines import api
from pipelines.cli import main
from schemas import catalogue, decisions, job

FIXTURES = Path(__file__).parents[1] / "fixtures"
UTM = "EPSG:25832"
LIST, CONTROL = "lists/soldner-1891.txt", "control/utm.csv"
BOOK, NETWORK = "books/traverses-1891.csv", "books/network-1998.csv"
GAUSS_KRUEGER = "lists/gauss-krueger-1954.csv"
CONVERT = f"convert {LIST} --from prussia-33 --to {UTM}"
COMPUTE = f"compute {BOOK} --control {LIST} --system prussia-33 --angle-unit dms"
ADJUST = f"adjust {NETWORK} --control {GAUSS_KRUEGER} --system EPSG:31466"
IDENTIFY = f"identify {LIST} --control {CONTROL} --to {UTM}"


def losses(released, today, path=""):
    """Yield a line for each thing that `released` has and `today` lacks.

    A mapping may gain keys, and a list may grow at its end. The lists called `names` and `accepts`
    have no order. The list called `required` may only shrink.
    """
    key = path.rpartition("/")[2]
    if isinstance(released, dict) and isinstance(today, dict):
        for name, inner in released.items():
            if name in today:
                yield from losses(inner, today[name], f"{path}/{name}")
            else:
                yield f"{path}/{name} is gone"
    elif key == "required":
        yield from (f"{path} has gained {name}" for name in today if name not in released)
    elif key in ("names", "accepts"):
        present = {json.dumps(item) for item in today}
        yield from (f"{path} has lost {x!r}" for x in released if json.dumps(x) not in present)
    elif isinstance(released, list) and isinstance(today, list):
        for place, item in enumerate(released):
            if today[place : place + 1] != [item]:
                yield f"{path} has {today[place : place + 1]} in the place of {item!r}"
                break
    elif released != today:
        yield f"{path} was {released!r} and is {today!r}"


def command(line):
    """Return the exit status and the standard output of a command line."""
    out, err = (io.TextIOWrapper(io.BytesIO(), encoding="utf-8") for _ in range(2))
    status = None
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        try:
            main(shlex.split(line))
        except SystemExit as stop:
            status = stop.code or 0
    printed, said = (stream.detach().getvalue().decode() for stream in (out, err))
    # A crash and an unknown flag also end with status 2, and must not pass for a refusal.
    assert "Festpunkt failed" not in said, f"{line}: {said}"
    assert "No such" not in said or "No such file" in said, f"{line}: {said}"
    return status, printed


def output(line):
    status, printed = command(line)
    assert status in (0, 1), f"{line}: status {status}"
    return printed


def prepare(folder):
    """Run the example archive in `folder` twice, the second time with a corrected side."""
    shutil.copytree(FIXTURES / "format-1", folder, ignore=shutil.ignore_patterns("store"))
    api.run(folder, direct=True)
    (folder / "decisions.toml").write_text(
        f'[[decision]]\naction = "correct"\nfile = "{BOOK}"\nline = 26\nwas = "132,66"\n'
        'now = "152,66"\nname = "Test office"\ndate = 2026-01-05\nreason = "Synthetic"\n'
    )
    api.run(folder, direct=True)
    for name in ("systems.toml", "rules.toml"):
        shutil.copy(FIXTURES / "format-1-history" / name, folder / f"own-{name}")
    return folder


def _help_entries(text, heading):
    """Return the name column and the description of each entry under a heading of --help."""
    block = re.search(rf"^{heading}:\n((?:  .*\n)+)", text, re.MULTILINE)
    entries = re.split(r"^  (?=\S)", block[1], flags=re.MULTILINE)[1:] if block else []
    parts = (re.split(r"  +|\n", entry, maxsplit=1) for entry in entries)
    return [(head, " ".join(rest.split())) for head, rest in parts]


def _parameter(head, description):
    found = {}
    if default := re.search(r"\[default: ([^;\]]*)", description):
        found["default"] = default[1]
    if choices := re.search(r"[\[<]([a-z]+(?:\|[a-z]+)+)[\]>]", head):
        found["accepts"] = choices[1].split("|")
    return found


def _usage(name):
    text = output(f"{name} --help")
    arguments, options = _help_entries(text, "Arguments"), _help_entries(text, "Options")
    required = [f"argument {k}" for k, e in enumerate(arguments, 1) if "required]" in e[1]]
    found = {f"argument {k}": _parameter(*entry) for k, entry in enumerate(arguments, 1)}
    for head, description in options:
        flags = re.findall(r"(?<![\w-])--?[a-z][\w-]*", head)
        takes_value = not head.endswith(flags[-1])
        found |= dict.fromkeys(flags, {"takes_value": takes_value} | _parameter(head, description))
        required += flags[:1] * ("required]" in description)
    return found | {"required": required}


def commands():
    names = [name for name, _ in _help_entries(output("--help"), "Commands")]
    return {"festpunkt": _usage("")} | {name: _usage(name) for name in names}


_MODELS = {
    "festpunkt.toml": job.Job,
    "[[source]]": job.Source,
    "datum_step": job.HelmertSet,
    "decisions.toml": decisions.Decisions,
    "[[decision]]": decisions.Decision,
    "systems.toml": catalogue.SystemEntry,
    "systems.toml, zones": catalogue.ZonedEntry,
    "rules.toml": catalogue.Rule,
    "rules.toml, limit": catalogue.Limit,
    "rules.toml, terms": catalogue.Terms,
}
_TRIALS = (True, -1, 0, 0.5, 20, "text", ["a", "b"], [1, 2], [0.5, 1, 2])


def _choices(schema):
    """Yield the values that a JSON schema lists for one field."""
    yield from schema.get("enum", ())
    for option in (*schema.get("anyOf", ()), *schema.get("$defs", {}).values()):
        yield from _choices(option)


def _field(field):
    adapter = TypeAdapter(Annotated[field.annotation, *field.metadata, None])
    accepted = []
    for value in (*_choices(adapter.json_schema()), *_TRIALS):
        with contextlib.suppress(ValidationError):
            adapter.validate_json(json.dumps(value), strict=True)
            accepted += [value] * (json.dumps(value) not in map(json.dumps, accepted))
    if field.is_required():
        return {"accepts": accepted}
    default = field.get_default(call_default_factory=True)
    return {"default": json.loads(json.dumps(default, default=str)), "accepts": accepted}


def _key(name, field):
    """In this description, `required` lists the keys without a default."""
    return "the key required" if name == "required" else field.alias or name


def settings():
    """Each key with its default, and which of its choices and of some trial values it accepts."""
    return {
        place: {_key(name, field): _field(field) for name, field in model.model_fields.items()}
        | {"required": [name for name, f in model.model_fields.items() if f.is_required()]}
        for place, model in _MODELS.items()
    }


def _one_point(easting, northing):
    return pd.DataFrame({"point": ["1"], "easting": [easting], "northing": [northing]})


def systems():
    """The latitude and longitude of one point of each system, on its own datum, to 0.1 m."""
    datums = {"gk-pd83": "EPSG:4746", "gk-rd83": "EPSG:4745", "gk-4283": "EPSG:4178"}
    found = {}
    for name in (line.split()[0] for line in output("systems").splitlines()[2:]):
        place = (4_450_000, 5_650_000) if name.startswith("gk-") else (1000, 2000)
        if name == "local":  # converts through identical points alone
            found[name] = f"{len(api.read(_one_point(*place), system=name).points)} point is read"
        else:
            point = api.convert(_one_point(*place), name, datums.get(name, "EPSG:4314")).points
            found[name] = f"{point.latitude[0]:.6f} {point.longitude[0]:.6f}"
    return found


_RULES = """prussia-1881-1 prussia-1881-2 prussia-1881-3 prussia-1931-1 prussia-1931-2
    prussia-1931-3 bw-1 bw-2 nrw saxony-1915 wuerttemberg-1895-1 wuerttemberg-1895-2
    wuerttemberg-1895-3 gross-error"""


def rules():
    """The kinds of check for which each rule gives a limit on the example's books."""
    found = {}
    for name in _RULES.split():
        checks = api.compute([BOOK, "books/lines-1891.csv"], control=LIST, rules=name).checks
        limited = checks[(checks.rule == name) & checks.limit.notna()]
        found[name] = {"names": sorted(set(limited.kind))}
    return found


_LENGTH_UNITS = """m legal-metre foot us-foot prussian-rute prussian-decimal-fuss prussian-fuss
    mecklenburg-rute bavarian-rute baden-rute hessian-klafter vienna-klafter"""
_AREA_UNITS = "m2 a ha prussian-morgen mecklenburg-morgen bavarian-tagwerk vienna-joch square-foot"


def units():
    """What 1000 of each unit are read as, in metres or square metres."""
    register = pd.DataFrame({"parcel": ["1"], "boundary": ["1 2 3"], "area": [1000]})
    lengths = {
        unit: api.read(_one_point(1000, 2000), length_unit=unit).points.easting[0]
        for unit in _LENGTH_UNITS.split()
    }
    areas = {
        unit: api.read(register, area_unit=unit)["parcels"].official_area_m2[0]
        for unit in _AREA_UNITS.split()
    }
    return {unit: f"{size:.4f}" for unit, size in (lengths | areas).items()}


def views():
    columns = api.sql(
        "select if(table_schema = 'main', '', 'history.') || table_name as name, "
        "list(column_name || ' ' || data_type order by ordinal_position) as columns "
        "from information_schema.columns where table_schema in ('main', 'history') "
        "group by all order by name"
    )
    # Reading a view shows that its files bind, which the catalogue alone does not.
    api.sql(" union all ".join(f"select count(v) from {name} v" for name in columns["name"]))
    return {name: list(listed) for name, listed in columns.values}


def _shape(value):
    """Return the keys of a JSON value with the type of each. A table gives its columns."""
    if isinstance(value, dict):
        return {key: _shape(inner) for key, inner in value.items()}
    if isinstance(value, list):
        rows = [row for row in value if isinstance(row, dict)]
        return {"names": list(rows[0])} if rows else {"names": []}
    return {str: "text", bool: "flag", int: "number", float: "number"}.get(type(value), "other")


def summaries():
    return {
        "summary.json": _shape(json.loads(Path("store/summary.json").read_bytes())),
        "api.run": _shape(api.run(direct=True)),
    }


def json_output():
    lines = [
        *(f"read {name} --json" for name in (LIST, NETWORK, "parcels/flurbuch.csv")),
        f"{CONVERT} --json",
        f"{CONVERT} --control {CONTROL} --factors --json",
        f"{IDENTIFY} --json",
        f"{COMPUTE} --rules prussia-1881-2 --json",
        f"{ADJUST} --json",
        "diff --json",
        "sql 'from yields' --format json",
    ]
    return {line: _shape(json.loads(output(line))) for line in lines}


def python_results():
    results = {
        "read": api.read(LIST),
        "convert": api.convert(LIST, "prussia-33", UTM),
        "convert with control": api.convert(LIST, "prussia-33", UTM, control=CONTROL),
        "convert with factors": api.convert(LIST, "prussia-33", UTM, factors=True),
        "compute": api.compute(BOOK, control=LIST, rules="our-office", rules_file="own-rules.toml"),
        "adjust": api.adjust([NETWORK], control=GAUSS_KRUEGER, system="EPSG:31466"),
    }
    found = {
        name: {"names": list(tables), "summary": _shape(tables.summary)}
        | {"points": list(tables.points.columns)}
        for name, tables in results.items()
    }
    candidates = api.identify(LIST, CONTROL, UTM)
    return found | {
        "identify": {"columns": list(candidates.columns), "attrs": _shape(candidates.attrs)},
        "columns": {name: list(table.columns) for name, table in results["compute"].items()},
    }


def _heading(text):
    first = text.removeprefix("\ufeff").splitlines()[0]
    return next(csv.reader([first], delimiter=";" if ";" in first else ","))


def contents(path):
    """Return the columns of each table of an export, or the layers of a drawing."""
    if path.suffix == ".csv":
        return _heading(path.read_text(encoding="utf-8"))
    if path.suffix in (".parquet", ".geoparquet"):
        schema = pq.read_schema(path)
        columns = [f"{field.name} {field.type}" for field in schema if field.name != "geometry"]
        return {"columns": columns, "geometry": b"geo" in (schema.metadata or {})}
    if path.suffix == ".gpkg":
        layers = (name for name, _ in pyogrio.list_layers(path))
        return {name: list(pyogrio.read_info(path, layer=name)["fields"]) for name in layers}
    if path.suffix == ".xlsx":
        book = CalamineWorkbook.from_filelike(io.BytesIO(path.read_bytes()))
        return {name: book.get_sheet_by_name(name).to_python()[0] for name in book.sheet_names}
    if path.suffix == ".dxf":
        entities = ezdxf.readfile(path).modelspace()
        return {"names": sorted({f"{e.dxftype()} on {e.dxf.layer}" for e in entities})}
    with duckdb.connect(path, read_only=True) as connection:
        tables = (name for (name,) in connection.sql("show tables").fetchall())
        return {name: connection.table(name).columns for name in tables}


def exports():
    endings = (".csv", ".parquet", ".geoparquet", ".gpkg", ".dxf", ".xlsx", ".duckdb")
    lines = [
        *(f"export out{ending}" for ending in endings),
        "export --german out.csv",
        "export --german out.xlsx",
        "export --table parcels --include-flagged --run 1 out.csv",
        "export --table checks --german out.csv",
        *(f"{CONVERT} -o out{ending}" for ending in endings),
    ]
    found = {}
    for line in lines:
        output(line)
        path = Path(line.split()[-1])
        found[line] = contents(path)
        path.unlink()
    control = f"--control {CONTROL}"
    flags = ("", control, "--factors", f"{control} --factors", f"{control} --factors --german")
    printing = (f"{CONVERT} {flag}".strip() for flag in flags)
    return found | {line: _heading(output(line)) for line in printing}


def _signature(function):
    parameters = inspect.signature(function).parameters.values()
    named = [p for p in parameters if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
    found = {
        "positional": [p.name for p in named if p.kind != p.KEYWORD_ONLY],
        "names": [p.name for p in named if p.kind == p.KEYWORD_ONLY]
        + ["*" if p.kind == p.VAR_POSITIONAL else "**" for p in parameters if p not in named],
        "defaults": {p.name: repr(p.default) for p in named if p.default is not p.empty},
    }
    required = [p.name for p in named if p.default is p.empty]
    return {key: value for key, value in found.items() if value} | {"required": required}


def _member(member):
    if inspect.isfunction(member) or inspect.ismethod(member):
        return _signature(member)
    if not inspect.isclass(member):
        return {}
    own = (base for base in member.__mro__ if base.__module__ != "builtins")
    names = sorted({name for base in own for name in vars(base) if not name.startswith("_")})
    found = {name: _member(getattr(member, name)) for name in names}
    return found if issubclass(member, dict | Exception) else {"()": _signature(member)} | found


def _module(name):
    module = import_module(name)
    names = getattr(module, "__all__", None) or [
        key
        for key, value in vars(module).items()
        if not key.startswith("_")
        and (
            getattr(value, "__module__", None) == name or (key.isupper() and _assigns(module, key))
        )
    ]
    return {key: _member(getattr(module, key)) for key in names}


def _assigns(module, constant):
    return re.search(rf"^{constant}\b", inspect.getsource(module), re.MULTILINE)


def signatures():
    """`pipelines.api`, and the modules of geodcore that docs/python.md names."""
    modules = """ellipsoid meridian geodesic projections reductions series.hristow series.lehmann
        series.schreiber ellipses sheets"""
    names = ["pipelines.api", *(f"geodcore.{name}" for name in modules.split())]
    return {name: _module(name) for name in names}


def exit_statuses():
    lines = [
        "--version",
        f"read {GAUSS_KRUEGER} --system EPSG:31466 --axis-order east-north --set decimal=,",
        f"read {NETWORK} --angle-unit gon --systems own-systems.toml --debug",
        f"read {LIST}",
        "read missing.csv",
        f"read {LIST} --set no_setting=1",
        f"convert {GAUSS_KRUEGER} --from EPSG:31466 --to {UTM} --output out.csv",
        f"convert {LIST} --from musterstadt --systems own-systems.toml --to {UTM}",
        f"convert {LIST} --from nowhere --to {UTM}",
        f"{CONVERT} -o {LIST}",
        f"compute books/lines-1891.csv {BOOK} --control {LIST} --rules prussia-1881-2",
        f"{COMPUTE} --rules our-office --rules-file own-rules.toml",
        f"{COMPUTE} --rules no-rule",
        f"compute {LIST}",
        f"{ADJUST} --snoop --set direction_sigma_mgon=2",
        f"{ADJUST} --set direction_sigma_mgon=0.1 --set centring_sigma_mm=0",
        "systems musterstadt --systems own-systems.toml",
        "systems EPSG:25832",
        "systems no-such-system",
        "init lists",
        "init .",
        "demo example --direct",
        "prune example --keep 1",
        "prune example --keep 0",
        "run . --direct --workers 1",
        "run missing --direct",
        "run --direct --dask local",
        "schedule missing --cron '0 2 * * *' --timezone Europe/Berlin",
        "sql 'from points' --dir . --run 1 --format csv",
        "sql 'from nowhere'",
        "explain 18 --dir . --district Altdorf --run 1",
        "explain nobody",
        "diff 1 2 --dir .",
        "diff 1 9",
        "verify .",
        "verify missing",
        "export out.html --dir . --language de",
        "export out.unknown",
    ]
    return {line: command(line)[0] for line in lines}


SECTIONS = {
    section.__name__: section
    for section in (
        commands,
        settings,
        systems,
        rules,
        units,
        views,
        summaries,
        json_output,
        python_results,
        exports,
        signatures,
        exit_statuses,
    )
}
"""Each describes one part of the surface, when called in a folder that `prepare` has made."""


def _readable(value, indent=""):
    """Return JSON with each short value on one line, and each list filled into lines."""
    text, inner = json.dumps(value, ensure_ascii=False), indent + "  "
    if len(indent + text) <= 90 or not isinstance(value, dict | list):
        return text
    if isinstance(value, dict):
        lines = [f"{inner}{json.dumps(key)}: {_readable(v, inner)}" for key, v in value.items()]
        return "{\n" + ",\n".join(lines) + f"\n{indent}}}"
    lines = []
    for item in (json.dumps(item, ensure_ascii=False) for item in value):
        if lines and len(lines[-1] + item) < 97:
            lines[-1] += f", {item}"
        else:
            lines.append(inner + item)
    return "[\n" + ",\n".join(lines) + f"\n{indent}]"


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(prepare(Path(scratch) / "a")):
        surface = {name: section() for name, section in SECTIONS.items()}
    Path(sys.argv[1]).write_text(_readable(surface) + "\n", encoding="utf-8", newline="\n")
