"""ODS, after OpenDocument 1.2 part 1, section 9. Equal rows and cells are written only once."""

import re
from collections.abc import Iterator

from pipelines.readers import xml
from pipelines.readers.sheets import cells
from pipelines.readers.sheets.cells import Merge, TooManyCellsError, Worksheet
from pipelines.readers.sheets.package import OfficePackage, attribute

CONTENT = "content.xml"
_OFFICE = "{urn:oasis:names:tc:opendocument:xmlns:office:1.0}"
_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_DEFAULT_STYLE = f"{_TABLE}default-cell-style-name"
_MARKED_TYPE = "{urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0}value-type"
_DURATION = re.compile(r"(-?)P(?:(\d+)D)?T?(?:(\d+)H)?(?:(\d+)M)?(?:([\d.]+)S)?")
_MOST_BLANKS = 100


def read(package: OfficePackage, most_cells: int) -> Iterator[Worksheet]:
    return _Book(most_cells).sheets(package)


class _Book:
    def __init__(self, most_cells: int) -> None:
        self.cells_left = most_cells
        self.struck_styles: set[str] = set()
        self.hidden_styles: set[str] = set()
        self.struck_columns: list[range] = []

    def sheets(self, package: OfficePackage) -> Iterator[Worksheet]:
        sheet, row, column = Worksheet(""), 1, 0
        for element in package.elements(CONTENT, "style", "table", "table-column", "table-row"):
            name = xml.name_of(element)
            if name == "style":
                self._take_style(element)
            elif name == "table-column":
                columns = range(column, column := column + _count(element, "columns-repeated"))
                if element.get(_DEFAULT_STYLE) in self.struck_styles:
                    self.struck_columns.append(columns)
            elif name == "table-row":
                rows = range(row, row := row + _count(element, "rows-repeated"))
                self._fill(sheet, rows, element)
            else:
                sheet.name = element.get(f"{_TABLE}name", "")
                sheet.is_hidden = element.get(f"{_TABLE}style-name") in self.hidden_styles
                if sheet.name:  # a table without a name is the cache of a link
                    yield sheet
                sheet, row, column, self.struck_columns = Worksheet(""), 1, 0, []

    def _take_style(self, style: xml.Node) -> None:
        for properties in style:
            if attribute(properties, "text-line-through-style") not in ("", "none"):
                self.struck_styles.add(attribute(style, "name"))
            if properties.get(f"{_TABLE}display") == "false":
                self.hidden_styles.add(attribute(style, "name"))

    def _fill(self, sheet: Worksheet, rows: range, element: xml.Node) -> None:
        is_hidden, start = element.get(f"{_TABLE}visibility", "visible") != "visible", 0
        for cell in element:
            columns = range(start, start := start + _count(cell, "columns-repeated"))
            text = _text(sheet, cell, columns.start)
            if text == "":
                continue
            self.cells_left -= len(rows) * len(columns)
            if self.cells_left < 0:
                raise TooManyCellsError
            if text is None:
                sheet.without_result.update(rows)
            if (span := _count(cell, "rows-spanned")) > 1:
                sheet.merges.append(Merge(rows.start, columns.start, rows.start + span - 1))
            sheet.hidden_rows.update(rows if is_hidden else ())
            style = cell.get(f"{_TABLE}style-name") or element.get(_DEFAULT_STYLE)
            for column in columns:
                is_struck = self._is_struck(style, column)
                for row in rows:
                    sheet.put(row, column, text or cells.NO_RESULT, is_struck=is_struck)

    def _is_struck(self, style: str | None, column: int) -> bool:
        if style:
            return style in self.struck_styles
        return any(column in columns for columns in self.struck_columns)


def _count(element: xml.Node, what: str) -> int:
    return max(1, int(element.get(f"{_TABLE}number-{what}", 1)))


def _text(sheet: Worksheet, cell: xml.Node, column: int) -> str | None:
    """Return None for a formula without a stored result."""
    kind, paragraphs = cell.get(f"{_OFFICE}value-type"), cell.findall("{*}p")
    shown = cells.one_line(" ".join(map(_shown, paragraphs)))
    if cell.get(f"{_TABLE}formula") or cell.get(_MARKED_TYPE) == "error":
        if cell.get(_MARKED_TYPE) == "error" or re.match(r"#[A-Z]|\w+: ?\d{3}$", shown):
            return cells.error_text(shown)
        if not paragraphs and not any(key.endswith("value") for key in cell.attrib):
            return None
    if kind in ("float", "percentage", "currency"):
        pattern = re.sub(r"\d", "0", shown) if re.search("[°º]", shown) else ""
        return sheet.number(float(cell.get(f"{_OFFICE}value")), column, pattern)
    if kind == "time" and (found := _DURATION.fullmatch(cell.get(f"{_OFFICE}time-value", ""))):
        parts = zip(found.groups("0")[1:], (86_400, 3600, 60, 1), strict=True)
        seconds = sum(float(part) * factor for part, factor in parts)
        return cells.duration_text(-seconds if found[1] else seconds)
    if kind == "date":
        return str(cell.get(f"{_OFFICE}date-value", shown)).replace("T", " ")
    if kind == "boolean":
        return str(cell.get(f"{_OFFICE}boolean-value") == "true")
    return cells.one_line(cell.get(f"{_OFFICE}string-value") or shown)


def _shown(element: xml.Node) -> str:
    if xml.name_of(element) in ("s", "tab", "line-break"):
        return " " * min(int(attribute(element, "c") or 1), _MOST_BLANKS)
    inner = (_shown(child) + (child.tail or "") for child in element)
    return str(element.text or "") + "".join(inner)
