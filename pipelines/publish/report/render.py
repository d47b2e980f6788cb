"""A document as HTML or as PDF. It enters the templates as data, so no text becomes markup."""

import json
from dataclasses import asdict
from importlib import resources
from typing import Any

import jinja2

from pipelines.errors import FestpunktError
from pipelines.publish.report.elements import Document
from schemas.message import Message

_TEMPLATES = resources.files("pipelines.publish.report")


def as_html(document: Document) -> bytes:
    environment = jinja2.Environment(
        autoescape=True, trim_blocks=True, lstrip_blocks=True, undefined=jinja2.StrictUndefined
    )
    template = environment.from_string((_TEMPLATES / "report.html").read_text(encoding="utf-8"))
    return template.render(_plain(document)).encode()


def as_pdf(document: Document) -> bytes:
    try:
        import typst
    except ImportError:
        raise FestpunktError(Message("export_needs_typst")) from None
    template = (_TEMPLATES / "report.typ").read_bytes()
    pdf = typst.compile(
        template, sys_inputs={"document": json.dumps(_plain(document))}, ignore_system_fonts=True
    )
    assert isinstance(pdf, bytes), "with no output path, typst returns the one PDF"
    return pdf


def _plain(document: Document) -> dict[str, Any]:
    """The templates tell elements apart by `type`, which is the name of the element's class."""
    plain = asdict(document)
    for chapter, plain_chapter in zip(document.chapters, plain["chapters"], strict=True):
        for element, fields in zip(chapter.elements, plain_chapter["elements"], strict=True):
            fields["type"] = type(element).__name__
    return plain
