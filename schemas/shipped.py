"""The data that comes with Festpunkt: catalogues, message texts, the grid and the demo."""

import tomllib
from functools import cache
from pathlib import Path
from typing import Any

_ROOT = Path(__file__).parents[1]
CONFIG = (
    _ROOT / "config" if (_ROOT / "config" / "messages").is_dir() else _ROOT / "festpunkt/config"
)
"""The checkout's folder `config`, or its copy in an installation.

It is found by its path and never imported, because many users have a config.py of their own.
"""


@cache
def shipped(name: str) -> dict[str, Any]:
    """Return a TOML file of `config`, named without its ending."""
    return tomllib.loads((CONFIG / f"{name}.toml").read_text(encoding="utf-8"))
