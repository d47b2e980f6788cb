"""A document as HTML or as PDF. It enters the templates as data, so no text becomes markup."""

import json
from dataclasses import asdict
from functools import cache
from importlib import resources
from typing import Any

import jinja2

from pipelines.errors import FestpunktError
from pipelines.publish.report.elements import Document
from schemas.message import Message


@cache
def templates() -> jinja2.Environment:
    """The filter `kind` tells elements apart, by the name of their class."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("pipelines.publish", ""),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.filters["kind"] = lambda element: type(element).__name__
    return environment


def as_html(document: Document) -> bytes:
    return templates().get_template("report/report.html").render(vars(document)).encode()


def as_pdf(document: Document) -> bytes:
    try:
        import typst
    except ImportError:
        raise FestpunktError(Message("export_needs_typst")) from None
    template = resources.files("pipelines.publish.report").joinpath("report.typ").read_bytes()
    pdf = typst.compile(
        template, sys_inputs={"document": json.dumps(_plain(document))}, ignore_system_fonts=True
    )
    assert isinstance(pdf, bytes), "with no output path, typst returns the one PDF"
    return pdf


def _plain(document: Document) -> dict[str, Any]:
    """The PDF template tells elements apart by `type`, which is the name of the element's class."""
    plain = asdict(document)
    for chapter, plain_chapter in zip(document.chapters, plain["chapters"], strict=True):
        for element, fields in zip(chapter.elements, plain_chapter["elements"], strict=True):
            fields["type"] = type(element).__name__
    return plain
