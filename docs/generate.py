"""Writes the pages that follow from declarations. Run it with `make docs`."""

import json
from pathlib import Path

from pydantic import BaseModel

from pipelines.store.sql import SQL_TYPES
from schemas.job import Job, Source
from schemas.tables import CURRENT_POINTS, RUNS, TABLES


def data_dictionary() -> str:
    lines = [
        "# Data dictionary",
        "",
        "Generated from `schemas/tables.py` by `make docs`. Each table is an SQL view. The view",
        "`yields` sums `area_m2` and `yield_index` of `valuations`"
        " by district, section, parcel and land use.",
    ]
    for table in (RUNS, *TABLES.values(), CURRENT_POINTS):
        lines += ["", f"## {table.name}", "", f"One row for each {table.row}.", ""]
        lines += ["| Column | Type | Meaning |", "|---|---|---|"]
        lines += [
            f"| `{n}` | {SQL_TYPES[kind]} | {text} |" for n, (kind, text) in table.columns.items()
        ]
    return "\n".join(lines) + "\n"


def _keys(model: type[BaseModel]) -> list[str]:
    rows = ["| Key | Default | Meaning |", "|---|---|---|"]
    for name, field in model.model_fields.items():
        if field.description:
            is_unset = field.is_required() or field.default is None
            default = "" if is_unset else f"`{json.dumps(field.default)}`"
            rows.append(f"| `{name}` | {default} | {field.description} |")
    return rows


def settings() -> str:
    lines = [
        "# Settings",
        "",
        "Generated from `schemas/job.py` by `make docs`. An unknown key is an error.",
        "",
        "## At the top of festpunkt.toml",
        "",
        *_keys(Job),
        "",
        "## In each [[source]]",
        "",
        "`files` is a path, a folder or a pattern such as `lists/**/*.csv`, or a list of them. The",
        "single-file commands take every other key but `required` as `--set KEY=VALUE`, and Python",
        "as a keyword.",
        "",
        *_keys(Source),
    ]
    return "\n".join(lines) + "\n"


PAGES = {"data-dictionary.md": data_dictionary, "settings.md": settings}

if __name__ == "__main__":
    for page, text in PAGES.items():
        Path(__file__).with_name(page).write_text(text(), encoding="utf-8", newline="\n")
